"""Each method's errors against the seconds of a caller's earlier speech, with and without labels.

WORK is a recipe's work folder. The iVector extractor, the clusters and IVN are trained on it where
it lacks them. The later half of each speaker's takes is scored, and the rest is the history.
"""

import logging
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from matplotlib.figure import Figure
from tabulate import tabulate
from tqdm import tqdm

from benchmarks import corpora
from ivadapt.adapt.adapter import Adapter
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.registry import build_adapter, find_method
from ivadapt.arrays import Floats
from ivadapt.io.audio.sources import AudioSource
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import Pass, StepOptions
from ivadapt.parallel.threads import hold_blas_to_one_thread
from ivadapt.pipeline.passes import Output, Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.api import Recognizer

SECONDS = (0, 2, 5, 15, 30, 60)  # 0 is the utterance alone
METHODS: dict[str, tuple[str | None, dict[str, float]]] = {
    "ivector": ("ivector.ark", {"stretch": 1.5}),
    "cluster": ("clusters.ark", {}),
    "ivn": ("ivn.ark", {"shared-prior-count": 100, "num-iters": 3}),
    "cmllr": (None, {}),
    "mllr": (None, {}),
    "map": (None, {"relevance": 2}),
}


class Heard(NamedTuple):
    word: str
    utterance: Utterance


def trained_file(work: Path, out_dir: Path, name: str) -> Path:
    """The work folder's adapter, or else one that is trained on its features into `out_dir`."""
    exp, path = work / "exp", out_dir / name
    if found := next((p for p in (exp / "adapters" / name, path) if p.exists()), None):
        return found
    inputs = [exp / "tri2/final.mdl", f"ark:{exp}/perturbed-feats.ark", f"ark:{exp}/tri2/ali.ark"]
    silence = (work / "lang/phones/silence.csl").read_text().strip()
    books = out_dir / "codebooks.ark"
    commands: dict[str, list[list[object]]] = {
        "ivector.ark": [["train-ivector-extractor", "--silence-phones", silence, *inputs]],
        "clusters.ark": [["build-cluster-dict", "--spk2utt", exp / "perturbed/spk2utt", *inputs]],
        "ivn.ark": [
            ["train-sniff-codebooks", "--num-gaussians=256", "--subsample=8", inputs[1], books],
            [
                "train-ivn",
                "--num-cycles=2",
                "--transform-iters=1",
                "--model-iters=1",
                *inputs,
                books,
            ],
        ],
    }
    commands[name][-1].append(path)
    for command in commands[name]:
        words = [sys.executable, "-m", "ivadapt", "--quiet", *map(str, command), "--nj=1"]
        subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
    return path


def count_errors(
    pipeline: Pipeline, step: Pass, scored: Sequence[Heard], params: Floats | None
) -> int:
    """Under `params`, or with None under each utterance's own estimate."""
    utterances = [replace(u, given=None if params is None else (params,)) for _, u in scored]
    ends = pipeline.run(utterances, [step], Output.BEST_PATH)
    paths = (end.decoded and end.decoded.lattice.best_path(pipeline.options) for end in ends)
    said = (" ".join(pipeline.spell(path.words)) if path else "" for path in paths)
    return sum(text.lower() != word.lower() for text, (word, _) in zip(said, scored, strict=True))


def evidence_of(pipeline: Pipeline, step: Pass, utterance: Utterance) -> Evidence:
    [end] = pipeline.run([utterance], [step], Output.NOTHING)
    assert end.steps[-1].evidence
    return end.steps[-1].evidence


