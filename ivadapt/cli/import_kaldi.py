"""`ivadapt import-kaldi`."""

from pathlib import Path
from typing import Any

import click

from ivadapt.cli.framework import options_from, subcommand, with_systems
from ivadapt.cli.model_flags import with_system_files
from ivadapt.search.options import ImportedSearchOptions, SearchOptions


@subcommand(
    "import-kaldi",
    example="ivadapt import-kaldi --mfcc-config conf/mfcc.conf exp/tri2 exp/tri2/graph model",
)
@click.option("--mfcc-config", metavar="FILE", help="The feature options that Kaldi was given.")
@click.option(
    "--cmvn",
    type=click.Choice(["utterance", "speaker"]),
    default="utterance",
    show_default=True,
    help="What `transcribe --data` normalises over; a single file is always its own unit.",
)
@click.option("--silence-phones", metavar="1:2:3", help="Unset, they are looked for.")
@options_from(ImportedSearchOptions, "search")
@with_systems
@with_system_files
@click.argument("exp_dir", type=Path)
@click.argument("graph_dir", type=Path)
@click.argument("model_dir", type=Path)
def command(
    mfcc_config: str | None,
    cmvn: str,
    silence_phones: str | None,
    search: SearchOptions,
    files: Any,
    exp_dir: Path,
    graph_dir: Path,
    model_dir: Path,
) -> None:
    """Make a model directory from a Kaldi GMM system.

    EXP_DIR holds final.mdl, with final.mat and the option files if it has them; GRAPH_DIR holds
    HCLG.fst and words.txt. The silence phones are looked for in the graph, then in its lang
    directory, then in the topology.
    """
    from ivadapt.features.frontend import FrontEnd
    from ivadapt.recognizer.assemble import assemble_model

    front_end = FrontEnd.from_kaldi(exp_dir, mfcc_config, cmvn)
    assemble_model(exp_dir, graph_dir, model_dir, front_end, search, files, silence_phones)
