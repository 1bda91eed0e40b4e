"""More training speakers: copies of those that there are, warped, and distorted if asked.

A copy takes its alignment from its original. A warp keeps every frame where it was; pauses and a
change of speed move them, so `utt2frames` records where they went.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.distortion.calls import (
    Sample,
    SimulatedCall,
    check_distortable,
    seeded,
    split_into_calls,
    wav_bytes,
    writing_copies,
)
from ivadapt.features.distortion.environment import Environment, Timing
from ivadapt.features.distortion.options import DistortionOptions
from ivadapt.features.distortion.sounds import Sounds
from ivadapt.features.extractor import WarpingExtractor
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import PerturbOptions
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.io.data.directory import DataDir
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.io.text import read_keyed_lines, split_fields, write_keyed
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

FEATURES = "raw.ark"
PLACEMENTS = "utt2frames"
_SHARD_SIZE = 32


class Placement(NamedTuple):
    """A distorted copy's frames: the pause before its original, the original, the pause after."""

    before: int
    during: int
    after: int


class _Copier(NamedTuple):
    front_end: FrontEnd
    options: PerturbOptions
    distortion: DistortionOptions
    joined_share: float
    sounds: Sounds | None = None


class _Utterance(NamedTuple):
    """`warps` has each copy's prefix and warp. `feats` are the original's, if they are stored."""

    key: str
    source: AudioSource
    feats: Entry | None
    warps: Mapping[str, float]


class _Shard(NamedTuple):
    """If the copies are distorted, it is one call of `speaker`."""

    utterances: list[_Utterance]
    speaker: str = ""


class _Copy(NamedTuple):
    prefix: str
    key: str
    feats: Floats
    wav: bytes | None = None
    placement: Placement | None = None


class _Distorted(NamedTuple):
    """A copy whose features are yet to be computed."""

    prefix: str
    key: str
    audio: Audio
    timing: Timing
    warp: float


def perturb_data(
    data_dir: Path,
    front_end: FrontEnd,
    out_dir: Path,
    options: PerturbOptions,
    distortion: DistortionOptions,
    workers: Workers,
    feats_rspec: str | None = None,
    joined_share: float = 0.0,
) -> None:
    """Write raw features, `text`, `utt2spk` and `utt2uniq` for the utterances and their copies.

    `feats_rspec` has the originals' raw features, which are then not computed again. In
    `joined_share` of the simulated calls the front end hears the utterances as one recording, so
    that an encoder's frames for a word said alone are also those for a word among others.
    """
    data, tally, placements = DataDir.read(data_dir), Tally(), {}
    if data.text is None:
        raise IvadaptError(f"{data_dir}: has no text; give a training directory")
    if not options.distort and (distortion.noises or distortion.impulse_responses):
        raise IvadaptError("your noises and impulse responses would go unused; add --distort")
    with ExitStack() as stack:
        entries = stack.enter_context(index_table(feats_rspec, MATRIX)) if feats_rspec else []
        copier = _Copier(front_end, options, distortion, joined_share)
        copier, shards = _plan(copier, data, {entry.key: entry for entry in entries})
        writer = stack.enter_context(writing_copies(data_dir, data, out_dir, [PLACEMENTS]))
        feats = stack.enter_context(TableWriter(f"ark:{writer.folder / FEATURES}", MATRIX))
        for copies in workers.map_tallied(_copy_shard, copier, shards, tally, "copying"):
            for copy in copies:
                writer.add(copy.prefix, copy.key, copy.wav)
                feats.write(copy.prefix + copy.key, copy.feats)
                if copy.placement:
                    placements[copy.prefix + copy.key] = list(map(str, copy.placement))
        tally.finish(str(data_dir))
        if placements:
            write_keyed(writer.folder / PLACEMENTS, placements)


def read_placements(data_dir: Path) -> dict[str, Placement]:
    """Those of the distorted copies; none if the directory has no such copies."""
    path, placements = data_dir / PLACEMENTS, {}
    for number, key, text in read_keyed_lines(path) if path.is_file() else ():
        fields = split_fields(text)
        if len(fields) != 3 or not all(field.isdecimal() and len(field) < 9 for field in fields):
            raise IvadaptError(
                f"{path}: line {number}: expected a key and three counts; run perturb-data again"
            )
        placements[key] = Placement(*map(int, fields))
    return placements


def speaker_warps(speaker: str, options: PerturbOptions) -> Mapping[str, float]:
    """Each copy's key prefix and warp."""
    warps = _draw_warps(options.copies, options.max_warp, seeded(options.seed, speaker))
    return {"": 1.0} | {f"warp{n}-": warp for n, warp in enumerate(warps, 1)}


def _draw_warps(count: int, max_warp: float, rng: np.random.Generator) -> list[float]:
    """The copies share out the range, and avoid its middle."""
    places = 2 * (np.arange(count) + rng.random(count)) / max(count, 1) - 1
    warps = 1 + max_warp * np.sign(places) * (0.25 + 0.75 * np.abs(places))
    return [round(warp, 2) for warp in warps.tolist()]


