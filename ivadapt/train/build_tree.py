"""Tying triphone states with a decision tree (Young, Odell and Woodland, 1994).

As in Kaldi, the leaf that gains most is always split next, and leaves of one root are then merged
again wherever that loses less than the weakest split gained.
"""

import heapq
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from ivadapt.acoustic.tree import (
    LEAF,
    MAX_DEPTH,
    PDF_CLASS,
    SPLIT,
    TABLE,
    ContextTree,
    Node,
    split_by_sets,
)
from ivadapt.arrays import Bools, Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.graph.lang import Lang
from ivadapt.train.tree_stats import CENTER, WIDTH, TreeStats, log_likelihood, sum_by_key

log = logging.getLogger(__name__)

RESTARTS = 10
EDGE = 0  # the "phone" beyond either end of an utterance
MIN_COUNT = 20.0
MIN_GAIN = 300.0
_MAX_QUESTIONS = MAX_DEPTH - 20  # on one path; the rest is for finding the root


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


@dataclass(frozen=True, eq=False)
class _Leaf:
    node: Node
    rows: Ints
    group: int  # leaves may merge within a group
    depth: int = 0


@dataclass(frozen=True, eq=False)
class _Split:
    gain: float
    key: int
    question: Bools


def build_tree(
    stats: TreeStats,
    lang: Lang,
    num_leaves: int,
    min_count: float = MIN_COUNT,
    min_gain: float = MIN_GAIN,
) -> tuple[ContextTree, Floats, Floats, Floats]:
    """A tree of about `num_leaves` pdfs or fewer, with their counts[P], sums[P, D], squares[P, D].

    A split must gain `min_gain` in log-likelihood, and leave `min_count` frames on each side.
    Every root keeps a pdf, so that of a phone which the data lacks has count 0.
    """
    if not len(stats.keys):
        raise IvadaptError("no frames were aligned, so no tree can be built; check the alignments")
    contexts = stats.contexts
    lang.topology.check_phones(np.unique(contexts[:, CENTER]).tolist(), "the alignments")
    root, growing, fixed = _plant_roots(contexts, lang)
    phones = phone_questions(stats, lang)
    questions = {PDF_CLASS: class_questions(lang)} | dict.fromkeys(range(WIDTH), phones)
    splitter = _Splitter(contexts, stats.moments, questions, min_count, min_gain)
    leaves, weakest_gain = splitter.grow(growing, num_leaves - len(fixed))
    moments = _number_pdfs(leaves + fixed, stats.moments, weakest_gain)
    gain = log_likelihood(moments).sum() - sum(
        log_likelihood(stats.moments[leaf.rows].sum(axis=0)) for leaf in growing + fixed
    )
    log.info(
        "tree: %d contexts in %d leaves, merged to %d pdfs; gain %.3f a frame",
        *(len(contexts), len(leaves + fixed), len(moments), gain / moments[:, 0].sum()),
    )
    sums, squares = np.hsplit(moments[:, 1:], 2)
    return ContextTree.from_root(WIDTH, CENTER, root), moments[:, 0], sums, squares


def _plant_roots(contexts: Ints, lang: Lang) -> tuple[Node, list[_Leaf], list[_Leaf]]:
    """The top of the tree, the leaves that may be split, and those that may not."""
    nodes = []
    growing: list[_Leaf] = []
    fixed: list[_Leaf] = []
    groups = count()
    for root in lang.roots:
        rows = np.flatnonzero(np.isin(contexts[:, CENTER], root.phones))
        classes = range(max(map(lang.topology.num_classes, root.phones)))
        parts = [rows] if root.shared else [rows[contexts[rows, PDF_CLASS] == c] for c in classes]
        leaves = [_Leaf(Node(LEAF), part, next(groups)) for part in parts]
        children = [leaf.node for leaf in leaves]
        nodes.append(children[0] if root.shared else Node(TABLE, PDF_CLASS, children=children))
        (growing if root.split else fixed).extend(leaves)
        if not len(rows) and root.phones[0] not in lang.silence_phones:
            name = lang.phones.symbols.get(root.phones[0], root.phones[0])
            log.warning("phone %s never occurs in the alignments, so it cannot be trained", name)
    return split_by_sets(CENTER, [root.phones for root in lang.roots], nodes), growing, fixed


