"""The utterances that a system mended or broke, word by word."""

from collections.abc import Iterator
from itertools import zip_longest

import htpy as h
import numpy as np
from htpy import Node

from ivadapt.evaluate.choosing import BASELINE
from ivadapt.evaluate.errors import Column, Edit, align_words
from ivadapt.evaluate.scores import Comparison, ScoredUtterance

SHOWN = 10

_CLASSES = {
    Edit.CORRECT: "right",
    Edit.SUBSTITUTION: "sub",
    Edit.DELETION: "del",
    Edit.INSERTION: "ins",
}
_NOTHING = Column(Edit.CORRECT, "", "")


def legend() -> Node:
    names = {"sub": "wrong word", "ins": "inserted", "del": "— left out"}
    return h.span[[[h.span(class_=f"word {kind}")[text], " "] for kind, text in names.items()]]


def changed_utterances(name: str, comparison: Comparison, unfolded: bool) -> Node:
    """A fold holding the greatest changes in each direction."""
    saved = comparison.errors_saved
    counts = [
        h.span(".better")[f"{np.sum(saved > 0):,} mended"],
        h.span(".worse")[f"{np.sum(saved < 0):,} broken"],
        h.span(".quiet")[f"{np.sum(saved == 0):,} level"],
    ]
    sides = [_side(name, comparison, "Mended", 1), _side(name, comparison, "Broken", -1)]
    return h.details(".changes", open=unfolded)[
        h.summary[h.b[h.bdi[name]], counts], h.div(".sides")[sides]
    ]


def _side(name: str, comparison: Comparison, title: str, sign: int) -> Node:
    change = sign * comparison.errors_saved
    keys = list(comparison.baseline.utterances)
    chosen = [keys[i] for i in np.argsort(-change, kind="stable")[:SHOWN] if change[i] > 0]
    cards = [
        _card(key, name, comparison.baseline.utterances[key], comparison.system.utterances[key])
        for key in chosen
    ]
    return h.div[h.h4[title], cards or h.p(".quiet")["None."]]


def _card(key: str, name: str, before: ScoredUtterance, after: ScoredUtterance) -> Node:
    # sclite may pick other alternatives of the reference for each system.
    first = before.steps() if before.ref == after.ref else align_words(after.ref, before.hyp)
    columns = (
        h.div[h.span(".word.said")[old.ref or new.ref], _word(old), _word(new)]
        for old, new in _columns(first, after.steps())
    )
    labels = h.div(".labels")[[h.bdi[label] for label in ("said", BASELINE, name)]]
    errors = f"errors: {before.counts.errors} → {after.counts.errors}"
    return h.article[
        h.header[h.bdi[key], h.span[errors]],
        h.div(".alignment", dir="auto")[labels, h.div(".words")[columns]],
    ]


def _word(step: Column) -> Node:
    text = "—" if step.edit is Edit.DELETION else step.hyp
    return h.span(class_=f"word {_CLASSES[step.edit]}")[text]


def _columns(first: list[Column], second: list[Column]) -> Iterator[tuple[Column, Column]]:
    """Lay two alignments of one reference side by side, padding around insertions."""
    for old, new in zip(_by_reference_word(first), _by_reference_word(second), strict=True):
        yield from zip_longest(old, new, fillvalue=_NOTHING)


def _by_reference_word(steps: list[Column]) -> list[list[Column]]:
    """The insertions at the start, then each reference word with the insertions after it."""
    runs: list[list[Column]] = [[]]
    for step in steps:
        if step.ref:
            runs.append([])
        runs[-1].append(step)
    return runs
