"""`ivadapt make-graph`."""

from pathlib import Path

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.graph.options import GraphOptions


@subcommand("make-graph", example="ivadapt make-graph lang lm.arpa exp/tri exp/tri/graph")
@options_from(GraphOptions, "options")
@click.argument("lang_dir", type=click.Path(path_type=Path))
@click.argument("arpa", type=click.Path())
@click.argument("model_dir", type=click.Path(path_type=Path))
@click.argument("graph_dir", type=click.Path(path_type=Path))
def command(
    options: GraphOptions, lang_dir: Path, arpa: str, model_dir: Path, graph_dir: Path
) -> None:
    """Compile the decoding graph HCLG.fst.

    MODEL_DIR holds final.mdl and tree. ARPA is any back-off n-gram model, plain or compressed;
    n-grams with words that LANG_DIR lacks are dropped and counted.
    """
    from ivadapt.graph.make_graph import make_graph

    make_graph(lang_dir, arpa, model_dir, graph_dir, options)