def _plan(
    copier: _Copier, data: DataDir, stored: Mapping[str, Entry]
) -> tuple[_Copier, list[_Shard]]:
    options, sources = copier.options, data.sources()
    if not (options.distort and options.copies):
        warps = {speaker: speaker_warps(speaker, options) for speaker in data.spk2utt}
        utterances = [
            _Utterance(key, source, stored.get(key), warps[data.utt2spk[key]])
            for key, source in sources.items()
        ]
        return copier, [_Shard(part) for part in split(utterances, _SHARD_SIZE)]
    if (rate := copier.front_end.features.sample_frequency) is None:
        raise IvadaptError("the front end has no sample-frequency; make it with compute-feats")
    sample, copies = Sample.of(list(sources.values())), float(options.copies)
    if options.max_hours and sample.corpus_seconds:
        copies = min(copies, 3600 * options.max_hours / sample.corpus_seconds)
    calls = split_into_calls(data, copier.distortion.call_size, options.seed)
    # A fraction of a copy is a whole one for that share of the calls.
    counts = np.diff(np.round(copies * np.arange(len(calls) + 1))).astype(int).tolist()
    shards = [_call_shard(*pair, options, stored) for pair in zip(calls, counts, strict=True)]
    return copier._replace(sounds=Sounds.gather(sample.audio, rate, copier.distortion)), shards


def _call_shard(
    call: SimulatedCall, count: int, options: PerturbOptions, stored: Mapping[str, Entry]
) -> _Shard:
    drawn = _draw_warps(count, options.max_warp, seeded(options.seed, call.speaker, call.number))
    warps = {"": 1.0} | {f"call{call.number}.{n}-": warp for n, warp in enumerate(drawn, 1)}
    utterances = [_Utterance(key, at, stored.get(key), warps) for key, at in call.utterances]
    return _Shard(utterances, call.speaker)


def _copy_shard(copier: _Copier, shard: _Shard, tally: Tally) -> list[_Copy]:
    environments, copies = {}, []
    joined: dict[str, list[_Distorted]] = {}
    for prefix in filter(None, shard.utterances[0].warps):
        if copier.sounds:
            rng = seeded(copier.options.seed, shard.speaker, prefix)
            environments[prefix] = Environment.draw(copier.sounds, copier.distortion, rng)
            if rng.random() < copier.joined_share:
                joined[prefix] = []
    for utterance in shard.utterances:
        with tally.attempt(utterance.key):
            made = []
            for copy in _copies(copier, utterance, environments):
                if isinstance(copy, _Copy):
                    made.append(copy)
                elif copy.prefix in joined:
                    joined[copy.prefix].append(copy)
                else:
                    made += _with_features(copier.front_end, [copy])
            copies += made
    for parts in filter(None, joined.values()):
        copies += _with_features(copier.front_end, parts)
    return copies


def _copies(
    copier: _Copier, utterance: _Utterance, environments: Mapping[str, Environment]
) -> Iterator[_Copy | _Distorted]:
    front_end, key = copier.front_end, utterance.key
    audio = None
    for prefix, warp in utterance.warps.items():
        if not prefix and utterance.feats:
            yield _Copy(prefix, key, read_entry(utterance.feats, MATRIX))
            continue
        audio = audio or front_end.resampled(load_audio(utterance.source))
        if prefix not in environments:
            yield _Copy(prefix, key, front_end.raw(audio, warp))
            continue
        check_distortable(audio)
        environment, rng = environments[prefix], seeded(copier.options.seed, prefix + key)
        samples, timing = environment.apply(audio.samples, rng)
        # A change of speed moves the formants too, and the warp is not to add to that.
        warps = isinstance(front_end.extractor(audio.rate), WarpingExtractor)
        warp = round(warp / environment.speed, 2) if warps else 1.0
        yield _Distorted(prefix, key, Audio(np.rint(samples), audio.rate), timing, warp)


def _with_features(front_end: FrontEnd, parts: list[_Distorted]) -> Iterator[_Copy]:
    """Compute the features of the parts laid end to end, and give each part its own frames."""
    whole = Audio(np.concatenate([part.audio.samples for part in parts]), parts[0].audio.rate)
    frame_seconds = front_end.features.frame_seconds
    cuts = np.rint(np.cumsum([part.audio.seconds for part in parts[:-1]]) / frame_seconds)
    by_part = np.split(front_end.raw(whole, parts[0].warp), cuts.astype(int))
    for part, feats in zip(parts, by_part, strict=True):
        pauses = np.array([part.timing.start, part.audio.seconds - part.timing.end])
        before, after = (pauses / frame_seconds).astype(int).tolist()
        placement = Placement(before, max(len(feats) - before - after, 0), after)
        yield _Copy(part.prefix, part.key, feats, wav_bytes(part.audio), placement)
