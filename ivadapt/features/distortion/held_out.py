"""Distorted versions of a held-out set, on which a model is tuned or measured."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.features.distortion.calls import (
    Sample,
    SimulatedCall,
    check_distortable,
    seeded,
    split_into_calls,
    wav_bytes,
    writing_copies,
)
from ivadapt.features.distortion.conditions import RATE, under_condition
from ivadapt.features.distortion.environment import Environment
from ivadapt.features.distortion.options import DistortDataOptions, DistortionOptions
from ivadapt.features.distortion.sounds import Sounds
from ivadapt.io.audio.sources import Audio, load_audio, resample
from ivadapt.io.data.directory import DataDir
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally


class _Distorter(NamedTuple):
    options: DistortDataOptions
    distortion: DistortionOptions
    sounds: Sounds


def distort_data(
    data_dir: Path,
    out_dir: Path,
    options: DistortDataOptions,
    distortion: DistortionOptions,
    workers: Workers,
) -> None:
    """Write a data directory. Under a fixed condition alone, keys and speakers stay as they are."""
    data, tally = DataDir.read(data_dir), Tally()
    keys, sample = list(data.utt2spk), Sample.of(list(data.sources().values()))
    chosen = data
    if options.max_minutes and (excess := sample.corpus_seconds / (60 * options.max_minutes)) > 1:
        chosen = data.subset(keys[int(place)] for place in np.arange(0, len(keys) - 0.5, excess))
    rate = min((audio.rate for audio in sample.audio), default=RATE)
    distorter = _Distorter(options, distortion, Sounds.gather(sample.audio, rate, distortion))
    calls = split_into_calls(chosen, distortion.call_size, options.seed)
    with writing_copies(data_dir, data, out_dir) as writer:
        for key in keys if options.keep_clean else ():
            writer.add("", key)
        for rows in workers.map_tallied(_distort_call, distorter, calls, tally, "distorting"):
            for row in rows:
                writer.add(*row)
        tally.finish(str(data_dir))


def _distort_call(
    distorter: _Distorter, call: SimulatedCall, tally: Tally
) -> list[tuple[str, str, bytes]]:
    condition, seed, rate = (
        distorter.options.condition,
        distorter.options.seed,
        distorter.sounds.rate,
    )
    if condition:
        prefix = f"{condition}-" if distorter.options.keep_clean else ""
    else:
        prefix, rng = f"call{call.number}-", seeded(seed, "held out", call.speaker, call.number)
        environment = Environment.draw(distorter.sounds, distorter.distortion, rng)
    rows = []
    for key, source in call.utterances:
        with tally.attempt(key):
            check_distortable(audio := load_audio(source))
            if condition:
                audio = under_condition(audio, condition, key, seed)
            else:
                samples, _ = environment.apply(resample(audio, rate).samples, seeded(seed, key))
                audio = Audio(samples, rate)
            rows.append((prefix, key, wav_bytes(audio)))
    return rows
