"""The isolated words that several benchmarks share: `digits`, and the Arabic commands."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

FOUR_ARABIC_SPEAKERS = ("00000001", "00000005", "00000006", "00000009")
FOUR_DIGIT_SPEAKERS = ("s1", "s2", "s3", "s4")


class Take(NamedTuple):
    """One recording of a word. A speaker's takes of it are numbered from 0."""

    path: Path
    word: str
    speaker: str
    number: int


def digits(corpora: Path) -> list[Take]:
    paths = sorted(corpora.glob("digits/*/s*.flac"))
    return [Take(path, path.parent.name, path.stem[:2], int(path.stem[-2:])) for path in paths]


def arabic(corpora: Path, name: str) -> list[Take]:
    """The recordings of `train.csv`, `val.csv` or `test.csv`."""
    root = corpora / "arabic-commands"
    lines = (root / "words.tsv").read_text("utf-8").splitlines()
    words = dict(line.split("\t")[:2] for line in lines)
    rows = csv.DictReader((root / name).read_text("utf-8").splitlines())
    paths = ((root / row["file"], row["class"]) for row in rows)
    return [Take(path, words[word], path.stem[:8], int(path.stem[-2:]) - 1) for path, word in paths]


def split(corpora: Path, name: str) -> tuple[list[Take], list[Take]]:
    """Four speakers of `digits` or `arabic` to train on, and the speakers to score."""
    if name == "arabic":
        takes = arabic(corpora, "train.csv")
        training = [t for t in takes if t.speaker in FOUR_ARABIC_SPEAKERS and t.number < 2]
        return training, arabic(corpora, "val.csv")
    training = [take for take in digits(corpora) if take.speaker in FOUR_DIGIT_SPEAKERS]
    return training, [take for take in digits(corpora) if take.speaker not in FOUR_DIGIT_SPEAKERS]


def by_speaker(takes: Iterable[Take]) -> list[list[Take]]:
    speakers = defaultdict(list)
    for take in takes:
        speakers[take.speaker].append(take)
    return list(speakers.values())


def write_list(takes: Iterable[Take], path: Path) -> Path:
    """A corpus of just these recordings, which stay where they are."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["audio", "word", "speaker"])
        writer.writerows((take.path.absolute(), take.word, take.speaker) for take in takes)
    return path
