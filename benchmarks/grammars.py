"""The figures of docs/grammars.md.

python -m benchmarks.grammars rejection MODEL DATA_DIR FOREIGN_AUDIO_FOLDER...
python -m benchmarks.grammars new-words MODEL TRAIN_DIR DATA_DIR
python -m benchmarks.grammars compiling MODEL
python -m benchmarks.grammars export MODEL DATA_DIR
"""

import logging
import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
from tqdm import tqdm

from benchmarks import megabytes
from ivadapt import Recognizer, Transcript
from ivadapt.builder.clips import SHORTEST_SECONDS, align, automaton_of
from ivadapt.builder.export import export_model
from ivadapt.features.distortion import signals
from ivadapt.features.distortion.conditions import under_condition
from ivadapt.grammar import graph_cache
from ivadapt.grammar.grammars import GrammarCompiler
from ivadapt.grammar.pronouncing import Pronouncer, Pronunciations
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.io.data.directory import DataDir
from ivadapt.io.text import read_transcripts
from ivadapt.model.directory import ModelDirectory
from ivadapt.pipeline.confidence import DEFAULT_THRESHOLD
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import compare_systems

RATE = 16000
SOUNDS = 150  # of each kind
NEW_WORDS = 50

model_argument = click.argument("model", type=Path)
every_option = click.option("--every", default=1, help="Take every Nth utterance.")


@click.group(help=__doc__)
def benchmark() -> None:
    logging.disable(logging.WARNING)


def utterances(data_dir: Path, every: int) -> list[tuple[str, AudioSource]]:
    texts, sources = read_transcripts(data_dir / "text"), DataDir.read(data_dir).sources()
    return [(" ".join(texts[key]), source) for key, source in sources.items()][::every]


def heard(pipeline: Pipeline, directory: ModelDirectory, audio: Audio) -> dict[str, Transcript]:
    """By system: unadapted, and the model's default."""
    systems = {system.name: system for system in (directory.system("si"), directory.system())}
    outcomes = compare_systems(pipeline, list(systems.values()), pipeline.frames([audio]))
    return {name: found.transcript for name, [found] in zip(systems, outcomes, strict=True)}


