"""`ivadapt report`."""

from pathlib import Path

import click

from ivadapt.cli.framework import subcommand


@subcommand("report", example="ivadapt report recipes/demo/work")
@click.argument("work_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
def command(work_dir: Path) -> None:
    """Score a recipe's systems; write its tables and page.

    Reads data/SET and hyp/SET/SYSTEM.txt in WORK_DIR, writes results.tsv, breakdown.tsv and
    report.html there, and prints the table. A set that has stm and glm files, and a CTM for
    each system, is scored by NIST's sclite.
    """
    from ivadapt.evaluate.report import write_report

    click.echo("\n".join(write_report(work_dir)))
