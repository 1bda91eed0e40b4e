"""Switchboard: a call's sides as recordings, and Mississippi State's transcripts and dictionary."""

import math
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.errors import UtteranceError
from ivadapt.graph.dictionary import Dictionary
from ivadapt.io.data.directory import Segment
from ivadapt.io.text import read_lines, split_fields

SIDES = ("A", "B")
EVENTS = {"[noise]": "nsn", "[laughter]": "lau", "[vocalized-noise]": "spn"}
MARKERS = {"[silence]", "<b_aside>", "<e_aside>"}
LETTER_NAMES = {
    "a": "ey", "b": "b iy", "c": "s iy", "d": "d iy", "e": "iy", "f": "eh f", "g": "jh iy",
    "h": "ey ch", "i": "ay", "j": "jh ey", "k": "k ey", "l": "eh l", "m": "eh m", "n": "eh n",
    "o": "ow", "p": "p iy", "q": "k y uw", "r": "aa r", "s": "eh s", "t": "t iy", "u": "y uw",
    "v": "v iy", "w": "d ah b ax l y uw", "x": "eh k s", "y": "w ay", "z": "z iy",
}  # fmt: skip
_CAPITALS = re.compile(r"([A-Z]+)('s|s)?")


def side_utterance(
    audio: Path,
    side: str,
    hundredths: tuple[int, int],
    span: tuple[float, float],
    words: tuple[str, ...],
) -> Utterance:
    """Name a segment as Kaldi's recipe does, by its call, side and times."""
    recording = f"{audio.stem.lower()}-{side}"
    command = f"sph2pipe -f wav -p -c {SIDES.index(side) + 1} {shlex.quote(str(audio))} |"
    key = f"{recording}_{hundredths[0]:06d}-{hundredths[1]:06d}"
    return Utterance(key, recording, command, words, Segment(recording, *span))


def parse_span(start: str, end: str) -> tuple[float, float]:
    try:
        if 0 <= float(start) < float(end) < math.inf:
            return float(start), float(end)
    except ValueError:
        pass
    raise UtteranceError(f"'{start} {end}' is not a start and a later end in seconds")


def name_channels(corpus: Corpus) -> None:
    """Add reco2file_and_channel, which leads from a side back to its file for a CTM."""
    recordings = {u.recording for utterances in corpus.sets.values() for u in utterances}
    corpus.extras["reco2file_and_channel"] = {r: " ".join(r.rsplit("-", 1)) for r in recordings}


def undo_markup(token: str) -> str:
    """Return what was actually said. Markup nests, so the order of the steps matters."""
    if token.lower() in EVENTS:
        return token.lower()
    word = re.sub(r"_\d+(?=('s)?$)", "", token, flags=re.IGNORECASE)  # a pronunciation variant
    word = re.sub(r"^(-?)\[laughter-(.+)\](-?)$", r"\1\2\3", word, flags=re.IGNORECASE)
    word = re.sub(r"^(-?)\[(.+)/.+\](-?)$", r"\1\2\3", word)  # [said/intended]
    word = re.sub(r"^-?\[[^][]+\](?=[^-])", "-", word)  # the unspoken start of a word
    word = re.sub(r"(?<=[^-])\[[^][]+\]-?$", "-", word)  # and its unspoken end
    word = re.sub(r"^\{(.+)\}$", r"\1", word)  # a coinage
    return re.sub(r"_\d+(?=('s)?$)", "", word, flags=re.IGNORECASE)


class Vocabulary:
    """The dictionary in lower case, and the way from a transcript's tokens to its words.

    Acronyms become single letters ("b. b. c."), which is how Hub5's references have them.
    """

    def __init__(self, path: Path) -> None:
        self.dictionary = Dictionary()
        self._acronyms: dict[str, list[str]] = {}
        for headword, phones in _entries(path):
            word = undo_markup(headword)
            if letters := _spelt_out(word, phones):
                self._acronyms[word] = [letter for letter, _ in letters]
                for letter, sounds in letters:
                    self.dictionary.add(letter, sounds.split())
            elif word.lower() not in MARKERS and word not in EVENTS:
                self.dictionary.add(word.lower(), phones)

    def words(self, tokens: list[str]) -> tuple[str, ...]:
        said = [undo_markup(token) for token in tokens if token.lower() not in MARKERS]
        return tuple(part for word in said for part in self._acronyms.get(word, [word.lower()]))


def _entries(path: Path) -> Iterator[tuple[str, list[str]]]:
    for _, line in read_lines(path):
        word, *phones = split_fields(line)
        # The first line is a header that lacks its "#", and a few entries lack their phones.
        if phones and not word.startswith("#") and word != "file:":
            yield word, [phone.lower() for phone in phones]


def _spelt_out(word: str, phones: list[str]) -> list[tuple[str, str]]:
    """Return each letter with its phones, if the word is capitals read one by one."""
    match = _CAPITALS.fullmatch(word)
    if not match or word == "I":
        return []
    letters = [(f"{letter}.", LETTER_NAMES[letter]) for letter in match[1].lower()]
    names, spoken = " ".join(name for _, name in letters), " ".join(phones)
    ending = spoken.removeprefix(names)
    if not spoken.startswith(names) or bool(ending) != bool(match[2]):
        return []
    letters[-1] = (letters[-1][0] + (match[2] or ""), letters[-1][1] + ending)
    return letters
