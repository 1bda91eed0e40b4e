"""`ivadapt update-ivector-bases`."""

import click

from ivadapt.adapt.ivector.options import BasesStepOptions
from ivadapt.cli.framework import options_from, subcommand


@subcommand(
    "update-ivector-bases",
    example="""
    ivadapt update-ivector-bases --start --num-bases 4 final.mdl 1.bases
    ivadapt update-ivector-bases --num-bases 8 final.mdl 1.acc 2.bases
    """,
)
@click.option("--start", is_flag=True, help="Draw --num-bases first bases; there is no ACC.")
@options_from(BasesStepOptions, "options")
@click.argument("model")
@click.argument("acc", nargs=-1, metavar="[ACC]")
@click.argument("bases_out")
def command(
    start: bool, options: BasesStepOptions, model: str, acc: tuple[str, ...], bases_out: str
) -> None:
    """Start, re-estimate or grow iVector bases.

    ACC is what acc-ivector-stats wrote, or a sum of such. Bases that are added are random until
    the next iteration, so end with an update that adds none; `adapt` takes its output.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.ivector.steps import next_bases

    if start and (acc or not options.num_bases):
        raise click.UsageError("--start takes --num-bases, MODEL and BASES_OUT, and no ACC")
    if not start and len(acc) != 1:
        raise click.UsageError("give MODEL, one ACC (sum-stats joins several) and BASES_OUT")
    acoustic = AcousticModel.read(model)
    next_bases(acoustic, None if start else acc[0], options).write(bases_out, acoustic.gmm)
