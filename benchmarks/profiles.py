"""What a profile gains, beside the model's default system alone. Errors are forced choice.

Each speaker's first take of every word is enrolled, and the other takes are scored. `learn` starts
from an empty profile, with no labels, and scores all takes in a shuffled order. For rejection,
every other word is the grammar, and those are the half that is enrolled. For sentences, give a data
directory: the first quarter of each speaker's utterances is enrolled.
"""

import logging
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from tabulate import tabulate
from tqdm import tqdm

from benchmarks import corpora
from ivadapt import Profile, Recognizer, Transcript
from ivadapt.evaluate.errors import count_errors
from ivadapt.io.audio.sources import AudioSource
from ivadapt.io.text import normalize_word, read_transcripts
from ivadapt.parallel.threads import hold_blas_to_one_thread
from ivadapt.pipeline.history import History
from ivadapt.pipeline.passes import Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import Batch


class Said(NamedTuple):
    text: str
    is_enrolled: bool
    utterance: Utterance


class Trial:
    """The front end runs once for each recording, and all the rows share its frames."""

    def __init__(self, recognizer: Recognizer, words: Sequence[str] | None) -> None:
        self.recognizer = recognizer
        self.forced = recognizer.transcriber(grammar=words, reject=False)
        self.listed = words[::2] if words else ()
        self.strict = recognizer.transcriber(grammar=self.listed).pipeline if words else None
        self.counts, self.seconds = Counter[Any](), defaultdict[str, float](float)

    def enrolled(self, speech: Sequence[Said]) -> Profile:
        profile = self.recognizer.profile()
        for text, _, utterance in speech:
            profile.enroll(utterance, text)
        return profile

    def hear(
        self, pipeline: Pipeline, said: Said, profile: Profile | None, learn: bool = False
    ) -> Transcript:
        history = History(voice=profile.voice if profile else None)
        [hypothesis] = pipeline.run([said.utterance], self.forced.system.passes, history=history)
        transcript = pipeline.answer(hypothesis)
        if profile and learn:
            profile.learn(hypothesis, transcript)
        return transcript

    def score(self, row: str, speech: Sequence[Said], profile: Profile | None = None) -> None:
        started = time.process_time()
        for said in speech:
            heard = self.hear(self.forced.pipeline, said, profile, row == "learn").text
            truth, words = (
                [normalize_word(word) for word in text.lower().split()]
                for text in (said.text, heard)
            )
            errors = count_errors(truth, words).errors
            self.counts.update({(row, "errors"): errors, (row, "words"): len(truth), row: 1})
        self.seconds[row] += time.process_time() - started

    def count_accepted(self, row: str, speech: Sequence[Said], profile: Profile | None) -> None:
        """With every other word as the grammar, and rejection as by default."""
        for said in speech if self.strict else ():
            assert self.strict
            heard, is_listed = self.hear(self.strict, said, profile), said.text in self.listed
            passed = heard.text.lower() == said.text.lower() if is_listed else not heard.rejected
            self.counts.update({(row, is_listed, "in"): passed, (row, is_listed): 1})

    def run(self, speech: list[Said], other: list[Said], seed: int) -> Profile:
        enrolled, rest = (
            [s for s in speech if s.is_enrolled],
            [s for s in speech if not s.is_enrolled],
        )
        profile = self.enrolled(enrolled)
        others = self.enrolled([said for said in other if said.is_enrolled])
        for row, used in (("none", None), ("enrolled", profile), ("another's", others)):
            self.score(row, rest, used)
            self.count_accepted(row, rest, used)
        if self.listed:
            unheard = [said for said in rest if said.text not in self.listed]
            self.score("none, other words", unheard)
            half = self.enrolled([said for said in enrolled if said.text in self.listed])
            self.score("half enrolled, other words", unheard, half)
            self.count_accepted("half enrolled, other words", rest, half)
        shuffled = [speech[n] for n in np.random.default_rng(seed).permutation(len(speech))]
        self.score("none, all takes", shuffled)
        self.score("learn", shuffled, self.recognizer.profile())
        return profile

    def table(self) -> str:
        counts, rows = self.counts, []
        for row, seconds in self.seconds.items():
            errors, words = counts[row, "errors"], counts[row, "words"]
            passed = [
                100 * counts[row, listed, "in"] / counts[row, listed]
                if counts[row, listed]
                else None
                for listed in (True, False)
            ]
            rows.append(
                [row, errors, words, 100 * errors / words, *passed, 1000 * seconds / counts[row]]
            )
        header = ["Profile", "Errors", "Words", "%", "Listed kept %", "Others in %", "CPU ms each"]
        return tabulate(rows, header, "github", ".1f")


def read_speakers(source: Path, speech: str) -> list[list[tuple[str, bool, AudioSource]]]:
    if speech == "sentences":
        text, groups = read_transcripts(source / "text"), Batch.of_data(source).by_speaker()
        return [
            [(" ".join(text[i.key]), n < len(items) / 4, i.source) for n, i in enumerate(items)]
            for items in groups
            if len(items) >= 4
        ]
    takes = corpora.digits(source) if speech == "digits" else corpora.arabic(source, "val.csv")
    return [
        [(take.word, take.number == 0, AudioSource(str(take.path))) for take in own]
        for own in corpora.by_speaker(takes)
    ]


@click.command(help=__doc__)
@click.argument("model_dir", type=Path)
@click.argument("source", metavar="CORPORA|DATA_DIR", type=click.Path(exists=True, path_type=Path))
@click.argument("speech", type=click.Choice(["digits", "arabic", "sentences"]))
def main(model_dir: Path, source: Path, speech: str) -> None:
    hold_blas_to_one_thread()
    logging.disable(logging.WARNING)
    listed = read_speakers(source, speech)
    words = sorted({text for own in listed for text, _, _ in own})
    trial = Trial(Recognizer(model_dir), None if speech == "sentences" else words)
    speakers = [
        [Said(text, first, trial.forced.pipeline.frames([audio])[0]) for text, first, audio in own]
        for own in tqdm(listed, "front end", disable=None)
    ]
    with tempfile.TemporaryDirectory() as folder:
        for number, own in enumerate(tqdm(speakers, "speakers", disable=None)):
            trial.run(own, speakers[number - 1], number).save(Path(folder, f"{number}.profile"))
        size = max(path.stat().st_size for path in Path(folder).glob("*.profile"))
    click.echo(f"{trial.table()}\n\nThe largest enrolled profile has {size / 1000:.0f} kB.")


if __name__ == "__main__":
    main()
