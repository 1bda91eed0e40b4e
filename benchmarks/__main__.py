"""Measure the README's figures, and write each table into WORK with its method and hardware.

DATA holds `corpora/` and `kaldi-reference/`, as for the tests. Name some tables to measure only
those. The models stay in WORK and are used again, so give a new folder after changing the code.
"""

import importlib
import os
import platform
import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import click

from benchmarks import corpora
from ivadapt import __version__
from ivadapt.io.files.outputs import write_text

Arguments = list[object]
CALL_FLAGS = (
    "--words=5",
    "--overload=3",
    "--reload=20",
    "--calls=100",
    "--calls=150",
    "--calls=200",
)


@dataclass(frozen=True)
class Inputs:
    """The corpora, and the models that are made from them when a table first needs one."""

    data: Path
    work: Path

    @property
    def corpora(self) -> Path:
        return self.data / "corpora"

    def arabic_model(self, speakers: int) -> Path:
        """From `train`, on two takes of each word by so many speakers."""
        model, chosen = self.work / f"arabic-{speakers}", corpora.FOUR_ARABIC_SPEAKERS[:speakers]
        if not model.exists():
            takes = [t for t in corpora.split(self.corpora, "arabic")[0] if t.speaker in chosen]
            listed = corpora.write_list(takes, model.with_suffix(".csv"))
            run("ivadapt", ["train", "--sample-rate=8000", listed, model])
        return model

    def arabic_data(self) -> Path:
        """The data directories of all the Arabic words."""
        data = self.work / "arabic-data"
        run("ivadapt", ["prepare-corpus", self.corpora / "arabic-commands", data])
        return data

    def an4_work(self) -> Path:
        """The work folder of `voice_search` on AN4."""
        return self._recipe("voice_search", self.corpora / "an4")

    def arabic_work(self) -> Path:
        """That of `assamese` with the encoder, on one take of each word by four speakers."""
        takes = [take for take in corpora.arabic(self.corpora, "train.csv") if take.number == 0]
        others = corpora.by_speaker(
            t for t in takes if t.speaker not in corpora.FOUR_ARABIC_SPEAKERS
        )
        folder = self.work / "lists/arabic"
        training = [take for take in takes if take.speaker in corpora.FOUR_ARABIC_SPEAKERS]
        for name, part in (
            ("train", training),
            ("dev", others[0] + others[1]),
            ("test", others[2]),
        ):
            corpora.write_list(part, folder / f"{name}.csv")
        return self._recipe("assamese", folder, "--encoder=openai/whisper-tiny")

    def _recipe(self, name: str, corpus: Path, *flags: str) -> Path:
        places = ["--corpus", corpus, "--work", work := self.work / corpus.name]
        run("ivadapt", ["recipe", name, "--conditions=false", *flags, *places])
        return work


# Each table is a module of this folder, and is run with each list of arguments.
TABLES: dict[str, Callable[[Inputs], list[Arguments]]] = {
    "training": lambda at: [[at.corpora, at.work / "training", "words"]],
    "peers": lambda at: [[at.corpora, at.work / "peers"]],
    "profiles": lambda at: [
        [at.arabic_model(1), at.corpora, "arabic"],
        [at.an4_work() / "model", at.corpora, "digits"],
    ],
    "history": lambda at: [
        [at.an4_work(), at.corpora, "digits", at.work / "history/an4"],
        [at.arabic_work(), at.corpora, "arabic", at.work / "history/arabic"],
    ],
    "calls": lambda at: [[*CALL_FLAGS, at.arabic_model(4), at.arabic_data() / "dev"]],
    "recipes": lambda at: [[at.corpora, at.work / "recipes"]],
    "speed": lambda at: [
        ["--every=10", at.data / "kaldi-reference/speechocean762", at.corpora / "speechocean762"]
    ],
}


def run(module: str, arguments: Arguments) -> str:
    """The command, and what it printed on standard output."""
    words = ["-m", module, *map(str, arguments)]
    result = subprocess.run([sys.executable, *words], stdout=subprocess.PIPE, text=True)
    if result.returncode:
        raise click.ClickException(f"python {shlex.join(words)} failed; its message is above")
    return f"$ python {shlex.join(words)}\n{result.stdout}"


def hardware() -> str:
    listing = Path("/proc/cpuinfo")
    found = listing.exists() and re.search(r"model name\s*: (.*)", listing.read_text())
    return f"{os.cpu_count()} cores of {found[1] if found else platform.machine()}"


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("work", type=click.Path(file_okay=False, path_type=Path))
@click.argument("tables", type=click.Choice(list(TABLES)), nargs=-1)
def main(data: Path, work: Path, tables: tuple[str, ...]) -> None:
    work.mkdir(parents=True, exist_ok=True)
    for name in tables or TABLES:
        module = f"benchmarks.{name}"
        parts = [f"# {name}", (importlib.import_module(module).__doc__ or "").strip()]
        parts.append(f"Measured with ivadapt {__version__}, on {hardware()}.")
        parts += [f"```text\n{run(module, each)}```" for each in TABLES[name](Inputs(data, work))]
        write_text(work / f"{name}.md", text := "\n\n".join(parts) + "\n")
        click.echo(text)


if __name__ == "__main__":
    main()