def noises(rng: np.random.Generator) -> Iterator[Audio]:
    """A second of white, pink or brown noise, of clicks, or of two tones."""
    for number in range(SOUNDS):
        samples = signals.noise(RATE, rng, lambda f: f.clip(0.005) ** -rng.choice([0, 0.5, 1]))
        if number % 3 == 1:
            samples = samples / 100
            samples[rng.integers(RATE, size=rng.integers(1, 9))] = 10
        elif number % 3 == 2:
            phases = np.outer(np.arange(RATE // 2), rng.uniform(100, 1700, 2)) * 2 * np.pi / RATE
            samples = samples / 100 + np.pad(np.sin(phases).sum(axis=1), RATE // 4)
        yield Audio((samples * 10 ** rng.uniform(2, 3.5)).astype(np.float32), RATE)


def foreign_speech(folders: Sequence[Path], rng: np.random.Generator) -> Iterator[Audio]:
    """The second around each recording's peak."""
    for folder in folders:
        paths = sorted(p for p in folder.rglob("*") if p.suffix in (".wav", ".flac", ".opus"))
        for number in rng.permutation(len(paths))[: SOUNDS // len(folders)]:
            audio = load_audio(AudioSource(str(paths[number])))
            start = max(int(abs(audio.samples).argmax()) - audio.rate // 2, 0)
            yield Audio(audio.samples[start : start + audio.rate], audio.rate)


def calibration_error(confidences: Sequence[float], right: Sequence[bool]) -> float:
    """The gap between confidence and accuracy, averaged over ten bins by their sizes."""
    bins = np.minimum(np.multiply(confidences, 10).astype(int), 9)
    return float(abs(np.bincount(bins, np.subtract(confidences, right))).sum() / len(bins))


@benchmark.command()
@every_option
@click.option("--condition", "conditions", multiple=True, default=["clean", "line"])
@click.option("--threshold", default=DEFAULT_THRESHOLD)
@model_argument
@click.argument("data_dir", type=Path)
@click.argument("foreign", type=Path, nargs=-1, required=True)
def rejection(
    every: int,
    conditions: Sequence[str],
    threshold: float,
    model: Path,
    data_dir: Path,
    foreign: Sequence[Path],
) -> None:
    """With every other phrase of DATA_DIR in the grammar."""
    directory, rng = ModelDirectory.read(model), np.random.default_rng(1)
    listed = sorted({text for text, _ in utterances(data_dir, 1)})[::2]
    automaton = automaton_of(tuple(phrase.split()) for phrase in listed)
    pipeline = Pipeline.of(
        directory, GrammarCompiler(directory).compile(automaton, Pronunciations.of(None)).graph
    )
    cases = [
        ("listed" if text in listed else "unlisted", text, load_audio(source))
        for text, source in utterances(data_dir, every)
    ]
    cases += [("noises", "", audio) for audio in noises(rng)][::every]
    cases += [("foreign", "", audio) for audio in foreign_speech(foreign, rng)][::every]
    for condition in conditions:
        counts: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
        judged = defaultdict(list)
        for number, (kind, text, audio) in enumerate(tqdm(cases, leave=False, disable=None)):
            if condition != "clean":
                audio = under_condition(audio, condition, str(number))
            for name, result in heard(pipeline, directory, audio).items():
                accepted, right = result.confidence >= threshold, result.text == text
                counts[name][kind].append(accepted and (right or kind != "listed"))
                if text:
                    judged[name].append((result.confidence, right))
        for name, kinds in counts.items():
            shares = (f"{k} {sum(v)}/{len(v)} = {np.mean(v):.1%}" for k, v in kinds.items())
            error = calibration_error(*zip(*judged[name], strict=True))
            print(f"{condition}, {name}: {', '.join(shares)}; calibration error {error:.3f}")


@benchmark.command()
@model_argument
@click.argument("train_dir", type=Path)
@click.argument("data_dir", type=Path)
def new_words(model: Path, train_dir: Path, data_dir: Path) -> None:
    """A list of words that TRAIN_DIR lacks, which are cut out of DATA_DIR by alignment."""
    directory = ModelDirectory.read(model)
    compiler, texts = GrammarCompiler(directory), read_transcripts(data_dir / "text")
    trained = {word for words in read_transcripts(train_dir / "text").values() for word in words}
    lexicon = compiler.pronouncer.spoken
    sources = {
        key: source
        for key, source in DataDir.read(data_dir).sources().items()
        if trained.intersection(texts[key]) < set(texts[key]) <= lexicon.keys()
    }
    clips = defaultdict(list)
    for utterance in align(compiler, sources, texts):
        for n, word in enumerate(utterance.words):
            if word.text not in trained and word.end - word.start >= SHORTEST_SECONDS:
                clips[word.text].append(utterance.cut(n, n + 1))
    words = np.random.default_rng(0).permutation(sorted(clips))[:NEW_WORDS].tolist()
    # The guesses may learn from the training words alone.
    stored = replace(
        compiler.graphs.stored, lexicon={w: lexicon[w] for w in trained & set(lexicon)}
    )
    compiler.pronouncer = Pronouncer(stored, directory.settings)
    for label, entries in (("true", {word: lexicon[word] for word in words}), ("guessed", {})):
        automaton = automaton_of((word,) for word in words)
        grammar = compiler.compile(automaton, Pronunciations(label, entries))
        wrong = defaultdict(list)
        for word in words:
            for audio in clips[word]:
                for name, result in heard(
                    Pipeline.of(directory, grammar.graph), directory, audio
                ).items():
                    wrong[name].append(result.text != word)
        errors = (f"{name} {sum(v)}/{len(v)} = {np.mean(v):.1%}" for name, v in wrong.items())
        print(f"{len(words)} words, {label} pronunciations: errors {', '.join(errors)}")
    exact = sum(tuple(g.pronunciations[0].split()) in lexicon[g.word] for g in grammar.guesses)
    print(f"the first guess is a true pronunciation for {exact} of {len(grammar.guesses)}")


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def pocketsphinx_seconds(phrases: Sequence[str]) -> float:
    """The same list, with English words in place of the model's."""
    import pocketsphinx

    decoder = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
    lines = Path(decoder.config["dict"]).read_text("utf-8").splitlines()
    english = [word for line in lines[::5] if (word := line.split()[0]).isalpha()]
    renamed = dict(zip(sorted(set(" ".join(phrases).split())), english, strict=False))
    body = " | ".join(" ".join(map(renamed.__getitem__, p.split())) for p in phrases)
    text = f"#JSGF V1.0; grammar g; public <r> = {body};"
    return cpu_seconds(lambda: (decoder.add_jsgf_string("g", text), decoder.activate_search("g")))


@benchmark.command()
@model_argument
def compiling(model: Path) -> None:
    """CPU seconds until a list is ready: of three known words a phrase, or of new words."""
    recognizer, rng = Recognizer(model), np.random.default_rng(0)
    known = sorted(GrammarCompiler(ModelDirectory.read(model)).pronouncer.spoken)
    first = cpu_seconds(partial(recognizer.load_grammar, known[:2]))
    print(f"the first grammar, of 2 words: {first:.2f} s")
    for count in (100, 10_000):
        draws = rng.choice(known, (5 * count, 3)).tolist()
        kinds = {
            "phrases": [" ".join(words) for words in draws],
            "new words": [a[:3] + b[1:3] + c[-3:] for a, b, c in draws],
        }
        for kind, drawn in kinds.items():
            phrases = list(dict.fromkeys(drawn))[:count]
            load = partial(recognizer.load_grammar, phrases)
            seconds, again, peer = (
                cpu_seconds(load),
                cpu_seconds(load),
                pocketsphinx_seconds(phrases),
            )
            print(
                f"{len(phrases)} {kind}: {seconds:.2f} s, {seconds / peer:.1f} times "
                f"PocketSphinx's {peer:.3f} s; again {again:.3f} s"
            )
    with tempfile.TemporaryDirectory() as folder:
        os.environ[graph_cache.VARIABLE] = folder
        path = Path(folder, "names.txt")
        path.write_text("\n".join(kinds["new words"]), "utf-8")
        first, cached = (cpu_seconds(partial(Recognizer(model).load_grammar, path)) for _ in "ab")
        print(f"a file of {len(draws)} new words: {first:.1f} s, and {cached:.2f} s from the cache")


@benchmark.command()
@every_option
@click.option("--adapt")
@model_argument
@click.argument("data_dir", type=Path)
def export(every: int, adapt: str | None, model: Path, data_dir: Path) -> None:
    """Export with the phrases of DATA_DIR as the grammar, and compare words."""

    directory, cases = ModelDirectory.read(model), utterances(data_dir, every)
    with tempfile.TemporaryDirectory() as folder:
        menu, out = Path(folder, "menu.txt"), Path(folder, "model")
        menu.write_text("\n".join(sorted({text for text, _ in cases})), "utf-8")
        export_model(directory, out, directory.system(adapt), str(menu))
        whole, small, same = Recognizer(model), Recognizer(out), 0
        grammar = whole.load_grammar(menu)
        for _, source in tqdm(cases, leave=False, disable=None):
            audio = load_audio(source)
            given = audio.samples / 32768, audio.rate
            before = whole.transcribe(*given, adapt=adapt, grammar=grammar)
            same += before.text == small.transcribe(*given).text
        print(f"{megabytes(model):.1f} MB to {megabytes(out):.2f}; {same}/{len(cases)} the same")


if __name__ == "__main__":
    benchmark()
