"""The CPU time of live calls, as a ratio to that of another checkout with the same model."""

import multiprocessing
import os
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import click
import numpy as np
import soxr

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
PIECES_A_SECOND = 5
LINE_NOISE, LINE_RATE = 3e-4, 8000


def answer_calls(
    checkout: Path, model_dir: Path, keywords: dict[str, Any], pipe: Connection
) -> None:
    """With that checkout's package, stream each call that comes, and send back its CPU time."""
    sys.path.insert(0, str(checkout))
    from ivadapt import Recognizer

    recognizer = Recognizer(model_dir)
    while call := pipe.recv():
        (samples, rate), started = call, time.process_time()
        stream, size = recognizer.stream(rate, **keywords), rate // PIECES_A_SECOND
        for first in range(0, len(samples), size):
            stream.accept(samples[first : first + size])
            _ = stream.partial
        stream.finish()
        pipe.send(time.process_time() - started)


@click.command()
@click.option("--every", type=click.IntRange(1), default=1, help="Take every n-th utterance.")
@click.option("--pause", type=click.FloatRange(0), default=1.2, help="Seconds around each.")
@click.option("--telephone", is_flag=True, help="Over a simulated line, at 8 kHz.")
@click.argument("other_checkout", type=FOLDER)
@click.argument("model_dir", type=FOLDER)
@click.argument("data_dir", type=FOLDER)
def main(
    every: int, pause: float, telephone: bool, other_checkout: Path, model_dir: Path, data_dir: Path
) -> None:
    """Stream simulated calls of DATA_DIR's recordings, to each checkout in turn."""
    # Not at the top, since a child process must first choose whose package it imports.
    from benchmarks.stream import simulated_calls
    from ivadapt.features.distortion.conditions import RATE

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    here, context = Path(__file__).resolve().parents[1], multiprocessing.get_context("spawn")
    ways = {
        "the other checkout": (other_checkout, {}),
        "this one": (here, {}),
        "this one, no partials": (here, {"partials": False}),
    }
    pipes = []
    for checkout, keywords in ways.values():
        ours, theirs = context.Pipe()
        arguments = checkout, model_dir, keywords, theirs
        context.Process(target=answer_calls, args=arguments, daemon=True).start()
        theirs.close()
        pipes.append(ours)
    calls = list(simulated_calls(data_dir, every, 3, pause, "line" if telephone else None))
    rate, rng = LINE_RATE if telephone else RATE, np.random.default_rng(0)
    times = np.zeros((len(calls) + 1, len(ways)))
    for row, call in enumerate([calls[0], *calls]):  # the first loads the kernels
        samples = call.samples + rng.normal(0, LINE_NOISE, len(call.samples))
        samples = soxr.resample(samples, RATE, rate)
        for column in rng.permutation(len(pipes)):  # each finds the caches as the last left them
            pipe = pipes[column]
            pipe.send((samples.astype(np.float32), rate))
            times[row, column] = pipe.recv()
    for pipe in pipes:
        pipe.send(None)
    totals, seconds = times[1:].sum(axis=0), sum(len(call.samples) for call in calls) / RATE
    click.echo(f"{len(calls)} calls, {seconds:.0f} s in all")
    for name, total in zip(ways, totals, strict=True):
        click.echo(f"{name:<24}{total:7.2f} CPU s{total / totals[0]:7.2f}")


if __name__ == "__main__":
    main()
