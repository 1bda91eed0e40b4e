"""What adaptation adds to a first pass, and how long a whole query takes with the model loaded."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np

from benchmarks import FOLDER
from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.adapt.evidence import EvidenceBuilder
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import Audio, load_audio
from ivadapt.io.data.directory import DataDir
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import System
from ivadapt.parallel.threads import one_blas_thread
from ivadapt.pipeline.pipeline import Pipeline


def measure(work: Callable[[], object]) -> tuple[float, float]:
    """Milliseconds of CPU, and of the wall clock."""
    cpu, wall = time.thread_time(), time.perf_counter()
    work()
    return 1000 * (time.thread_time() - cpu), 1000 * (time.perf_counter() - wall)


def overhead(pipeline: Pipeline, system: System, audio: Audio) -> tuple[float, float]:
    """CPU ms of a bare first pass, and of going from its best path to a model ready to score."""
    feats = pipeline.frames([audio])[0].feats
    if feats is None or pipeline.decoder is None:
        return 0.0, 0.0
    [(step, adapter)] = system.passes
    silence = pipeline.silence_phones, step.silence_weight
    builder = EvidenceBuilder(pipeline.model, *silence)
    started = time.thread_time()
    lattice = pipeline.decoder.decode(GmmScores(pipeline.model.gmm, feats)).lattice
    alignment = lattice.best_path(pipeline.options).alignment
    decoded = time.thread_time()
    scores = adapter.apply(adapter.estimate(builder.build(feats, alignment)).params, feats)
    scores.of_pairs(np.zeros(1, np.int32), np.zeros(1, np.int32))  # builds the scoring tables
    return 1000 * (decoded - started), 1000 * (time.thread_time() - decoded)


def latencies(pipeline: Pipeline, system: System, queries: list[Audio]) -> Floats:
    """[queries, 2]: from samples in memory to timed words, in CPU and wall ms."""

    def answer(audio: Audio) -> None:
        pipeline.recognize(audio, system)

    answer(queries[0])
    return np.array([measure(partial(answer, audio)) for audio in queries])


def report(
    directory: ModelDirectory, queries: list[Audio], names: tuple[str, ...], added: str
) -> None:
    seconds = np.array([audio.seconds for audio in queries])
    click.echo(f"{len(queries)} utterances of {seconds.mean():.2f} s on average, one thread\n")
    pipeline, system = Pipeline.of(directory), directory.system(added)
    if len(system.steps) != 1:
        raise IvadaptError(f"--overhead-of {added}: name a system that has one step")
    overhead(pipeline, system, queries[0])
    first, extra = np.mean([overhead(pipeline, system, audio) for audio in queries], axis=0)
    click.echo(
        f"first pass {first:.2f} CPU ms; {added} adds {extra:.2f} ms ({extra / first:.1%}) "
        "for statistics, selection, weights and interpolation\n"
    )
    click.echo(f"{'whole query':<20}{'clock':<6}{'median':>22}{'worst 1%':>22}")
    for name in names:
        times = latencies(pipeline, directory.system(name), queries)
        for clock, column in zip(("CPU", "wall"), times.T, strict=True):
            figures = np.percentile([column, column / (1000 * seconds)], [50, 99], axis=1)
            cells = "".join(f"{f'{ms:.1f} ms ({share:.2%})':>22}" for ms, share in figures)
            click.echo(f"{name:<20}{clock:<6}{cells}")


@click.command()
@click.option(
    "--system",
    "names",
    multiple=True,
    default=("si", "cluster-omp", "cluster"),
    show_default=True,
    help="Time whole queries with this system. Repeatable.",
)
@click.option("--overhead-of", default="cluster-omp", show_default=True, help="A one-step system.")
@click.option("--every", type=click.IntRange(1), default=1, help="Take every n-th utterance.")
@click.argument("model_dir", type=FOLDER)
@click.argument("data_dir", type=FOLDER)
def main(
    names: tuple[str, ...], overhead_of: str, every: int, model_dir: Path, data_dir: Path
) -> None:
    """Time a recipe's model/ on its data/test. Percentages of a query are of its duration."""
    try:
        directory = ModelDirectory.read(model_dir)
        sources = list(DataDir.read(data_dir).sources().values())[::every]
        queries = [directory.front_end.resampled(load_audio(each)) for each in sources]
        with one_blas_thread():
            report(directory, queries, names, overhead_of)
    except IvadaptError as error:
        raise click.ClickException(str(error)) from error


if __name__ == "__main__":
    main()
