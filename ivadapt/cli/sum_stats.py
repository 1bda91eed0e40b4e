"""`ivadapt sum-stats`."""

import os
import re

import click

from ivadapt.cli.framework import subcommand

_TABLE = re.compile(r"(?:\w+,)*(?:ark|scp)(?:,\w+)*:")


def _check_distinct(names: list[str]) -> None:
    """A pattern such as *.acc also matches the sum of an earlier run, which would count twice."""
    seen = set()
    for name in names:
        path = os.path.realpath(_TABLE.sub("", name, count=1))
        if path in seen and os.path.isfile(path):
            raise click.UsageError(f"{name} is given twice; name each file once, the output last")
        seen.add(path)


@subcommand(
    "sum-stats",
    example="""
    ivadapt sum-stats 1.1.acc 1.2.acc 1.3.acc 1.acc
    ivadapt sum-stats --spk2utt data/spk2utt ark:stats.1.ark ark:stats.2.ark ark:speakers.ark
    """,
)
@click.option("--spk2utt", metavar="FILE", help="For tables: sum each speaker's utterances.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.argument("output")
def command(spk2utt: str | None, inputs: tuple[str, ...], output: str) -> None:
    """Add up the statistics of several jobs.

    The inputs are either files of one pass of acc-gmm-stats or acc-ivector-stats, or tables from
    acc-stats, named by specifiers. Tables are joined, and entries with the same key are added.
    A sum can be summed again.
    """
    names = [*inputs, output]
    are_tables = {bool(_TABLE.match(name)) for name in names}
    if len(are_tables) > 1:
        raise click.UsageError("give tables (ark:, scp:) for all the arguments, or files for all")
    _check_distinct(names)
    if are_tables.pop():
        from ivadapt.adapt.summing import sum_tables
        from ivadapt.io.text import read_spk2utt

        sum_tables(inputs, output, read_spk2utt(spk2utt) if spk2utt else None)
    elif spk2utt:
        raise click.UsageError("--spk2utt needs tables from acc-stats, given as ark: or scp:")
    else:
        from ivadapt.io.accumulators import sum_accumulators

        sum_accumulators(inputs, output)
