"""`ivadapt inspect`."""

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.errors import IvadaptError
from ivadapt.inspection.options import InspectOptions


@subcommand(
    "inspect",
    example="""
    ivadapt inspect exp/tri2/final.mdl
    ivadapt inspect --key spk1-utt1 --plot phones.png exp/tri2/ali.ark
    """,
)
@options_from(InspectOptions, "options")
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON for each FILE.")
@click.option("--plot", metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
def command(
    options: InspectOptions, as_json: bool, plot: str | None, files: tuple[str, ...]
) -> None:
    """Explain any file, table or folder.

    FILE is a path, gzipped or not, a specifier, or - for standard input; its kind is found from
    its content. Commands inside files, as in wav.scp, are never run.
    """
    if plot and len(files) > 1:
        raise click.UsageError("--plot draws one FILE")
    failures = 0
    for number, name in enumerate(files):
        try:
            text = _explain(name, options, as_json, plot)
        except IvadaptError as error:
            if len(files) == 1:
                raise
            failures += 1
            click.echo(f"Error: {error}", err=True)
        else:
            click.echo(f"\n{text}" if number and not as_json else text)
    if failures:
        raise IvadaptError(f"{failures} of {len(files)} could not be read; see above")


def _explain(name: str, options: InspectOptions, as_json: bool, plot: str | None) -> str:
    from ivadapt.inspection import plots, summary
    from ivadapt.inspection.describe import describe
    from ivadapt.inspection.source import open_source
    from ivadapt.io import names

    with open_source(name, options) as source:
        found = describe(source)
        if plot:
            if found.draw is None:
                raise IvadaptError(f"{name}: this {found.kind} has no plot; leave out --plot")
            plots.save(found.draw, plot)
    if as_json:
        return summary.as_json(name, found)
    return summary.as_text(names.describe(name), found, whole=options.key is not None)
