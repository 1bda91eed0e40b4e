"""The rule that picks a model's default system from its errors on held-out speech."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ivadapt.evaluate.scores import Comparison, ScoredSet

BASELINE = "si"

_GAIN_PER_DOUBLING = 0.02  # the share of the errors that twice the cost must save
_RESCORING_COST = 0.5  # of a search


class Candidate(NamedTuple):
    """A system, its scores on the held-out utterances, and its cost in any positive unit."""

    name: str
    scores: ScoredSet
    cost: float


class Choice(NamedTuple):
    """The chosen system, why, the number of held-out words, and each candidate's errors."""

    name: str
    reason: str
    words: int
    errors: dict[str, int]


class Step(Protocol):
    """The settings of a system's step that decide its cost."""

    @property
    def search(self) -> str: ...
    @property
    def cycles(self) -> int: ...
    @property
    def rivals(self) -> int: ...


def search_cost(steps: Iterable[Step]) -> float:
    """A system's cost in searches of one utterance. Unlike CPU time, it is the same in each run."""
    return 1.0 + sum(
        step.cycles * (1.0 if step.search == "decode" else _RESCORING_COST)
        + step.rivals * _RESCORING_COST
        for step in steps
    )


def choose_system(
    candidates: Sequence[Candidate], default: str = BASELINE, standard_errors: float = 1.0
) -> Choice:
    """Return the cheapest candidate that the most accurate one does not clearly beat.

    This is the one-standard-error rule, on paired errors, so it serves a set of any size. Of
    candidates that cost the same, the one with fewer errors wins, and then the earlier one.
    `default` is returned if there are no held-out words. More `standard_errors` ask for more.
    """
    words = max((each.scores.total.words for each in candidates), default=0)
    errors = {each.name: each.scores.total.errors for each in candidates}
    if not words:
        return Choice(default, "it is the default, and no speech was held out", 0, errors)
    leader = min(candidates, key=lambda each: (errors[each.name], each.cost))
    close = [each for each in candidates if not _clearly_beats(leader, each, standard_errors)]
    chosen = min(close, key=lambda each: (each.cost, errors[each.name]))
    if chosen is leader:
        reason = f"it makes the fewest errors, {errors[chosen.name]} in {words} held-out words"
    else:
        reason = (
            f"it makes {errors[chosen.name]} errors in {words} held-out words, and the "
            f"{errors[leader.name]} of {leader.name} are too close to be worth more CPU time"
        )
    if BASELINE in errors and chosen.name != BASELINE:
        reason += f"; {BASELINE} makes {errors[BASELINE]}"
    return Choice(chosen.name, reason, words, errors)


def _clearly_beats(leader: Candidate, other: Candidate, standard_errors: float) -> bool:
    """Whether the errors that `leader` saves are more than chance, and pay for its extra cost."""
    saved = Comparison(other.scores, leader.scores).errors_saved
    chance = standard_errors * math.sqrt(np.square(saved).sum())
    price = _GAIN_PER_DOUBLING * other.scores.total.errors * math.log2(leader.cost / other.cost)
    return bool(saved.sum() > max(chance, price))
