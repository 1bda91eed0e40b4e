"""What `ivadapt train` makes of the open corpora, and what it costs, beside the recipes.

Errors are forced choice, with each model's default system. The encoder is pretrained, and the
conditions are simulated. WORK keeps every model with its cost, and one that is there is not trained
again. Run a command twice, with a new WORK, so that no compilation is counted.
"""

import csv
import json
import logging
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from tabulate import tabulate
from tqdm import tqdm

from benchmarks import corpora
from benchmarks.corpora import Take
from ivadapt import Recognizer
from ivadapt.builder.options import DEFAULT_ENCODER
from ivadapt.features.distortion import signals
from ivadapt.features.distortion.conditions import CONDITIONS, under_condition
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.parallel.threads import one_blas_thread

TELEPHONE = ("--sample-rate", "8000")
COLUMNS = ("clean", *CONDITIONS, "overload")
_OVERLOAD_DB = 20  # how far below its peak a recording is clipped
_SWAPS = 5


class Run(NamedTuple):
    """A command's CPU time, with its children's, its peak memory and what it printed."""

    cpu_seconds: float
    megabytes: float
    output: str


@dataclass(frozen=True)
class Bench:
    source: Path
    work: Path
    checkout: Path | None

    def run(self, name: str, *arguments: str | Path, checkout: Path | None = None) -> Run:
        record = self.work / f"{name}.json"
        if not record.is_file():
            click.echo(f"training {name}", err=True)
            settings = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
            settings.pop("IVADAPT_ENCODER_CACHE", None)
            command = [sys.executable, "-P", "-m", "ivadapt", *map(str, arguments)]
            with subprocess.Popen(
                command, env=settings, stdout=subprocess.PIPE, text=True
            ) as child:
                output = child.stdout.read() if child.stdout else ""
                _, status, usage = os.wait4(child.pid, 0)
            if status:
                raise click.ClickException(f"{name}: the training failed")
            cost = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
            record.write_text(json.dumps(Run(*cost, output)))
        return Run(*json.loads(record.read_text()))

    def train(self, name: str, takes: Sequence[Take], *options: str | Path) -> Run:
        corpus = corpora.write_list(takes, self.work / f"{name}.csv")
        return self.run(name, "train", *TELEPHONE, *options, corpus, self.work / name)

    def recipe(self, name: str, recipe: str, corpus: Path, *options: str | Path) -> Run:
        common = "--encoder", DEFAULT_ENCODER, "--nj", "1", "--work", self.work / name
        arguments = "recipe", recipe, *common, "--corpus", corpus, *options
        return self.run(name, *arguments, checkout=self.checkout)

    def config(self, name: str, text: str) -> tuple[str, Path]:
        (path := self.work / f"{name}.yaml").write_text(text)
        return "--config", path


@click.group(help=__doc__)
@click.option(
    "--recipes-from",
    metavar="DIR",
    type=click.Path(exists=True, resolve_path=True, path_type=Path),
    help="Run the recipes of another checkout, such as the last release.",
)
@click.argument("source", metavar="CORPORA", type=click.Path(exists=True, path_type=Path))
@click.argument("work", type=click.Path(resolve_path=True, path_type=Path))
@click.pass_context
def main(context: click.Context, recipes_from: Path | None, source: Path, work: Path) -> None:
    logging.disable(logging.WARNING)
    work.mkdir(parents=True, exist_ok=True)
    context.with_resource(one_blas_thread())
    context.obj = Bench(source, work, recipes_from)


@main.command()
@click.pass_obj
def words(bench: Bench) -> None:
    """The Arabic words: errors on val.csv under each condition, and the CPU time of training."""
    training, scored = corpora.split(bench.source, "arabic")
    tuning = [take for take in corpora.arabic(bench.source, "test.csv") if take.number == 0]
    for name, takes in (("train", training), ("dev", tuning), ("test", scored)):
        corpora.write_list(takes, bench.work / "sets" / f"{name}.csv")
    alone = [take for take in training if take.speaker == corpora.FOUR_ARABIC_SPEAKERS[0]]
    plain = bench.config("plain", "perturb-data: {room-share: 0, overload-share: 0}")
    runs = {
        "recipe/exp/unadapted": bench.recipe(
            "recipe", "assamese", bench.work / "sets", "--stop-stage", "4"
        ),
        "four-speakers": bench.train("four-speakers", training),
        "no-rooms-or-overload": bench.train("no-rooms-or-overload", training, *plain),
        "one-speaker": bench.train("one-speaker", alone),
    }
    rates = error_rates([Recognizer(bench.work / name) for name in runs], scored, COLUMNS)
    rows = [[name, runs[name].cpu_seconds, *row] for name, row in zip(runs, rates, strict=True)]
    click.echo(tabulate(rows, ["Model", "CPU s", *COLUMNS], "github", ".2f"))


