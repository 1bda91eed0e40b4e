"""Where the words of a path begin and end.

A graph puts a word's label wherever determinisation left it, so the times come from the phones.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Bools, Ints, among
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import read_lines, split_fields

_SUFFIXES = {"_B": "begin", "_I": "internal", "_E": "end", "_S": "singleton"}
_PLACES = ("nonword", *_SUFFIXES.values())


class PhonePath(NamedTuple):
    """A path's phones and words. `labelled` is the position of the phone under each word label."""

    phones: Ints
    silent: Bools
    words: Ints
    labelled: Ints


# Each word's first phone, and the one after its last, as positions in the path.
Spans = tuple[Ints, Ints]
SpanFinder = Callable[[PhonePath], Spans]


def span_finder(graph_folder: Path) -> SpanFinder:
    """The most exact way to find words that the files beside a graph allow."""
    if (path := graph_folder / "phones/word_boundary.int").is_file():
        return partial(_by_places, _read_places(path))
    if (path := graph_folder / "phones/align_lexicon.int").is_file():
        return lexicon_span_finder(read_pronunciations(path))
    if (path := graph_folder / "phones.txt").is_file():
        ids = SymbolTable.read(path).ids
        places = {ids[name]: _SUFFIXES[name[-2:]] for name in ids if name[-2:] in _SUFFIXES}
        if len(set(places.values())) == len(_SUFFIXES):
            return partial(_by_places, places)
    return _by_labels


def lexicon_span_finder(pronunciations: dict[int, list[list[int]]]) -> SpanFinder:
    """From each word id's sequences of phone ids."""
    return partial(_by_lexicon, pronunciations)


def _rows(path: Path, fits: Callable[[list[str]], bool], form: str) -> Iterator[list[str]]:
    for number, line in read_lines(path):
        if not fits(fields := split_fields(line)):
            raise IvadaptError(
                f"{path}: line {number} is not {form}; copy the file again from the lang directory"
            )
        yield fields


def _read_places(path: Path) -> dict[int, str]:
    def fits(row: list[str]) -> bool:
        return len(row) == 2 and row[0].isdecimal() and row[1] in _PLACES

    form = f"a phone id and one of {', '.join(_PLACES)}"
    return {int(phone): place for phone, place in _rows(path, fits, form)}


def read_pronunciations(path: Path) -> dict[int, list[list[int]]]:
    def fits(row: list[str]) -> bool:
        return len(row) > 2 and all(map(str.isdecimal, row))

    pronunciations: dict[int, list[list[int]]] = {}
    for _, word, *phones in _rows(path, fits, "a word id twice, then phone ids"):
        pronunciations.setdefault(int(word), []).append([int(phone) for phone in phones])
    return pronunciations


def _by_places(places: dict[int, str], path: PhonePath) -> Spans:
    def positions(*wanted: str) -> Ints:
        return np.flatnonzero(among(path.phones, [p for p in places if places[p] in wanted]))

    firsts, ends = positions("begin", "singleton"), positions("end", "singleton") + 1
    return _completed(firsts, ends, path)


def _by_lexicon(pronunciations: dict[int, list[list[int]]], path: PhonePath) -> Spans:
    phones, words = path.phones.tolist(), path.words.tolist()
    # For each number of words: where they can end, and where the last then begins and follows.
    parses: list[dict[int, tuple[int, int]]] = [{0: (0, 0)}]
    for word in words:
        following = {
            first + len(spoken): (first, before)
            for before in parses[-1]
            for first in _past_silence(path.silent, before)
            for spoken in pronunciations.get(word, ())
            if phones[first : first + len(spoken)] == spoken
        }
        if not following:
            break
        parses.append(following)
    # Only the last word of a partial path, and a label that came early, may be left over.
    if len(parses) + 1 < len(words):
        return _by_labels(path)
    spans, end = [], max(parses[-1])
    unfinished = _past_silence(path.silent, end)[-1]
    for parse in parses[:0:-1]:
        spans.append((parse[end][0], end))
        end = parse[end][1]
    firsts, ends = np.array(spans[::-1], np.int64).reshape(-1, 2).T
    return _completed(np.append(firsts, unfinished), ends, path)


def _past_silence(silent: Bools, position: int) -> Sequence[int]:
    last = position
    while last < len(silent) and silent[last]:
        last += 1
    return range(position, last + 1)


def _by_labels(path: PhonePath) -> Spans:
    """A guess: a word begins after the last pause before its label, or else at its label."""
    spoken = np.flatnonzero(~path.silent)
    if not len(path.words) or len(spoken) < len(path.words):
        return _completed(path.labelled, path.labelled + 1, path)
    # In positions among the spoken phones, of which every word gets at least one.
    steps = np.arange(len(path.words))
    labels = np.maximum.accumulate(np.searchsorted(spoken, path.labelled) - steps)
    labels = np.minimum(labels, len(spoken) - len(steps)) + steps
    after_pause = np.flatnonzero(np.diff(spoken, prepend=-2) > 1)
    latest = after_pause[np.searchsorted(after_pause, labels, side="right") - 1]
    firsts = np.where(latest > np.append(-1, labels[:-1]), latest, labels)
    next_pause = np.append(after_pause, len(spoken))[np.searchsorted(after_pause, firsts + 1)]
    ends = np.minimum(np.append(firsts[1:], len(spoken)), next_pause)
    return spoken[firsts], spoken[ends - 1] + 1


def _completed(firsts: Ints, ends: Ints, path: PhonePath) -> Spans:
    """One span a word. A partial path may stop inside a word, or before a labelled one begins."""
    rest = np.full(len(path.words), len(path.phones))
    return np.append(firsts, rest)[: len(rest)], np.append(ends, rest)[: len(rest)]
