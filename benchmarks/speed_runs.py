"""Timed runs of ivadapt's commands and of Kaldi's programs, for the benchmarks of speed."""

import os
import shlex
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import click

from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import score_transcripts
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import read_transcripts

SCALE = "--acoustic-scale=0.05"
SEARCH = f"--beam=10 --max-active=2000 {SCALE}"
FOLDER = click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)


class Usage(NamedTuple):
    """CPU seconds, user and system, and the peak memory of the largest process."""

    seconds: float
    mib: float


@dataclass(frozen=True)
class Bench:
    """Runs commands in `work`, whose file `text` has the test transcripts."""

    work: Path
    repeats: int

    def shell(self, script: str) -> Usage:
        """Kaldi's programs are looked for in KALDI_BIN, and then on PATH."""
        path = os.pathsep.join(filter(None, [os.environ.get("KALDI_BIN"), os.environ["PATH"]]))
        command, log = ["bash", "-euo", "pipefail", "-c", script], self.work / "stderr.txt"
        with open(log, "wb") as errors:
            environment = os.environ | {"PATH": path}
            process = subprocess.Popen(command, cwd=self.work, env=environment, stderr=errors)
            _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            raise click.ClickException(f"{script} failed: {log.read_text()[-1000:]}")
        unit = 2**20 if sys.platform == "darwin" else 2**10
        return Usage(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit)

    def run(self, words: str, *paths: Path) -> Usage:
        """One ivadapt process. It prints into stdout.txt."""
        ivadapt = f"{shlex.quote(sys.executable)} -P -m ivadapt --quiet"
        return self.shell(f"{ivadapt} {words} {shlex.join(map(str, paths))} > stdout.txt")

    def time(self, words: str, *paths: Path) -> float:
        """The median of the repeats; of three or more, it is never the one that compiled."""
        return statistics.median(self.run(words, *paths).seconds for _ in range(self.repeats))

    def error_rate(self, hyp: str, words: str | None = None) -> float:
        """With `words`, the hypotheses are Kaldi's ids from that table."""
        refs, hyps = (read_transcripts(self.work / name) for name in ("text", hyp))
        if words:
            symbols = SymbolTable.read(self.work / words).symbols
            hyps = {key: [symbols[int(number)] for number in row] for key, row in hyps.items()}
        return score_transcripts(refs, hyps, ScoreOptions(mode="all")).total.rate

    def race(self, model: str, graph: str) -> float:
        """Print both decoders' figures for test.ark, and return Kaldi's CPU seconds."""
        system, words = f"{model} {graph}/HCLG.fst ark:test.ark", f"{graph}/words.txt"
        search = f"{SEARCH} --lattice-beam=6"
        theirs = self.shell(
            f"gmm-latgen-faster {search} --allow-partial {system} ark:kaldi.lat ark,t:kaldi.txt"
        ).seconds
        outputs = f"--words {words} --determinize-lattice --lattices ark:ours.lat"
        click.echo(f"{'':<36}{'CPU s':>8}{'speed-up':>10}{'WER %':>8}{'MB':>8}")

        def show(title: str, seconds: float, rate: float, name: str) -> None:
            size = (self.work / name).stat().st_size / 1e6
            click.echo(f"{title:<36}{seconds:8.2f}{theirs / seconds:10.1f}{rate:8.2f}{size:8.1f}")

        show("gmm-latgen-faster", theirs, self.error_rate("kaldi.txt", words), "kaldi.lat")
        for title, flags in (
            ("decode --determinize-lattice", ""),
            ("the same with --pair-frames", "--pair-frames"),
        ):
            seconds = self.time(f"decode {search} {flags} {outputs} {system} ours.txt")
            show(title, seconds, self.error_rate("ours.txt"), "ours.lat")
        return theirs

    def import_model(self, exp: Path) -> None:
        """Into model/. Kaldi took MFCC without energy."""
        (self.work / "mfcc.conf").write_text("--use-energy=false\n")
        self.run("import-kaldi --mfcc-config mfcc.conf", exp, exp / "graph", Path("model"))
