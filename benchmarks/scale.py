"""How every stage grows with ten times the utterances, and what 2,000 hours would cost.

This process stays small until the stages have run, because a child's peak memory starts at its
parent's.
"""

import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import NamedTuple

import click

from ivadapt.adapt.labelled.options import AlternationOptions, CodebookOptions
from ivadapt.parallel.threads import hold_blas_to_one_thread
from ivadapt.train.options import MonoOptions, TriOptions

GROWTH, MOST_TIME, MOST_MEMORY = 10, 11, 1.2
HOURS = 2_000
WARM_UP = 8  # utterances
# Bases doubled from 4 to 32, with two iterations a stage and four at the end. Each is costed as
# if it had all 32.
BASES_ITERATIONS = 10


class Stage(NamedTuple):
    """`words` run in the folder of one size. `repeats` scales the run to a default training;
    it is 0 where the figure at the paper's size stands in.
    """

    words: str
    repeats: float = 1

    @property
    def name(self) -> str:
        return self.words.split()[0]


class Cost(NamedTuple):
    seconds: float
    mib: float


# Model sizes are fixed, at the paper's 17 Gaussians a state, so that only the corpus grows. What
# follows the trainers uses the models of the smaller corpus, in ../small.
MODEL = "../small/tri/final.mdl"
STAGES = [
    Stage("compute-feats --front-end front-end scp:data/wav.scp ark:raw.ark"),
    Stage("perturb-data data front-end perturbed"),
    Stage(
        "train-mono --num-iters 3 --num-gaussians 1000 data ../lang front-end ark:raw.ark mono",
        MonoOptions.num_iters / 3,
    ),
    Stage(
        "train-tri --lda --num-iters 4 --realign-every 3 --num-leaves 200 --num-gaussians 3400 "
        "data ../lang mono ark:raw.ark tri",
        2 * TriOptions.num_iters / 4,  # the recipes train triphones twice
    ),
    Stage("transform-feats --front-end ../small/tri ark:raw.ark ark:feats.ark"),
    Stage("align ../lang ../small/tri data/text ark:feats.ark ark:ali.ark"),
    Stage(f"acc-stats {MODEL} ark:feats.ark ark:ali.ark ark:stats.ark"),
    Stage(f"acc-ivector-stats {MODEL} ../bases.ark ark:stats.ark ivector.acc", 0),
    Stage(
        "train-sniff-codebooks --num-iters 2 ark:feats.ark codebooks.ark",
        CodebookOptions.num_iters / 2,
    ),
    Stage(
        f"train-ivn --num-cycles 1 --transform-iters 1 --model-iters 1 {MODEL} "
        "ark:feats.ark ark:ali.ark ../small/codebooks.ark ivn.ark",
        AlternationOptions.num_cycles * AlternationOptions.transform_iters,
    ),
    Stage(
        f"decode --beam 11 --max-active 2000 --words ../lang/words.txt {MODEL} "
        "../graph/HCLG.fst ark:feats.ark hyp.txt"
    ),
]
# What a stage needs besides the earlier stages' outputs; run once, and not measured.
PREPARATIONS = {
    "acc-ivector-stats": f"update-ivector-bases --start --num-bases 32 {MODEL} ../bases.ark",
    "decode": "make-graph ../lang ../lm.arpa tri ../graph",
}


