"""`ivadapt rescore`."""

from typing import TYPE_CHECKING

import click

from ivadapt.adapt.options import AdaptationOptions
from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.cli.search_flags import open_search, with_outputs
from ivadapt.search.options import BACK_OFF_HELP, SearchOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "rescore",
    example="""
    ivadapt rescore --method ivector --adapter bases.ark --params ark:ivectors.ark \\
        --words graph/words.txt final.mdl ark:lat.ark ark:feats.ark hyp.txt
    """,
)
@options_from(SearchOptions, "options", exclude=("beam", "max_active", "lattice_beam"))
@click.option("--back-off", type=click.FloatRange(0, 1), default=0.0, help=BACK_OFF_HELP)
@with_outputs
@options_from(AdaptationOptions, "adaptation")
@with_workers
@click.argument("model")
@click.argument("lattice_rspec")
@click.argument("feats_rspec")
@click.argument("hyp")
def command(
    options: SearchOptions,
    adaptation: AdaptationOptions,
    back_off: float,
    outputs: dict[str, str],
    words: str,
    workers: "Workers",
    model: str,
    lattice_rspec: str,
    feats_rspec: str,
    hyp: str,
) -> None:
    """Rank the paths of lattices again, after adaptation.

    This costs a fraction of a second decode, but cannot find words that the first pass pruned.
    The lattices may be ours or Kaldi's compact ones.
    """
    from ivadapt.recognizer.tables import rescore_table

    with open_search(model, options, adaptation, words, feats_rspec, outputs) as search:
        rescore_table(search, lattice_rspec, back_off, hyp, workers)