@main.command()
@click.argument("seeds", type=int, nargs=-1, required=True)
@click.pass_obj
def seeds(bench: Bench, seeds: Sequence[int]) -> None:
    """How far the four-speaker model's errors depend on the random draw of its copies."""
    training, scored = corpora.split(bench.source, "arabic")
    for seed in seeds:
        draw = bench.config(f"seed{seed}", f"perturb-data: {{seed: {seed}}}")
        bench.train(f"seed{seed}", training, *draw)
    models = [Recognizer(bench.work / f"seed{seed}") for seed in seeds]
    rates = error_rates(models, scored, ["clean"])
    click.echo(tabulate(zip(seeds, rates[:, 0], strict=True), ["Seed", "clean"], "github", ".2f"))


@main.command()
@click.argument("model_dirs", nargs=-1, type=Path)
@click.pass_obj
def rejection(bench: Bench, model_dirs: Sequence[Path]) -> None:
    """Half of the Arabic words as the grammar; then sounds that are no words, on further models."""
    training, scored = corpora.split(bench.source, "arabic")
    bench.train("four-speakers", training)
    recognizer = Recognizer(bench.work / "four-speakers")
    vocabulary = sorted({take.word for take in scored})
    for listed in (vocabulary[::2], vocabulary[1::2]):
        right, let_in = [], []
        for take in tqdm(scored, "words", disable=None):
            answer = recognizer.transcribe_file(take.path, grammar=listed)
            if take.word in listed:
                right.append(answer.text == take.word)
            else:
                let_in.append(not answer.rejected)
        click.echo(
            f"{np.mean(right):.1%} of the listed words are right, and {np.mean(let_in):.1%} of the "
            "others are let in"
        )
    for model_dir in (bench.work / "four-speakers", *model_dirs):
        recognizer = Recognizer(model_dir)
        answers = {name: recognizer.transcribe(x, 16000) for name, x in other_sounds(16000)}
        taken = [name for name, answer in answers.items() if answer.words and not answer.rejected]
        click.echo(
            f"{model_dir.name}: takes {len(taken)} of {len(answers)} sounds for words {taken}"
        )


@main.command()
@click.pass_obj
def labels(bench: Bench) -> None:
    """Five recordings take each other's labels: their lines in suspect-labels.tsv."""
    training = corpora.split(bench.source, "arabic")[0]
    rng = np.random.default_rng(0)
    chosen = list({training[n].word: n for n in rng.permutation(len(training))}.values())[:_SWAPS]
    swapped = list(training)
    for place, other in zip(chosen, np.roll(chosen, 1), strict=True):
        swapped[place] = training[place]._replace(word=training[other].word)
    bench.train("swapped", swapped)
    table = (bench.work / "swapped-report/suspect-labels.tsv").read_text("utf-8").splitlines()
    suspects = [row["path"] for row in csv.DictReader(table, dialect="excel-tab")]
    wrong = {str(training[place].path.absolute()) for place in chosen}
    lines = [number for number, path in enumerate(suspects, 1) if path in wrong]
    click.echo(f"Of {len(suspects)} suspects, the {_SWAPS} wrong labels are numbers {lines}.")


@main.command()
@click.pass_obj
def sentences(bench: Bench) -> None:
    """Malayalam with a unigram: errors on dev, and the CPU time of training."""
    corpus, unigram = bench.source / "malayalam", bench.config("unigram", "train-lm: {order: 1}")
    runs = {
        ("malayalam-recipe/model", "best"): bench.recipe(
            "malayalam-recipe", "voice_search", corpus, *unigram
        ),
        ("malayalam", None): bench.run(
            "malayalam", "train", *unigram, corpus, bench.work / "malayalam"
        ),
    }
    rows = []
    for (name, system), run in runs.items():
        found = Recognizer(bench.work / name).evaluate(corpus, adapt=system, set="dev")
        rows.append([name, found.system, run.cpu_seconds, found.wer])
    click.echo(tabulate(rows, ["Model", "System", "CPU s", "Dev WER"], "github", ".2f"))


