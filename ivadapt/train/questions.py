"""The questions that the tree may ask: sets of phones that sound alike, and sets of pdf-classes."""

from collections.abc import Iterator

import numpy as np

from ivadapt.arrays import Bools, Floats, Ints
from ivadapt.graph.lang import Lang
from ivadapt.train.tree_stats import CENTER, TreeStats, log_likelihood

RESTARTS = 10
EDGE = 0  # the "phone" beyond either end of an utterance


def phone_questions(stats: TreeStats, lang: Lang) -> Bools:
    """bool[question, phone]: each cluster of a top-down clustering, and the lang's own questions.

    The edge of an utterance answers as silence does, so that an edge that training never saw
    beside some phone gets a sensible pdf. One more question tells the two apart.
    """
    moments = _middle_state_moments(stats, lang)
    clusters = [
        [phone for index in members for phone in lang.phone_sets[index]]
        for members in _cluster(moments, np.arange(len(moments)), np.random.default_rng(0))
    ]
    sets = [*clusters, *map(list, lang.extra_questions), [EDGE]]
    questions = np.zeros((len(sets), lang.topology.phones[-1] + 1), bool)
    for question, phones in zip(questions, sets, strict=True):
        question[phones] = True
    questions[:, EDGE] |= questions[:, lang.optional_silence]
    # Of two questions that part the seen contexts alike, the first wins: let it be the smaller.
    questions = np.unique(questions, axis=0)
    return questions[np.argsort(questions.sum(axis=1), kind="stable")]


def class_questions(lang: Lang) -> Bools:
    """bool[question, pdf-class]: "is it one of the first n?", for each n."""
    num_classes = int(lang.topology.classes.max()) + 1
    return np.tri(num_classes - 1, num_classes, dtype=bool)


def _middle_state_moments(stats: TreeStats, lang: Lang) -> Floats:
    """For each phone set, the statistics of pdf-class 1, which neighbours colour least."""
    set_of = np.zeros(lang.topology.phones[-1] + 1, np.int64)
    for index, phones in enumerate(lang.phone_sets):
        set_of[list(phones)] = index
    phones_seen, classes = stats.contexts[:, CENTER], stats.contexts[:, -1]
    middle = classes == np.minimum(1, lang.topology.classes.max(axis=(1, 2)))[phones_seen]
    moments = np.zeros((len(lang.phone_sets), stats.moments.shape[1]))
    np.add.at(moments, set_of[phones_seen[middle]], stats.moments[middle])
    return moments


def _cluster(moments: Floats, members: Ints, generator: np.random.Generator) -> Iterator[Ints]:
    """Every cluster below `members` in a binary clustering, down to the single points."""
    pending = [members]
    while pending:
        members = pending.pop()
        if len(members) > 1:
            tries = [_bisect(moments[members], generator) for _ in range(RESTARTS)]
            _, side = max(tries, key=lambda attempt: attempt[0])
            halves = members[side], members[~side]
            yield from halves
            pending += halves


def _bisect(points: Floats, generator: np.random.Generator) -> tuple[float, Bools]:
    """From a random start, move the point that gains most to the other side until none gains."""
    side = generator.permutation(len(points)) % 2 == 0
    total = points.sum(axis=0)
    while True:
        first = points[side].sum(axis=0)
        score = float(log_likelihood(first) + log_likelihood(total - first))
        moved = first + np.where(side[:, None], -points, points)
        scores = log_likelihood(moved) + log_likelihood(total - moved)
        scores[np.where(side, side.sum(), (~side).sum()) == 1] = -np.inf  # keep both sides
        best = scores.argmax()
        if not scores[best] > score + 1e-9 * abs(score) + 1e-6:
            return score, side
        side[best] = not side[best]
