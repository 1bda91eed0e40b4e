"""The utterances that a system mended or broke, word by word."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from ivadapt.evaluate.errors import Column, Edit, align_words
from ivadapt.evaluate.page.markup import Content, Html, isolated, tag
from ivadapt.evaluate.scores import Comparison, ScoredUtterance
from ivadapt.evaluate.work_folder import BASELINE

SHOWN = 10

_CLASSES = {
    Edit.CORRECT: "right",
    Edit.SUBSTITUTION: "sub",
    Edit.DELETION: "del",
    Edit.INSERTION: "ins",
}
_NOTHING = Column(Edit.CORRECT, "", "")


def legend() -> Html:
    names = {"sub": "wrong word", "ins": "inserted", "del": "— left out"}
    return tag(
        "span", [[tag("span", text, class_=f"word {kind}"), " "] for kind, text in names.items()]
    )


def changed_utterances(name: str, comparison: Comparison, unfolded: bool) -> Html:
    """A fold holding the greatest changes in each direction."""
    saved = comparison.errors_saved
    counts = [
        tag("span", f"{np.sum(saved > 0):,} mended", class_="better"),
        tag("span", f"{np.sum(saved < 0):,} broken", class_="worse"),
        tag("span", f"{np.sum(saved == 0):,} level", class_="quiet"),
    ]
    sides = [_side(name, comparison, "Mended", 1), _side(name, comparison, "Broken", -1)]
    return tag(
        "details",
        tag("summary", tag("b", isolated(name)), counts),
        tag("div", sides, class_="sides"),
        open="" if unfolded else None,
        class_="changes",
    )


def _side(name: str, comparison: Comparison, title: str, sign: int) -> Html:
    change = sign * comparison.errors_saved
    keys = list(comparison.baseline.utterances)
    chosen = [keys[i] for i in np.argsort(-change, kind="stable")[:SHOWN] if change[i] > 0]
    cards = [
        _card(key, name, comparison.baseline.utterances[key], comparison.system.utterances[key])
        for key in chosen
    ]
    return tag("div", tag("h4", title), cards or tag("p", "None.", class_="quiet"))


def _card(key: str, name: str, before: ScoredUtterance, after: ScoredUtterance) -> Html:
    # sclite may pick other alternatives of the reference for each system.
    first = before.steps() if before.ref == after.ref else align_words(after.ref, before.hyp)
    columns = (
        tag("div", tag("span", old.ref or new.ref, class_="word said"), _word(old), _word(new))
        for old, new in _columns(first, after.steps())
    )
    labels = tag("div", map(isolated, ("said", BASELINE, name)), class_="labels")
    errors = f"errors: {before.counts.errors} → {after.counts.errors}"
    return tag(
        "article",
        tag("header", isolated(key), tag("span", errors)),
        # The first letter of the words sets the direction; isolated labels have no say in it.
        tag("div", labels, tag("div", columns, class_="words"), class_="alignment", dir="auto"),
    )


def _word(step: Column) -> Content:
    text = "—" if step.edit is Edit.DELETION else step.hyp
    return tag("span", text, class_=f"word {_CLASSES[step.edit]}")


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
