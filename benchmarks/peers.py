"""`train` beside what a user would pick instead, on speakers that it has not heard.

On `digits` it trains on all takes of four speakers, and on the Arabic words on two takes of four.
The noise is simulated: pink, 10 dB below the speech. For the unlisted words, every other word is
the grammar. PocketSphinx has its English model and a JSGF grammar. Whisper runs as shipped, told
the language, and any text but the word is an error. It needs the `benchmarks` extra.
"""

import logging
import re
import time
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import pocketsphinx
from tabulate import tabulate
from tqdm import tqdm
from unicode_rbnf import RbnfEngine

import ivadapt
from benchmarks import corpora, megabytes, whisper
from ivadapt.arrays import Floats
from ivadapt.features.distortion.conditions import RATE, under_condition
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import AudioSource, load_audio, resample
from ivadapt.parallel.threads import hold_blas_to_one_thread


class System(NamedTuple):
    """`choose` gives one of all the words. `accepts` says whether it takes one of the listed."""

    name: str
    choose: Callable[[Floats], str]
    accepts: Callable[[Floats], bool]
    megabytes: float


def ours(name: str, folder: Path, listed: Sequence[str]) -> System:
    recognizer = ivadapt.Recognizer(folder)
    return System(
        name,
        lambda samples: recognizer.transcribe(samples, RATE, reject=False).text,
        lambda samples: not recognizer.transcribe(samples, RATE, grammar=listed).rejected,
        megabytes(folder),
    )


def sphinx(words: Sequence[str], listed: Sequence[str]) -> System:
    def among(choices: Sequence[str]) -> Callable[[Floats], str]:
        decoder = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
        decoder.add_jsgf_string("g", f"#JSGF V1.0; grammar g; public <g> = {' | '.join(choices)};")
        decoder.activate_search("g")

        def hear(samples: Floats) -> str:
            decoder.start_utt()
            pcm = (samples * FULL_SCALE).clip(-FULL_SCALE, FULL_SCALE - 1).astype("<i2")
            decoder.process_raw(pcm.tobytes(), full_utt=True)
            decoder.end_utt()
            return str(found.hypstr) if (found := decoder.hyp()) else ""

        return hear

    in_list, size = among(listed), megabytes(Path(pocketsphinx.get_model_path("en-us/en-us")))
    return System("PocketSphinx, with a grammar", among(words), lambda x: bool(in_list(x)), size)


def shipped_whisper(name: str, language: str, listed: Sequence[str]) -> System:
    published, heard = whisper.download(name), dict[int, str]()
    transcribe, numbers = whisper.load(published, language), RbnfEngine.for_language(language)

    def choose(samples: Floats) -> str:
        """Numerals count as their words. Its text serves for the grammar too, so it is kept."""
        text = re.sub(r"\d+", lambda m: numbers.format_number(int(m[0])).text, transcribe(samples))
        heard[id(samples)] = text
        return text

    wanted, size = set(map(plain, listed)), (published / "model.safetensors").stat().st_size / 1e6
    return System(f"{name}, as shipped", choose, lambda x: plain(heard[id(x)]) in wanted, size)


def plain(text: str) -> str:
    """Letters alone, without case, accents or vowel marks."""
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", text))).lower()


def measure(
    systems: Sequence[System], takes: Sequence[corpora.Take], listed: Sequence[str]
) -> Iterator[list[object]]:
    audio = [load_audio(AudioSource(str(take.path))) for take in takes]
    noisy = (
        under_condition(a, "noise", t.path.stem + t.word) for a, t in zip(audio, takes, strict=True)
    )
    sets = [
        [a.samples / FULL_SCALE for a in part]
        for part in ((resample(a, RATE) for a in audio), noisy)
    ]
    for system in systems:
        system.choose(sets[0][0])  # to load what is loaded late
        errors, let_in, seconds = [], [], 0.0
        for recordings in sets:
            pairs = list(zip(takes, recordings, strict=True))
            started = time.process_time()
            wrong = [
                plain(system.choose(x)) != plain(t.word)
                for t, x in tqdm(pairs, system.name, disable=None)
            ]
            seconds += time.process_time() - started
            errors.append(100 * np.mean(wrong))
            let_in.append(
                100 * np.mean([system.accepts(x) for t, x in pairs if t.word not in listed])
            )
        yield [system.name, *errors, *let_in, 1000 * seconds / (2 * len(takes)), system.megabytes]


@click.command(help=__doc__)
@click.option("--whisper", "whisper_name", default="openai/whisper-tiny", show_default=True)
@click.argument("corpora_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("work", type=Path)
def main(whisper_name: str, corpora_dir: Path, work: Path) -> None:
    hold_blas_to_one_thread()
    logging.disable(logging.WARNING)
    rows: list[list[object]] = []
    for name, language in (("digits", "en"), ("arabic", "ar")):
        training, held_out = corpora.split(corpora_dir, name)
        takes = [take for take in held_out if take.number < (10 if name == "digits" else 1)]
        words = sorted({take.word for take in takes})
        listed, systems = words[::2], []
        for title, encoder in (("whisper-tiny", "openai/whisper-tiny"), ("MFCC", None)):
            folder, corpus = (
                work / f"{name}-{title}",
                corpora.write_list(training, work / f"{name}.csv"),
            )
            ivadapt.train_model(corpus, folder, encoder=encoder, sample_rate=8000)
            systems.append(ours(f"`train`, {title}", folder, listed))
        systems += [sphinx(words, listed)] if language == "en" else []
        systems.append(shipped_whisper(whisper_name, language, listed))
        rows += [[f"{name}, {len(takes)}", *row] for row in measure(systems, takes, listed)]
    header = [
        "Words",
        "System",
        "Errors %",
        "In noise",
        "Unlisted in %",
        "In noise",
        "CPU ms a word",
        "MB",
    ]
    click.echo(tabulate(rows, header, "github", ".1f"))


if __name__ == "__main__":
    main()
