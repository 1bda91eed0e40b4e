"""Gaussian statistics of each pdf-class of each triphone, from which the tree is built."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ivadapt.acoustic.alignment import phone_segments, phone_windows
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.arrays import Floats, Ints
from ivadapt.jit import kernel
from ivadapt.train.shards import joined_blocks

WIDTH, CENTER = 3, 1
VARIANCE_FLOOR = 0.01
_SHIFTS = np.array([45, 30, 15, 0])  # a phone id or a pdf-class fits in 15 bits


@dataclass(eq=False)
class TreeStats:
    """Additive. A row of `moments` is [count, sums (D), sums of squares (D)] for one context."""

    keys: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    moments: Floats = field(default_factory=lambda: np.zeros((0, 1)))

    @property
    def contexts(self) -> Ints:
        """int[n, 4]: left phone, phone, right phone, pdf-class. Silence has neighbours 0."""
        return np.asarray((self.keys[:, None] >> _SHIFTS) & (2**15 - 1))

    def accumulate(
        self,
        transitions: TransitionModel,
        alignments: Sequence[Ints],
        feats: Sequence[Floats],
        silence_phones: Iterable[int],
    ) -> None:
        """Add utterances: an alignment int[T] and features float[T, D] for each."""
        if [len(alignment) for alignment in alignments] != [len(matrix) for matrix in feats]:
            raise ValueError("each alignment must be as long as its features")
        if not any(map(len, alignments)):
            return
        segments = [phone_segments(transitions, alignment) for alignment in alignments]
        windows = np.concatenate(
            [phone_windows(phones, WIDTH, CENTER) for phones, _, _ in segments]
        )
        windows[np.isin(windows[:, CENTER], list(silence_phones)), ::2] = 0
        lengths = np.concatenate([lengths for _, _, lengths in segments])
        ids = np.concatenate(alignments)
        classes = transitions.topology.classes[
            transitions.phones[ids], transitions.hmm_states[ids], transitions.is_self_loop[ids] * 1
        ]
        keys = np.repeat((windows << _SHIFTS[:WIDTH]).sum(axis=1), lengths) + classes
        distinct, places = np.unique(keys, return_inverse=True)
        moments = np.zeros((len(distinct), 2 * max(matrix.shape[1] for matrix in feats) + 1))
        for block, frames in joined_blocks(feats, len(keys)):
            precise = frames.astype(np.float64)
            rows = np.column_stack([np.ones(len(frames)), precise, precise**2])
            _add_rows(rows, places[block], moments)
        self += TreeStats(distinct, moments)

    def __iadd__(self, other: "TreeStats") -> "TreeStats":
        if not len(other.keys):
            return self
        keys = np.union1d(self.keys, other.keys)
        moments = np.zeros((len(keys), other.moments.shape[1]))
        moments[np.searchsorted(keys, self.keys)] = self.moments
        moments[np.searchsorted(keys, other.keys)] += other.moments
        self.keys, self.moments = keys, moments
        return self


def sum_by_key(keys: Ints, rows: Floats) -> tuple[Ints, Floats]:
    """The distinct keys in order, and the sum of each one's rows."""
    if len(keys) != len(rows):
        raise ValueError(f"expected {len(keys)} rows, found {len(rows)}")
    distinct, places = np.unique(keys, return_inverse=True)
    sums = np.zeros((len(distinct), rows.shape[1]))
    _add_rows(rows, places, sums)
    return distinct, sums


@kernel
def _add_rows(rows: Floats, places: Ints, sums: Floats) -> None:
    """sums[places[i]] += rows[i], for rows [N, D] in double precision."""
    for row, place in enumerate(places):
        for column in range(rows.shape[1]):
            sums[place, column] += rows[row, column]


def log_likelihood(moments: Floats) -> Floats:
    """For each row, the log-likelihood of its frames under their own diagonal Gaussian.

    A constant for each frame is left out. A row without frames gives 0.
    """
    dim = moments.shape[-1] // 2
    counts = moments[..., 0]
    averages = moments[..., 1:] / np.maximum(counts, 1e-10)[..., None]
    variances = averages[..., dim:] - averages[..., :dim] ** 2
    floored = np.maximum(variances, VARIANCE_FLOOR)
    return np.asarray(-0.5 * counts * (variances / floored + np.log(floored)).sum(axis=-1))
