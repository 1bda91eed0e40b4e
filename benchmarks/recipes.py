"""The recipes' word error rates on test, in percent, under the protocol of Kaldi's figures.

The front end is MFCC, there are no distorted copies, and every answer is a forced choice. A recipe
that has finished in WORK is not run again.
"""

import csv
import subprocess
import sys
from pathlib import Path

import click
from tabulate import tabulate

CONF = Path(__file__).parents[1] / "conf"
RECIPES = {
    "speechocean762": ("voice_search", "clean_sentences.yaml"),
    "an4": ("voice_search", "clean_sentences.yaml"),
    "arabic-commands": ("assamese", "clean.yaml"),
}
SYSTEMS = ("si", "best", "sat-pooled")


def error_rates(corpus: Path, work: Path) -> dict[str, float]:
    recipe, settings = RECIPES[corpus.name]
    command = [sys.executable, "-m", "ivadapt", "recipe", recipe, "--conditions=false"]
    command += [f"--corpus={corpus}", f"--config={CONF / settings}", f"--work={work}"]
    subprocess.run(command, check=True, stdout=sys.stderr)
    rows = csv.DictReader((work / "results.tsv").read_text("utf-8").splitlines(), delimiter="\t")
    return {row["system"]: float(row["wer"]) for row in rows if row["set"] == "test"}


@click.command(help=__doc__)
@click.argument("corpora_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("work", type=Path)
def main(corpora_dir: Path, work: Path) -> None:
    columns = [error_rates(corpora_dir / name, work / name) for name in RECIPES]
    rows = [[system, *(column.get(system) for column in columns)] for system in SYSTEMS]
    click.echo(tabulate(rows, ["System", *RECIPES], "github", ".2f"))


if __name__ == "__main__":
    main()
