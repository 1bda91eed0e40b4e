"""Dev errors of the unadapted recogniser, by front end and by minutes of training speech.

PREPARED is a recipe's work folder, run at least through stage 1. Each row is that recipe again, up
to the tuned search, on a random part of its training set with no copies. The lexicon and the
language model stay those of the whole set, and the test set is not read.
"""

import os
import random
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import click

from ivadapt.evaluate.errors import count_errors
from ivadapt.features import cache
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import load_audio
from ivadapt.io.data.directory import DataDir
from ivadapt.io.text import read_transcripts
from ivadapt.parallel.threads import one_blas_thread

IVADAPT = [sys.executable, "-m", "ivadapt", "--quiet"]
_TIMED_UTTERANCES = 10


def some_utterances(data: DataDir, minutes: float, speakers: int | None) -> Iterator[str]:
    """A smaller amount is part of every larger one."""
    keys = [key for group in list(data.spk2utt.values())[:speakers] for key in group]
    random.Random(0).shuffle(keys)
    sources = data.sources()
    for key in keys:
        if minutes > 0:
            minutes -= load_audio(sources[key]).seconds / 60
            yield key


def write_corpus(prepared: Path, corpus: Path, minutes: float, speakers: int | None) -> None:
    if not (corpus / "lm.arpa").exists():
        train = DataDir.read(prepared / "data/train")
        train.subset(some_utterances(train, minutes, speakers)).write(corpus / "train")
        for name in ("dev", "dict"):
            shutil.copytree(prepared / "data" / name, corpus / name, dirs_exist_ok=True)
        shutil.copyfile(prepared / "exp/lm.arpa", corpus / "lm.arpa")


def dev_error_rate(work: Path, environment: dict[str, str]) -> float:
    exp, model = work / "exp", work / "tuned"
    for command in (
        [
            "make-model",
            "--unadapted",
            f"--config={work}/merged-config.yaml",
            f"--tuned={exp}/search.yaml",
            exp / "tri2",
            exp / "graph",
            model,
        ],
        ["run-systems", model, work / "data/dev", work / "dev-words"],
    ):
        subprocess.run([*IVADAPT, *map(str, command)], env=environment, check=True)
    references, heard = map(read_transcripts, [work / "data/dev/text", work / "dev-words/si.txt"])
    errors = sum(
        count_errors(words, heard.get(key, [])).errors for key, words in references.items()
    )
    return 100 * errors / sum(map(len, references.values()))


def front_end_cost(work: Path) -> float:
    """CPU seconds for a second of audio."""
    front_end = FrontEnd.read(work / "exp/unadapted")
    sources = list(DataDir.read(work / "data/dev").sources().values())[:_TIMED_UTTERANCES]
    utterances = [load_audio(source) for source in sources]
    with one_blas_thread():
        front_end.raw(utterances[0])
        started = time.process_time()
        for audio in utterances:
            front_end.project(front_end.normalize(front_end.raw(audio)))
        return (time.process_time() - started) / sum(audio.seconds for audio in utterances)


@click.command(help=__doc__)
@click.option("--recipe", default="voice_search", show_default=True)
@click.option("--minutes", "amounts", type=float, multiple=True, required=True, help="Repeatable.")
@click.option("--speakers", type=int, help="Take the speech from only this many.")
@click.option("--front-end", "names", multiple=True, required=True, help="mfcc, or an encoder.")
@click.option("--nj", default=1, show_default=True)
@click.argument("prepared", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out_dir", type=Path)
def main(
    recipe: str,
    amounts: tuple[float, ...],
    speakers: int | None,
    names: tuple[str, ...],
    nj: int,
    prepared: Path,
    out_dir: Path,
) -> None:
    # The recipes share a cache, which the timing here must not see.
    environment = os.environ | {
        cache.ENCODER_VARIABLE: os.environ.pop(cache.ENCODER_VARIABLE, str(out_dir / "cache"))
    }
    out_dir.mkdir(parents=True, exist_ok=True)
    (config := out_dir / "no-copies.yaml").write_text("perturb-data: {copies: 0}\n")
    click.echo("minutes\tfront end\tdev WER\tfront end's CPU s an audio s")
    for minutes in amounts:
        folder = out_dir / f"{minutes:g}-minutes-of-{speakers or 'all'}"
        write_corpus(prepared, folder / "corpus", minutes, speakers)
        for name in names:
            work = folder / name.replace("/", "-")
            flags = [f"--corpus={folder}/corpus", f"--work={work}", f"--config={config}"]
            flags += ["--stop-stage=4", f"--nj={nj}", *[f"--encoder={name}"] * (name != "mfcc")]
            subprocess.run([*IVADAPT, "recipe", recipe, *flags], env=environment, check=True)
            rate = dev_error_rate(work, environment)
            click.echo(f"{minutes:g}\t{name}\t{rate:.2f}\t{front_end_cost(work):.3f}")


if __name__ == "__main__":
    main()