@dataclass(frozen=True, eq=False)
class _Splitter:
    contexts: Ints  # a key is a column; PDF_CLASS, being -1, is the last
    moments: Floats
    questions: dict[int, Bools]
    min_count: float
    min_gain: float

    def grow(self, roots: list[_Leaf], num_leaves: int) -> tuple[list[_Leaf], float]:
        """Split until there are `num_leaves`; return them and the gain of the weakest split."""
        queue: list[tuple[float, int, _Leaf, _Split]] = []
        finished: list[_Leaf] = []
        arrivals, gains = count(), []

        def enqueue(leaf: _Leaf) -> None:
            split = self._best_split(leaf)
            if split is None:
                finished.append(leaf)
            else:
                heapq.heappush(queue, (-split.gain, next(arrivals), leaf, split))

        for leaf in roots:
            enqueue(leaf)
        while queue and len(queue) + len(finished) < num_leaves:
            _, _, leaf, split = heapq.heappop(queue)
            gains.append(split.gain)
            node, answers = leaf.node, split.question[self.contexts[leaf.rows, split.key]]
            node.kind, node.key, node.values = (
                SPLIT,
                split.key,
                np.flatnonzero(split.question).tolist(),
            )
            node.children = [Node(LEAF), Node(LEAF)]
            for child, rows in zip(
                node.children, (leaf.rows[answers], leaf.rows[~answers]), strict=True
            ):
                enqueue(_Leaf(child, rows, leaf.group, leaf.depth + 1))
        return finished + [leaf for _, _, leaf, _ in queue], min(gains, default=0.0)

    def _best_split(self, leaf: _Leaf) -> _Split | None:
        if len(leaf.rows) < 2 or leaf.depth >= _MAX_QUESTIONS:
            return None
        moments = self.moments[leaf.rows]
        total = moments.sum(axis=0)
        unsplit, least = log_likelihood(total), max(self.min_count, 0.5)
        best = None
        for key, questions in self.questions.items():
            values, by_value = sum_by_key(self.contexts[leaf.rows, key], moments)
            answers = questions[:, values].astype(np.float64)
            counts = answers @ by_value[:, 0]
            usable = np.flatnonzero((counts >= least) & (total[0] - counts >= least))
            if len(usable):
                yes = answers[usable] @ by_value
                gains = np.round(log_likelihood(yes) + log_likelihood(total - yes) - unsplit, 4)
                winner = gains.argmax()
                if gains[winner] > (best.gain if best else self.min_gain):
                    best = _Split(float(gains[winner]), key, questions[usable[winner]])
        return best


def _number_pdfs(leaves: list[_Leaf], moments: Floats, max_loss: float) -> Floats:
    """Give each leaf its pdf, shared where leaves merge, and return the pdfs' moments."""
    groups: dict[int, list[_Leaf]] = {}
    for leaf in leaves:
        groups.setdefault(leaf.group, []).append(leaf)
    pdfs: list[Floats] = []
    for _, members in sorted(groups.items()):
        points = np.array([moments[leaf.rows].sum(axis=0) for leaf in members])
        # The margin keeps rounding from undoing the weakest split itself.
        clusters = _merge(points, max_loss - 1e-3)
        for leaf, cluster in zip(members, clusters.tolist(), strict=True):
            leaf.node.key = len(pdfs) + cluster
        pdfs.extend(sum_by_key(clusters, points)[1])
    return np.array(pdfs)


def _merge(points: Floats, max_loss: float) -> Ints:
    """Each point's cluster, after joining the closest two while that loses under `max_loss`."""
    points, scores = points.copy(), log_likelihood(points)
    clusters = np.arange(len(points))

    def losses_of(index: int) -> Floats:
        losses = scores[index] + scores - log_likelihood(points[index] + points)
        losses[index] = np.inf
        return np.asarray(losses)

    losses = np.array([losses_of(index) for index in range(len(points))])
    while losses.min() < max_loss:
        kept, gone = divmod(int(losses.argmin()), len(points))
        clusters[clusters == gone] = kept
        points[kept] += points[gone]
        scores[kept], scores[gone] = log_likelihood(points[kept]), np.inf
        losses[kept] = losses[:, kept] = losses_of(kept)
        losses[gone] = losses[:, gone] = np.inf
    return np.unique(clusters, return_inverse=True)[1]
