"""Time ivadapt's whole processes against the decoding loop of Kaldi's FasterDecoder."""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from ivadapt.acoustic.likelihoods import expand
from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Floats
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import score_transcripts
from ivadapt.io.kaldi.fst import read_fst, write_fst
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.kaldi.tables import read_table
from ivadapt.io.text import read_keyed, read_transcripts, write_keyed
from ivadapt.parallel.threads import hold_blas_to_one_thread, one_blas_thread

BEAM, MAX_ACTIVE, SCALE = 10, 2000, 0.05
EVERY = 5
FOLDER = click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)

WEIGHT = f"--acoustic-scale {SCALE} --words model/graph/words.txt"
DECODE = f"decode --beam {BEAM} --max-active {MAX_ACTIVE} {WEIGHT}"
SYSTEM = "model/final.mdl model/graph/HCLG.fst"
IVECTOR = "--method ivector --adapter bases.ark"


@dataclass(frozen=True)
class Bench:
    """Runs commands in `work`. The corpus's test utterances are in test/, and in test.ark."""

    work: Path
    repeats: int

    def run(self, words: str, *paths: Path) -> float:
        """One ivadapt process's CPU seconds, user and system. It prints into stdout.txt."""
        command = [sys.executable, "-m", "ivadapt", "--quiet", *words.split(), *map(str, paths)]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        with open(self.work / "stdout.txt", "wb") as output:
            if subprocess.run(command, cwd=self.work, stdout=output, check=False).returncode:
                raise click.ClickException(f"ivadapt {words.split()[0]} failed")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    def time(self, words: str, *paths: Path) -> float:
        """The median of the repeats; of three or more, it is never the one that compiled."""
        return statistics.median(self.run(words, *paths) for _ in range(self.repeats))

    def error_rate(self, hyp: str) -> float:
        refs, hyps = (read_transcripts(self.work / name) for name in ("test/text", hyp))
        return score_transcripts(refs, hyps, ScoreOptions()).total.rate


def prepare(bench: Bench, exp: Path, corpus: Path) -> None:
    """Import the model, and compute features for every fifth utterance of train and test."""
    (bench.work / "mfcc.conf").write_text("--use-energy=false\n")
    bench.run("import-kaldi --mfcc-config mfcc.conf", exp, exp / "graph", Path("model"))
    for part in ("train", "test"):
        (bench.work / part).mkdir(exist_ok=True)
        audio, text = (read_keyed(corpus / part / name) for name in ("wav.scp", "text"))
        keys = sorted(audio)[::EVERY]
        write_keyed(bench.work / part / "wav.scp", {k: str(corpus / audio[k]) for k in keys})
        write_keyed(bench.work / part / "text", {k: text[k] for k in keys})
        bench.run(f"compute-feats --config mfcc.conf scp:{part}/wav.scp ark:mfcc.ark")
        bench.run(f"transform-feats --front-end model ark:mfcc.ark ark:{part}.ark")


def train_bases(bench: Bench, silence: str) -> None:
    """Bases from decoded training utterances: as costly to apply as a recipe's, but weaker."""
    bench.run(f"{DECODE} --alignments ark:ali.ark {SYSTEM} ark:train.ark hyp.txt")
    bench.run(f"acc-stats {silence} model/final.mdl ark:train.ark ark:ali.ark ark:stats.ark")
    bench.run("train-ivector-bases model/final.mdl ark:stats.ark bases.ark")


def time_peer(work: Path, peer: Path, model: AcousticModel, feats: dict[str, Floats]) -> float:
    """The CPU seconds of the peer's decoding loop. Its words go to peer.txt."""
    gmm = model.gmm
    write_fst(work / "vector.fst", read_fst(work / "model/graph/HCLG.fst"))
    np.savez(
        work / "task.npz",
        offsets=gmm.offsets, weights=gmm.weights, means=gmm.means, precisions=gmm.precisions,
        pdfs=model.transitions.pdfs, graph=str(work / "vector.fst"),
        feats=np.concatenate(list(feats.values())), ends=np.cumsum([*map(len, feats.values())]),
        beam=BEAM, max_active=MAX_ACTIVE, scale=SCALE,
    )  # fmt: skip
    script = Path(__file__).with_name("benchmark_speed_peer.py")
    command = [peer / "bin/python", script, work / "task.npz"]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    symbols = SymbolTable.read(work / "model/graph/words.txt").symbols
    lines = (" ".join(symbols[word] for word in words) for words in result["words"])
    write_keyed(work / "peer.txt", dict(zip(feats, lines, strict=True)))
    return float(result["seconds"])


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
@click.option("--peer", type=FOLDER, required=True, help="An environment with kaldi-hmm-gmm.")
@click.option("--model", "model_dir", type=FOLDER, help="Also time this model's `transcribe`.")
@click.option("--adapt", default="best", help="The system of --model.")
@click.option("--lattice-beam", default=6.0, help="For the adapted pass.")
@click.option("--repeats", default=3, type=click.IntRange(min=1), help="Runs of each process.")
@click.option("--work", type=FOLDER, help="Keep the files in this folder.")
@click.argument("kaldi_exp", type=FOLDER)
@click.argument("speechocean762", type=FOLDER)
def main(
    peer: Path,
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
        prepare(bench, kaldi_exp, speechocean762)
        silence = "--silence-phones 1:2:3:4:5"
        train_bases(bench, silence)
        model = AcousticModel.read(bench.work / "model/final.mdl")
        feats = dict(read_table(f"ark:{bench.work}/test.ark", MATRIX))
        click.echo(f"{len(feats)} utterances, {sum(map(len, feats.values()))} frames")
        peer_seconds = time_peer(bench.work, peer, model, feats)

        def show(title: str, seconds: float, hyp: str | None = None) -> None:
            rate = f"{bench.error_rate(hyp):8.2f}" if hyp else ""
            click.echo(f"{title:<36}{seconds:8.2f}{seconds / peer_seconds:10.3f}{rate}")

        click.echo(f"{'':<36}{'CPU s':>8}{'of Kaldi':>10}{'WER %':>8}")
        show("Kaldi's FasterDecoder, loop alone", peer_seconds, "peer.txt")
        product = statistics.median(time_product(model, feats) for _ in range(repeats))
        show("the matrix product alone", product)
        first_pass = bench.time(f"{DECODE} {SYSTEM} ark:test.ark hyp.txt")
        show("decode", first_pass, "hyp.txt")
        mbr = "--mbr --lattice-beam 4"
        show(
            f"decode {mbr}", bench.time(f"{DECODE} {mbr} {SYSTEM} ark:test.ark hyp.txt"), "hyp.txt"
        )
        steps = {title: bench.time(words) for title, words in chain(silence, lattice_beam).items()}
        show("adapted pass", sum(steps.values()), "hyp.txt")
        for title, seconds in steps.items():
            show(f"  {title}", seconds)
        if model_dir:
            seconds = bench.time(f"transcribe --adapt {adapt} --data test --model", model_dir)
            show(f"transcribe --adapt {adapt}", seconds, "stdout.txt")
        click.echo(
            f"decode is {peer_seconds / first_pass:.1f} times as fast as Kaldi, "
            f"and takes {first_pass / product:.1f} times as long as the matrix product"
        )


if __name__ == "__main__":
    main()
