"""Time ivadapt's whole processes against Kaldi's gmm-latgen-faster.

Both get the same model, graph, features and beams, and one thread. Kaldi's programs are looked for
in KALDI_BIN, and then on PATH; utils/setup_kaldi.sh installs them.
"""

import statistics
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from benchmarks.speed_runs import FOLDER, SCALE, SEARCH, Bench
from ivadapt.acoustic.likelihoods import expand
from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Floats
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import read_table
from ivadapt.io.text import read_keyed, write_keyed
from ivadapt.parallel.threads import hold_blas_to_one_thread, one_blas_thread

WORDS = "--words model/graph/words.txt"
WEIGHT, DECODE = f"{SCALE} {WORDS}", f"decode {SEARCH} {WORDS}"
SYSTEM = "model/final.mdl model/graph/HCLG.fst"
IVECTOR = "--method ivector --adapter bases.ark"


def prepare(bench: Bench, corpus: Path, part: str, every: int) -> None:
    """A data directory and features for some of a set's utterances."""
    (bench.work / part).mkdir(exist_ok=True)
    audio = read_keyed(corpus / part / "wav.scp")
    keys = sorted(audio)[::every]
    write_keyed(bench.work / part / "wav.scp", {key: str(corpus / audio[key]) for key in keys})
    bench.run(f"compute-feats --config mfcc.conf scp:{part}/wav.scp ark:mfcc.ark")
    bench.run(f"transform-feats --front-end model ark:mfcc.ark ark:{part}.ark")
    if part == "test":
        text = read_keyed(corpus / part / "text")
        write_keyed(bench.work / "text", {key: text[key] for key in keys})


def train_bases(bench: Bench, silence: str) -> None:
    """Bases from decoded training utterances: as costly to apply as a recipe's, but weaker."""
    bench.run(f"{DECODE} --alignments ark:ali.ark {SYSTEM} ark:train.ark hyp.txt")
    bench.run(f"acc-stats {silence} model/final.mdl ark:train.ark ark:ali.ark ark:stats.ark")
    bench.run("train-ivector-bases model/final.mdl ark:stats.ark bases.ark")


def time_product(model: AcousticModel, feats: dict[str, Floats]) -> float:
    """The CPU seconds of the float32 product of every Gaussian with every frame, and no more."""
    rows, frames = model.gmm.packed, [expand(one) for one in feats.values()]
    products = np.ones((max(map(len, frames)), len(rows)), np.float32)
    with one_blas_thread():
        started = time.process_time()
        for one in frames:
            np.matmul(one, rows.T, out=products[: len(one)])
        return time.process_time() - started


def chain(silence: str, lattice_beam: float) -> dict[str, str]:
    """The commands of an adapted pass, by their titles."""
    tables = f"--lattice-beam {lattice_beam} --lattices ark:lat.ark --alignments ark:ali.ark"
    return {
        "decode with lattices": f"{DECODE} {tables} {SYSTEM} ark:test.ark hyp.txt",
        "adapt": f"adapt {IVECTOR} {silence} model/final.mdl ark:test.ark ark:ali.ark ark:iv.ark",
        "rescore": f"rescore {IVECTOR} --params ark:iv.ark {WEIGHT} model/final.mdl ark:lat.ark "
        "ark:test.ark hyp.txt",
    }


@click.command(context_settings={"show_default": True})
@click.option("--every", default=5, type=click.IntRange(min=1), help="Take every Nth utterance.")
@click.option("--model", "model_dir", type=FOLDER, help="Also time this model's `transcribe`.")
@click.option("--adapt", default="best", help="The system of --model.")
@click.option("--lattice-beam", default=6.0, help="For the adapted pass.")
@click.option("--repeats", default=3, type=click.IntRange(min=1), help="Runs of our processes.")
@click.option("--work", type=FOLDER, help="Keep the files in this folder.")
@click.argument("kaldi_exp", type=FOLDER)
@click.argument("speechocean762", type=FOLDER)
def main(
    every: int,
    model_dir: Path | None,
    adapt: str,
    lattice_beam: float,
    repeats: int,
    work: Path | None,
    kaldi_exp: Path,
    speechocean762: Path,
) -> None:
    """KALDI_EXP holds final.mdl, final.mat and graph/, for MFCC without energy."""
    hold_blas_to_one_thread()
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(work or Path(temporary), repeats)
        bench.import_model(kaldi_exp)
        prepare(bench, speechocean762, "test", every)
        feats = dict(read_table(f"ark:{bench.work}/test.ark", MATRIX))
        click.echo(f"{len(feats)} utterances, {sum(map(len, feats.values()))} frames")
        kaldi_seconds = bench.race("model/final.mdl", "model/graph")

        def show(title: str, seconds: float, hyp: str | None = None) -> None:
            rate = f"{bench.error_rate(hyp):8.2f}" if hyp else ""
            click.echo(f"{title:<36}{seconds:8.2f}{kaldi_seconds / seconds:10.1f}{rate}")

        model = AcousticModel.read(bench.work / "model/final.mdl")
        product = statistics.median(time_product(model, feats) for _ in range(repeats))
        show("the matrix product alone", product)
        for flags in ("", "--mbr --lattice-beam 4"):
            seconds = bench.time(f"{DECODE} {flags} {SYSTEM} ark:test.ark hyp.txt")
            show(f"decode {flags}", seconds, "hyp.txt")
        silence = "--silence-phones 1:2:3:4:5"
        prepare(bench, speechocean762, "train", 25)
        train_bases(bench, silence)
        steps = {title: bench.time(words) for title, words in chain(silence, lattice_beam).items()}
        show("adapted pass", sum(steps.values()), "hyp.txt")
        for title, seconds in steps.items():
            show(f"  {title}", seconds)
        if model_dir:
            seconds = bench.time(f"transcribe --adapt {adapt} --data test --model", model_dir)
            show(f"transcribe --adapt {adapt}", seconds, "stdout.txt")


if __name__ == "__main__":
    main()
