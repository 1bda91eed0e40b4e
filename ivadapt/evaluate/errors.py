"""Edit distance between two word sequences, counted as Kaldi counts it."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import kaldialign

_GAP = ""


@dataclass(frozen=True)
class ErrorCounts:
    """`words` is the length of the reference. Counts add up, starting from `ErrorCounts()`."""

    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0

    @property
    def errors(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def rate(self) -> float:
        """Errors per hundred reference words; infinite for insertions against no words."""
        if self.words == 0:
            return math.inf if self.errors else 0.0
        return 100 * self.errors / self.words

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(
            self.words + other.words,
            self.insertions + other.insertions,
            self.deletions + other.deletions,
            self.substitutions + other.substitutions,
        )


class Edit(StrEnum):
    CORRECT = "C"
    SUBSTITUTION = "S"
    DELETION = "D"
    INSERTION = "I"


class Column(NamedTuple):
    """One column of an alignment. An absent word is the empty string."""

    edit: Edit
    ref: str
    hyp: str


def count_errors(ref: list[str], hyp: list[str]) -> ErrorCounts:
    """The fewest edits that turn `ref` into `hyp`, split by kind as in Kaldi's compute-wer."""
    if not ref:
        return ErrorCounts(insertions=len(hyp))
    counts = kaldialign.edit_distance(ref, hyp)
    return ErrorCounts(len(ref), counts["ins"], counts["del"], counts["sub"])


def align_words(ref: list[str], hyp: list[str]) -> list[Column]:
    """A cheapest alignment. Its total is `count_errors`'; among ties its kinds may differ."""
    return [Column(_edit(*pair), *pair) for pair in kaldialign.align(ref, hyp, _GAP)]


def _edit(ref: str, hyp: str) -> Edit:
    if ref == _GAP:
        return Edit.INSERTION
    if hyp == _GAP:
        return Edit.DELETION
    return Edit.CORRECT if ref == hyp else Edit.SUBSTITUTION
