"""`ivadapt run-systems`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand("run-systems", example="ivadapt run-systems --nj 2 model data/test hyp/test")
@click.option("--system", "names", metavar="NAME", multiple=True, help="Only these. Repeatable.")
@click.option("--ctm", is_flag=True, help="Write word times too.")
@click.option(
    "--keep-params", metavar="NAME", multiple=True, help="Write this system's parameters too."
)
@with_workers
@click.argument("model_dir", type=Path)
@click.argument("data_dir", type=Path)
@click.argument("hyp_dir", type=Path)
def command(
    names: tuple[str, ...],
    ctm: bool,
    keep_params: tuple[str, ...],
    workers: "Workers",
    model_dir: Path,
    data_dir: Path,
    hyp_dir: Path,
) -> None:
    """Recognise a data set with each of a model's systems.

    HYP_DIR gets SYSTEM.txt with the words and SYSTEM.json with the CPU time, which `report`
    reads. Systems share the passes that they have in common, and each is charged for them in full.
    """
    from ivadapt.recognizer.batch import Batch
    from ivadapt.recognizer.comparison import run_systems
    from ivadapt.recognizer.engine import Engine
    from ivadapt.recognizer.model_dir import ModelDirectory

    engine = Engine(ModelDirectory.read(model_dir), timed=ctm)
    systems = [engine.system(name) for name in names or engine.directory.systems]
    run_systems(engine, systems, Batch.of_data(data_dir), hyp_dir, workers, keep_params)
