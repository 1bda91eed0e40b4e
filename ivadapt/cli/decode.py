"""`ivadapt decode`."""

from typing import TYPE_CHECKING

import click

from ivadapt.adapt.options import AdaptationOptions
from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.cli.search_flags import open_search, with_outputs
from ivadapt.search.options import SearchOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "decode",
    example="ivadapt decode --words graph/words.txt final.mdl graph/HCLG.fst ark:feats.ark hyp.txt",
)
@options_from(SearchOptions, "options")
@with_outputs
@options_from(AdaptationOptions, "adaptation")
@with_workers
@click.argument("model")
@click.argument("graph")
@click.argument("feats_rspec")
@click.argument("hyp")
def command(
    options: SearchOptions,
    adaptation: AdaptationOptions,
    outputs: dict[str, str],
    words: str,
    workers: "Workers",
    model: str,
    graph: str,
    feats_rspec: str,
    hyp: str,
) -> None:
    """Recognise model-ready features, adapted or not.

    HYP gets a line for every utterance. One that the beam loses is tried again with a wider beam,
    and then gets its partial result.
    """
    from ivadapt.acoustic.mismatch import check_graph
    from ivadapt.io.fst import read_fst
    from ivadapt.recognizer.tables import decode_table
    from ivadapt.search.decoder import Decoder
    from ivadapt.search.words import check_words

    with open_search(model, options, adaptation, words, feats_rspec, outputs) as search:
        fst = read_fst(graph)
        check_graph(search.model, fst, graph)
        decoder = Decoder(fst, search.model, options, graph)
        check_words(fst.olabels, search.words, graph, words)
        decode_table(search, decoder, hyp, workers)
