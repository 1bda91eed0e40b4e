"""Whether live numbers can be trusted: simulated strings, joined from recordings of one digit."""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import soundfile
from tqdm import tqdm

from benchmarks import FOLDER
from ivadapt import Final, IvadaptError, Recognizer
from ivadapt.arrays import Floats
from ivadapt.parallel.threads import one_blas_thread

NAMES = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
RATE = 8000
# The digits that are said, and the grammar that hears them.
TRIALS = (
    (10, "builtin:digits"),
    (10, "builtin:digits?length=10"),
    (5, "builtin:digits?length=6"),
    (7, "builtin:digits?length=6"),
    (6, "builtin:digits?length=6"),
)


def strings(
    corpus: Path, speakers: list[str], takes: range, length: int, count: int, pause: float
) -> Iterator[tuple[str, Floats]]:
    """Each string's digits and its samples: one speaker, with pauses from 0 to `pause` seconds."""
    rng = np.random.default_rng([length, takes.start])
    for number in range(count):
        speaker, digits = speakers[number % len(speakers)], rng.integers(10, size=length)
        parts = [np.zeros(RATE // 2)]
        for digit in digits:
            path = corpus / NAMES[digit] / f"{speaker}_{rng.choice(takes):02}.flac"
            parts += [soundfile.read(path)[0], np.zeros(round(rng.uniform(0, pause) * RATE))]
        yield "".join(map(str, digits)), np.concatenate([*parts, np.zeros(3 * RATE)])


def finals_of(recognizer: Recognizer, grammar: str, samples: Floats) -> list[Final]:
    stream = recognizer.stream(RATE, grammar=grammar)
    return stream.accept(samples) + stream.finish()


@click.command()
@click.option("--speakers", default="s5,s6", show_default=True, help="Unheard by the model.")
@click.option("--dev", is_flag=True, help="Use takes 0 to 9, which are for tuning, not 10 to 19.")
@click.option("--count", type=click.IntRange(1), default=100, help="Strings of each length.")
@click.option("--pause", type=click.FloatRange(0), default=1.0, help="The longest, in seconds.")
@click.option("--noise", type=float, default=-70.0, help="The line's hiss, in dB of full scale.")
@click.argument("model_dir", type=FOLDER)
@click.argument("corpus", type=FOLDER)
def main(
    speakers: str, dev: bool, count: int, pause: float, noise: float, model_dir: Path, corpus: Path
) -> None:
    """Stream strings from CORPUS, the Free Spoken Digit Dataset in word folders, with defaults."""
    try:
        recognizer = Recognizer(model_dir)
    except IvadaptError as error:
        raise click.ClickException(str(error)) from error
    takes, rng = range(10) if dev else range(10, 20), np.random.default_rng(0)
    click.echo(f"{'digits':<8}{'grammar':<27}{'one final':>10}{'accepted':>10}{'right':>10}")
    for length, grammar in TRIALS:
        counts, made = (
            np.zeros(3),
            strings(corpus, speakers.split(","), takes, length, count, pause),
        )
        with one_blas_thread():
            for digits, samples in tqdm(made, total=count, leave=False, disable=None):
                samples += rng.normal(0, 10 ** (noise / 20), len(samples))
                finals = finals_of(recognizer, grammar, samples)
                values = [final.value for final in finals if not final.rejected]
                counts += len(finals) == 1, bool(values), values == [digits]
        shares = "".join(f"{share:>10.0%}" for share in counts / count)
        click.echo(f"{length:<8}{grammar:<27}{shares}")


if __name__ == "__main__":
    main()
