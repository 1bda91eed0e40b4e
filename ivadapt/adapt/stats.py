"""Sufficient statistics of the Gaussians that an utterance visits, and joining tables of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors, weighted_sums
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError, check_version
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.tally import Tally

VERSION = 1
_ADDED_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class SparseStats:
    """For n ascending Gaussians: counts [n], and sums [n, D] of frames minus the mean."""

    gaussians: Ints
    counts: Floats
    sums: Floats

    @classmethod
    def of(
        cls, evidence: Evidence, gmm: GmmSet, posteriors: GaussianPosteriors | None = None
    ) -> "SparseStats":
        """Statistics centred on `gmm`, whose own posteriors are used unless others are given."""
        posteriors = posteriors or evidence.under(gmm)
        gaussians, bins = posteriors.visited(gmm.num_gaussians)
        sums = weighted_sums(
            evidence.feats, posteriors.frames, bins, posteriors.weights, len(gaussians)
        )
        counts = np.bincount(bins, posteriors.weights, len(gaussians)).astype(np.float64)
        return cls(gaussians, counts, sums - counts[:, None] * gmm.means[gaussians])

    @classmethod
    def total(cls, parts: Sequence["SparseStats"]) -> "SparseStats":
        gaussians, rows = np.unique(
            np.concatenate([p.gaussians for p in parts]), return_inverse=True
        )
        sums = np.zeros((len(gaussians), parts[0].sums.shape[1]))
        np.add.at(sums, rows, np.concatenate([part.sums for part in parts]))
        counts = np.bincount(rows, np.concatenate([p.counts for p in parts]), len(gaussians))
        return cls(gaussians, counts.astype(np.float64), sums)

    def to_matrix(self, gmm: GmmSet) -> Floats:
        """A header row [-version, two numbers that identify `gmm`, 0...], then a row a Gaussian.

        Each of those is [index, count, centred sum].
        """
        return self.under_header(np.pad([-VERSION, *_model_code(gmm)], (0, gmm.dim - 1)))

    def under_header(self, header: Floats) -> Floats:
        matrix = np.empty((len(self.gaussians) + 1, len(header)), np.float32)
        matrix[0] = header
        matrix[1:, 0], matrix[1:, 1], matrix[1:, 2:] = self.gaussians, self.counts, self.sums
        return matrix

    @classmethod
    def from_matrix(cls, matrix: Floats, gmm: GmmSet, source: str, model: str) -> "SparseStats":
        """Read an entry of `source`, which must have been accumulated under `gmm`, from `model`."""
        check_stats_matrix(matrix, source)
        if matrix.shape[1] != gmm.dim + 2 or tuple(matrix[0, 1:3]) != _model_code(gmm):
            found = "".join(f"{int(code):05x}" for code in matrix[0, 1:3])
            raise IvadaptError(
                f"{source} belongs to a model with fingerprint {found}, but {model} has "
                f"{gmm.fingerprint[:10]}; run acc-stats with this model"
            )
        return cls.from_rows(matrix[1:], source, gmm.num_gaussians)

    @classmethod
    def from_rows(cls, rows: Floats, source: str, num_gaussians: int = 2**24) -> "SparseStats":
        """The rows under a header. Single precision holds indices up to the default size."""
        ids, counts = rows[:, 0], rows[:, 1]
        in_order = (np.diff(ids, prepend=-1, append=num_gaussians) >= 1).all()
        if not (np.isfinite(rows).all() and in_order and (counts >= 0).all()):
            raise UtteranceError(f"its statistics in {source} are damaged; accumulate them again")
        return cls(ids.astype(np.int64), counts, rows[:, 2:])


def check_stats_matrix(matrix: Floats, source: str) -> None:
    if not is_stats_matrix(matrix):
        raise IvadaptError(f"{source}: these are not statistics; write them with acc-stats")
    check_version(source, "statistics", -matrix[0, 0], VERSION)


def is_stats_matrix(matrix: Floats) -> bool:
    if matrix.ndim != 2 or len(matrix) < 1 or matrix.shape[1] < 3:
        return False
    header = matrix[0]
    return bool(
        np.isfinite(header).all()
        and header[0] <= -1
        and not (header % 1).any()
        and not header[3:].any()
    )


def _model_code(gmm: GmmSet) -> tuple[int, int]:
    """Two pieces of the fingerprint, each small enough to survive a text archive."""
    return int(gmm.fingerprint[:5], 16), int(gmm.fingerprint[5:10], 16)


class _Reader:
    """Reads entries, which must all have the first one's header and so its model."""

    def __init__(self) -> None:
        self.header: Floats = np.zeros(0)
        self._first = ""

    def read(self, entry: Entry) -> SparseStats:
        matrix, source = read_entry(entry, MATRIX), f"{entry.source}: {entry.key}"
        check_stats_matrix(matrix, source)
        if not self._first:
            self.header, self._first = matrix[0].copy(), source
        if not np.array_equal(matrix[0], self.header):
            raise IvadaptError(
                f"{source} and {self._first} belong to different models; "
                "run acc-stats with one model for all"
            )
        return SparseStats.from_rows(matrix[1:], source)


def sum_tables(
    rspecs: Sequence[str], wspec: str, spk2utt: Mapping[str, Sequence[str]] | None = None
) -> None:
    """Write one entry for each key, in order of first appearance, or one for each speaker."""
    tally, reader = Tally(), _Reader()
    with ExitStack() as stack:
        groups: dict[str, list[Entry]] = defaultdict(list)
        for rspec in rspecs:
            for entry in stack.enter_context(index_table(rspec, MATRIX)):
                groups[entry.key].append(entry)
        if spk2utt is not None:
            groups = _by_speaker(groups, spk2utt, tally)
        writer = stack.enter_context(TableWriter(wspec, MATRIX))
        for key, entries in groups.items():
            if total := _total(reader, entries, tally):
                writer.write(key, total.under_header(reader.header))
        tally.finish(rspecs[0] + (f" and {len(rspecs) - 1} more" if rspecs[1:] else ""))


def _by_speaker(
    entries: dict[str, list[Entry]], spk2utt: Mapping[str, Sequence[str]], tally: Tally
) -> dict[str, list[Entry]]:
    """Group entries by speaker. One with no speaker is skipped; a speaker may have none."""
    groups = {
        speaker: [entry for key in keys for entry in entries.pop(key, [])]
        for speaker, keys in spk2utt.items()
    }
    for key in entries:
        tally.skip(key, "--spk2utt gives it no speaker")
    return groups


def _total(reader: _Reader, entries: list[Entry], tally: Tally) -> SparseStats | None:
    parts: list[SparseStats] = []
    for entry in entries:
        with tally.attempt(entry.key):
            parts.append(reader.read(entry))
        if len(parts) > _ADDED_AT_ONCE:
            parts = [SparseStats.total(parts)]
    if len(parts) > 1:
        return SparseStats.total(parts)
    return parts[0] if parts else None
