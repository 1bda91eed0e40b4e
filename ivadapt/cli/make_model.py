"""`ivadapt make-model`."""

from pathlib import Path
from typing import Any

import click

from ivadapt.cli.framework import options_from, subcommand, with_systems
from ivadapt.cli.model_flags import with_system_files
from ivadapt.search.options import SearchOptions


@subcommand(
    "make-model",
    example="ivadapt make-model --config systems.yaml --adapters exp/adapters exp/tri2 graph model",
)
@options_from(SearchOptions, "search")
@click.option("--tuned", metavar="FILE", help="Search options from tune-search, to use instead.")
@click.option("--unadapted", is_flag=True, help="Leave out every system but si.")
@with_systems
@with_system_files
@click.argument("exp_dir", type=Path)
@click.argument("graph_dir", type=Path)
@click.argument("model_dir", type=Path)
def command(
    search: SearchOptions,
    tuned: str | None,
    unadapted: bool,
    files: Any,
    exp_dir: Path,
    graph_dir: Path,
    model_dir: Path,
) -> None:
    """Gather an experiment into a model directory.

    The directory holds all that `transcribe` needs, and may be moved. Its systems are the
    `systems:` section of --config. EXP_DIR may also be an earlier model directory.
    """
    from ivadapt.features.frontend import FrontEnd
    from ivadapt.io.settings import build_options, read_settings
    from ivadapt.recognizer.assemble import SystemFiles, assemble_model

    if tuned:
        search = build_options(SearchOptions, read_settings(tuned), tuned)
    if unadapted:
        files = SystemFiles()
    assemble_model(exp_dir, graph_dir, model_dir, FrontEnd.read(exp_dir), search, files)