def run(folder: Path, *words: str | Path) -> Cost:
    """The CPU time and peak memory of one whole `ivadapt` process."""
    with tempfile.TemporaryFile() as log:
        command = [sys.executable, "-m", "ivadapt", *words]
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise click.ClickException(f"{words[0]} failed:\n{log.read().decode()}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def write_copies(source: Path, target: Path, count: int, copies: int) -> None:
    """The first `count` utterances, `copies` times over, under new keys and speakers."""
    target.mkdir(parents=True)
    for name in ("wav.scp", "text", "utt2spk"):
        lines = (source / name).read_text("utf-8").splitlines()
        if len(lines) < count or (source / "segments").exists():
            raise click.ClickException(f"{source}: needs {count} utterances, each its own file")
        with open(target / name, "w", encoding="utf-8") as stream:
            for copy, line in product(range(copies), lines[:count]):
                renamed = line.replace(" ", f" {copy}-") if name == "utt2spk" else line
                print(f"{copy}-{renamed}", file=stream)


def measure_stages(corpus: Path, work: Path, count: int) -> list[tuple[Stage, Cost, Cost]]:
    run(work, "prepare-corpus", corpus.absolute(), "corpus")
    run(work, "prepare-lang", "corpus/dict", "lang")
    run(work, "train-lm", "corpus/train/text", "lang", "lm.arpa")
    folders = warm_up, small, large = work / "warm-up", work / "small", work / "large"
    for folder, size in zip(folders, [(WARM_UP, 1), (count, 1), (count, GROWTH)], strict=True):
        write_copies(work / "corpus/train", folder / "data", *size)
    click.echo(f"{'stage':<22}   CPU s at N    10 N  ratio   MiB at N  10 N  growth")
    rows = []
    for stage in STAGES:
        if stage.name in PREPARATIONS:
            run(small, *PREPARATIONS[stage.name].split())
        run(warm_up, *stage.words.split())  # so that no measured run compiles a kernel
        few, many = (run(folder, *stage.words.split()) for folder in (small, large))
        time, memory = many.seconds / few.seconds, many.mib / few.mib
        verdict = "" if time <= MOST_TIME and memory < MOST_MEMORY else "  GROWS TOO FAST"
        click.echo(
            f"{stage.name:<22} {few.seconds:12.1f} {many.seconds:7.1f} {time:6.1f} "
            f"{few.mib:10.0f} {many.mib:5.0f} {memory - 1:+7.0%}{verdict}"
        )
        rows.append((stage, few, many))
    return rows


def report_hours(rows: list[tuple[Stage, Cost, Cost]], data: Path) -> None:
    """The difference of the two runs leaves start-up out."""
    from ivadapt.io.audio.locations import audio_info
    from ivadapt.io.data.directory import DataDir

    seconds = sum(audio_info(location).seconds for location in DataDir.read(data).wav.values())
    click.echo(f"\nN is {seconds / 60:.1f} minutes of speech. Core-hours for {HOURS:,} hours:")
    for stage, few, many in rows:
        hours = HOURS * (many.seconds - few.seconds) / ((GROWTH - 1) * seconds)
        if repeats := stage.repeats:
            click.echo(f"{stage.name:<22} {hours:6.2f} x {repeats:<3g} = {hours * repeats:6.1f}")


def report_paper_size(work: Path) -> None:
    import numpy as np

    from benchmarks import scale_paper as paper

    found = paper.measure(work)
    median, worst = np.percentile(found.ivector_ms, [50, 99])
    pass_hours = HOURS / paper.UTTERANCE_SECONDS * found.e_step_ms / 1000
    hours = pass_hours + found.m_step_seconds / 3600
    total = hours * BASES_ITERATIONS
    click.echo(f"""
Synthetic statistics: {paper.GAUSSIANS:,} Gaussians, {paper.STATES:,} states, \
{paper.DIM} dimensions, {paper.RANK} bases, {paper.VISITED:,} Gaussians an utterance
one iVector            {median:.1f} ms (99th percentile {worst:.1f})
file of bases          {found.bases_mb:.0f} MB
E-step                 {found.e_step_ms:.1f} ms an utterance
M-step, tied           {found.m_step_seconds:.1f} s
local worker's peak    {found.local_worker_mib:.0f} MiB
Dask worker's peak     {found.dask_worker_mib:.0f} MiB
the command's peak     {found.command_mib:.0f} MiB
core-hours for {HOURS:,} hours: {hours:.2f} x {BASES_ITERATIONS} = {total:.1f}""")


@click.command()
@click.option("--utterances", type=click.IntRange(1), default=400, show_default=True, help="N.")
@click.option("--only", type=click.Choice(["stages", "paper"]), help="Run one of the two parts.")
@click.option("--scratch", type=click.Path(exists=True), help="Where to keep 3 GB meanwhile.")
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(utterances: int, only: str | None, scratch: str | None, corpus: Path) -> None:
    """Measure the stages on CORPUS, such as AN4, and iVectors at the paper's size."""
    hold_blas_to_one_thread()
    if only != "stages" and not find_spec("distributed"):
        raise click.ClickException("the paper's size needs Dask; run 'pip install distributed'")
    with tempfile.TemporaryDirectory(prefix="ivadapt-", dir=scratch) as folder:
        work = Path(folder).absolute()
        if only != "paper":
            report_hours(measure_stages(corpus, work, utterances), work / "small/data")
        if only != "stages":
            report_paper_size(work)


if __name__ == "__main__":
    main()