def speakers_errors(
    recognizer: Recognizer, adapters: dict[str, Adapter], takes: list[corpora.Take], seed: int
) -> Iterator[tuple[tuple[str, str, int], int]]:
    """((method, labels, seconds), errors), and the number of words under the method `words`."""
    words = sorted({take.word for take in takes})
    pipeline = recognizer.transcriber("si", words, False).pipeline
    aligners = {word: recognizer.transcriber("si", [word], False).pipeline for word in words}
    half = (max(take.number for take in takes) + 1) // 2
    heard = {t: Heard(t.word, pipeline.frames([AudioSource(str(t.path))])[0]) for t in takes}
    scored = [heard[take] for take in takes if take.number >= half]
    order = np.random.default_rng(seed).permutation(len(takes))
    earlier = sorted((takes[n] for n in order if takes[n].number < half), key=lambda t: t.number)
    ends = np.cumsum([heard[take].utterance.seconds for take in earlier])
    yield ("words", "", 0), len(scored)
    for method, adapter in adapters.items():
        step = Pass(StepOptions(method=method), adapter)
        yield (method, "neutral", 0), count_errors(pipeline, step, scored, adapter.neutral)
        yield (method, "no", 0), count_errors(pipeline, step, scored, None)
        for labels in ("no", "yes"):
            evidence = [
                evidence_of(aligners[t.word] if labels == "yes" else pipeline, step, heard[t][1])
                for t in earlier[: np.searchsorted(ends, SECONDS[-1]) + 1]
            ]
            for seconds in SECONDS[1:]:
                pooled = Evidence.pool(evidence[: np.searchsorted(ends, seconds) + 1])
                params = adapter.estimate(pooled).params
                yield (method, labels, seconds), count_errors(pipeline, step, scored, params)


def draw(rates: dict[tuple[str, str, int], float], title: str, path: Path) -> None:
    figure = Figure((9, 3.6), layout="constrained")
    for axes, labels in zip(figure.subplots(1, 2, sharey=True), ("no", "yes"), strict=True):
        for method in METHODS:
            curve = [rates[method, labels if seconds else "no", seconds] for seconds in SECONDS]
            axes.plot(["alone", *map(str, SECONDS[1:])], curve, marker="o", label=method)
        axes.axhline(rates["map", "neutral", 0], color="grey", linestyle=":", label="unadapted")
        axes.set(xlabel="Seconds of earlier audio", ylabel="Errors (%)", ylim=(0, None))
        axes.set_title("With labels" if labels == "yes" else "Without labels")
    axes.legend(ncols=2, fontsize="small")
    figure.suptitle(title)
    figure.savefig(path, dpi=100)


@click.command(help=__doc__)
@click.argument("work", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("corpora_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("speech", type=click.Choice(["digits", "arabic"]))
@click.argument("out_dir", type=Path)
def main(work: Path, corpora_dir: Path, speech: str, out_dir: Path) -> None:
    hold_blas_to_one_thread()
    logging.disable(logging.WARNING)
    out_dir.mkdir(parents=True, exist_ok=True)
    recognizer, model = Recognizer(work / "model"), ModelDirectory.read(work / "model").model
    adapters = {}
    for method, (name, settings) in METHODS.items():
        path = trained_file(work, out_dir, name) if name else None
        options = find_method(method).settings(settings, method)
        adapters[method] = build_adapter(method, model, path, options)
    is_digits = speech == "digits"
    takes = corpora.digits(corpora_dir) if is_digits else corpora.arabic(corpora_dir, "val.csv")
    errors = Counter[tuple[str, str, int]]()
    for seed, own in enumerate(tqdm(corpora.by_speaker(takes), "speakers", disable=None)):
        errors.update(dict(speakers_errors(recognizer, adapters, own, seed)))
    words = errors["words", "", 0]
    rates = {key: 100 * count / words for key, count in errors.items()}
    rows = [
        [method, labels, rates[method, "neutral", 0], rates[method, "no", 0]]
        + [rates[method, labels, seconds] for seconds in SECONDS[1:]]
        for method in METHODS
        for labels in ("no", "yes")
    ]
    header = ["Method", "Labels", "Not adapted", "Alone", *(f"{s} s" for s in SECONDS[1:])]
    click.echo(f"Errors in percent of {words} words.\n\n{tabulate(rows, header, 'github', '.1f')}")
    draw(rates, f"{work.name} model on {speech}, {words} words", out_dir / f"history-{speech}.png")


if __name__ == "__main__":
    main()