@main.command()
@click.pass_obj
def memory(bench: Bench) -> None:
    """Peak memory on 320 Arabic recordings, and on ten times as many."""
    training = corpora.split(bench.source, "arabic")[0]
    speakers = corpora.by_speaker(corpora.arabic(bench.source, "train.csv"))[:16]
    more = [take for takes in speakers for take in takes if take.number < 5]
    rows = [
        [len(takes), *bench.train(name, takes)[:2]]
        for name, takes in (("four-speakers", training), ("ten-times", more))
    ]
    click.echo(tabulate(rows, ["Recordings", "CPU s", "MB"], "github", ".0f"))


@main.command()
@click.pass_obj
def unlabelled(bench: Bench) -> None:
    """One take of each word by the other 14 training speakers is added, with no labels."""
    training, scored = corpora.split(bench.source, "arabic")
    (calls := bench.work / "calls").mkdir(exist_ok=True)
    for number, take in enumerate(corpora.arabic(bench.source, "train.csv")):
        if take.speaker not in corpora.FOUR_ARABIC_SPEAKERS and take.number == 0:
            (calls / f"{number}{take.path.suffix}").write_bytes(take.path.read_bytes())
    runs = {
        "four-speakers": bench.train("four-speakers", training),
        "with-calls": bench.train("with-calls", training, "--unlabelled", calls),
    }
    click.echo(
        next(line for line in runs["with-calls"].output.splitlines() if "unlabelled" in line)
    )
    rates = error_rates([Recognizer(bench.work / name) for name in runs], scored, ["clean"])
    rows = [[name, runs[name].cpu_seconds, *row] for name, row in zip(runs, rates, strict=True)]
    click.echo(tabulate(rows, ["Model", "CPU s", "clean"], "github", ".2f"))


def error_rates(
    recognizers: Sequence[Recognizer], takes: Sequence[Take], conditions: Sequence[str]
) -> np.ndarray:
    """[model, condition], in percent. All takes are scored clean, and a third under the others."""
    transcribers = [recognizer.transcriber(reject=False) for recognizer in recognizers]
    wrong = np.full((len(takes), len(recognizers), len(conditions)), np.nan)
    for number, take in enumerate(tqdm(takes, "scoring", disable=None)):
        clean = load_audio(AudioSource(str(take.path)))
        for column, condition in enumerate(conditions):
            if condition == "clean" or number % 3 == 0:
                audio = distorted(clean, condition, f"{take.word} {take.path.name}")
                texts = (transcriber.transcribe([audio]).text for transcriber in transcribers)
                wrong[number, :, column] = [text != take.word for text in texts]
    return np.asarray(100 * np.nanmean(wrong, axis=0))


def distorted(audio: Audio, condition: str, key: str) -> Audio:
    if condition == "overload":
        limit = np.abs(audio.samples).max() * signals.amplitude(-_OVERLOAD_DB)
        return Audio(audio.samples.clip(-limit, limit) * ((FULL_SCALE - 1) / limit), audio.rate)
    return audio if condition == "clean" else under_condition(audio, condition, key)


def other_sounds(rate: int) -> Iterator[tuple[str, np.ndarray]]:
    """Silence, and hiss and tones at three levels, throughout and between two pauses."""
    rng, times = np.random.default_rng(0), np.arange(rate) / rate
    sounds = {
        "white noise": signals.noise(rate, rng),
        "pink noise": signals.noise(rate, rng, lambda f: np.maximum(f, 0.005) ** -0.5),
        "brown noise": signals.noise(rate, rng, lambda f: 1 / np.maximum(f, 0.005)),
    }
    for pitches in ((120,), (440,), (1000,), (2600,), (697, 1209), (350, 440)):
        sounds[f"{pitches} Hz"] = np.sin(2 * np.pi * np.outer(pitches, times)).mean(axis=0)
    yield "silence", np.zeros(rate)
    for name, samples in sounds.items():
        for level in (0.002, 0.03, 0.2):
            yield f"{name} at {level}", (level * samples).clip(-1, 1)
            burst = np.pad(level * samples[: rate // 2], rate // 2).clip(-0.9, 0.9)
            yield f"a burst of {name} at {level}", burst + 1e-4 * rng.standard_normal(len(burst))


if __name__ == "__main__":
    main()
