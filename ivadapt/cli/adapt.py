"""`ivadapt adapt`."""

from typing import TYPE_CHECKING, Any

import click

from ivadapt.adapt.registry import METHODS, build_adapter, find_method
from ivadapt.cli.evidence_flags import with_evidence
from ivadapt.cli.framework import subcommand, with_workers
from ivadapt.cli.method_flags import with_method_options

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


_METHOD_LIST = "\n".join(f"{name:<21}{method.summary}" for name, method in METHODS.items())


@subcommand(
    "adapt",
    example="""
    ivadapt adapt --method ivector --adapter bases.ark --silence-phones 1:2:3:4:5 \\
        final.mdl ark:feats.ark ark:ali.ark ark:ivectors.ark
    """,
    help=f"""Estimate parameters for each utterance or speaker.

The alignments come from a first pass. A key with too little evidence gets the parameters that
leave the model as it is. The methods are:

\b
{_METHOD_LIST}""",
)
@click.option("--method", metavar="NAME", required=True, help="One of the methods above.")
@click.option("--adapter", metavar="FILE", help="The method's trained file, if it has one.")
@with_workers
@with_evidence
@with_method_options
@click.argument("params_wspec")
def command(
    method: str,
    adapter: str | None,
    method_settings: dict[str, Any],
    tables: "EvidenceTables",
    workers: "Workers",
    params_wspec: str,
) -> None:
    from ivadapt.adapt.batch import write_estimates

    options = find_method(method).settings(method_settings, f"--method {method}")
    write_estimates(
        tables, build_adapter(method, tables.model, adapter, options), params_wspec, workers
    )
