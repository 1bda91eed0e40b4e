"""Errors of streams beside those of whole files, and what carrying a call's evidence gains."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from tqdm import tqdm

from benchmarks import FOLDER
from ivadapt import IvadaptError, Recognizer
from ivadapt.arrays import Floats
from ivadapt.cli.framework import options_from
from ivadapt.evaluate.errors import ErrorCounts, count_errors
from ivadapt.features.distortion.conditions import RATE, under_condition
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio, load_audio, resample
from ivadapt.io.data.directory import DataDir
from ivadapt.live.endpoint import EndpointOptions
from ivadapt.live.stream import Final
from ivadapt.parallel.threads import one_blas_thread

POSITIONS = ((1, 1), (2, 3), (4, 10), (11, 40))


class SimulatedCall(NamedTuple):
    """Recordings of one speaker, end to end. `spans` [n, 2] are their first and last seconds."""

    samples: Floats
    spans: Floats
    texts: list[list[str]]


def simulated_calls(
    data_dir: Path, every: int, length: int, pause: float, condition: str | None
) -> Iterator[SimulatedCall]:
    """Each speaker's recordings in a seeded order, with a pause before and after each."""
    data, rng = DataDir.read(data_dir), np.random.default_rng(0)
    sources, by_speaker = data.sources(), defaultdict(list)
    for key in list(sources)[::every]:
        by_speaker[data.utt2spk[key]].append(key)
    gap = np.zeros(round(pause * RATE), np.float32)
    for keys in by_speaker.values():
        rng.shuffle(keys)
        for chosen in (keys[first : first + length] for first in range(0, len(keys), length)):
            parts = [resample(load_audio(sources[key]), RATE).samples for key in chosen]
            parts = [part for spoken in parts for part in (gap, spoken)] + [gap]
            audio = Audio(np.concatenate(parts), RATE)
            audio = under_condition(audio, condition, chosen[0]) if condition else audio
            spans = np.cumsum([len(part) for part in parts[:-1]]).reshape(-1, 2) / RATE
            texts = [(data.text or {})[key] for key in chosen]
            yield SimulatedCall(audio.samples / FULL_SCALE, spans, texts)


def recording_at(call: SimulatedCall, seconds: float) -> int:
    """The recording that is nearest to a time."""
    return int(np.searchsorted((call.spans[:-1, 1] + call.spans[1:, 0]) / 2, seconds))


def words_by_recording(call: SimulatedCall, finals: Sequence[Final]) -> list[list[str]]:
    heard: list[list[str]] = [[] for _ in call.texts]
    for word in (word for final in finals for word in final.words):
        heard[recording_at(call, (word.start + word.end) / 2)].append(word.text)
    return heard


def recognise(
    recognizer: Recognizer,
    call: SimulatedCall,
    way: str,
    adapt: str | None,
    endpoint: EndpointOptions,
) -> tuple[list[list[str]], int]:
    """Each recording's words, and the number of results. Whole files are cut at the true times."""
    if way == "whole":
        files = (call.samples[round(a * RATE) : round(b * RATE)] for a, b in call.spans)
        results = [
            recognizer.transcribe(samples, RATE, adapt=adapt, reject=False) for samples in files
        ]
        return [result.text.split() for result in results], len(results)
    stream = recognizer.stream(
        RATE, adapt=adapt, reject=False, carry=way == "carried", endpoint=endpoint
    )
    finals = stream.accept(call.samples) + stream.finish()
    return words_by_recording(call, finals), len(finals)


@click.command()
@click.option("--adapt", metavar="SYSTEM", help="Unset, the model's default.")
@click.option("--every", type=click.IntRange(1), default=1, help="Take every n-th utterance.")
@click.option("--call-length", type=click.IntRange(1), default=1, help="Recordings in a stream.")
@click.option("--pause", type=click.FloatRange(0), default=0.0, help="Seconds around each.")
@click.option("--condition", type=click.Choice(["line", "noise", "room"]), help="For each call.")
@click.option(
    "--way",
    "ways",
    type=click.Choice(["whole", "streamed", "carried"]),
    multiple=True,
    default=("whole", "streamed"),
    help="Repeatable.",
)
@options_from(EndpointOptions, "endpoint")
@click.argument("model_dir", type=FOLDER)
@click.argument("data_dir", type=FOLDER)
def main(
    adapt: str | None,
    every: int,
    call_length: int,
    pause: float,
    condition: str | None,
    ways: tuple[str, ...],
    endpoint: EndpointOptions,
    model_dir: Path,
    data_dir: Path,
) -> None:
    """Score a recipe's model/ on a data directory: in all, and by position in the call."""
    try:
        recognizer = Recognizer(model_dir)
        calls = list(simulated_calls(data_dir, every, call_length, pause, condition))
    except IvadaptError as error:
        raise click.ClickException(str(error)) from error
    seconds = sum(len(call.samples) for call in calls) / RATE
    recordings = sum(len(call.texts) for call in calls)
    click.echo(f"{recordings} recordings in {len(calls)} streams, {seconds:.0f} s in all")
    for way in ways:
        errors, results = [ErrorCounts()] * call_length, 0
        with one_blas_thread():
            recognise(recognizer, calls[0], way, adapt, endpoint)  # loads the kernels
            started = time.process_time()
            for call in tqdm(calls, way, leave=False, disable=None):
                heard, count = recognise(recognizer, call, way, adapt, endpoint)
                results += count
                for position, pair in enumerate(zip(call.texts, heard, strict=True)):
                    errors[position] += count_errors(*pair)
        cpu, total = time.process_time() - started, sum(errors, ErrorCounts())
        click.echo(
            f"{way:<9}{total.rate:6.2f}% ({total.errors} of {total.words}; {total.insertions} "
            f"inserted, {total.deletions} deleted), {results} results, {cpu:.1f} CPU s"
        )
        for first, last in POSITIONS if "carried" in ways else ():
            if (part := sum(errors[first - 1 : last], ErrorCounts())).words:
                click.echo(f"  utterances {first}-{last}: {part.rate:.2f}% of {part.words}")


if __name__ == "__main__":
    main()
