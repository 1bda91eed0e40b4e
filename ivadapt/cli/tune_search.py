"""`ivadapt tune-search`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand("tune-search", example="ivadapt tune-search model data/dev search.yaml")
@with_workers
@click.argument("model_dir", type=Path)
@click.argument("data_dir", type=Path)
@click.argument("settings_out")
def command(workers: "Workers", model_dir: Path, data_dir: Path, settings_out: str) -> None:
    """Choose the acoustic scale and word penalty on dev.

    It tries values around the model's own, with no adaptation, and writes all the search options
    for `make-model --tuned` or `decode --config`.
    """
    from ivadapt.io.settings import dump_options, write_settings
    from ivadapt.io.text import read_transcripts
    from ivadapt.recognizer.batch import Batch
    from ivadapt.recognizer.engine import Engine
    from ivadapt.recognizer.model_dir import ModelDirectory
    from ivadapt.recognizer.tuning import tune_search

    engine, references = Engine(ModelDirectory.read(model_dir)), read_transcripts(data_dir / "text")
    options = tune_search(engine, Batch.of_data(data_dir), references, workers)
    write_settings(settings_out, dump_options(options))
