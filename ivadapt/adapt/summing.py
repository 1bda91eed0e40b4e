"""Joining tables of sparse statistics, by key or by speaker."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

import numpy as np

from ivadapt.adapt.stats import SparseStats, check_stats_matrix
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.tally import Tally

_ADDED_AT_ONCE = 32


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
    """A job may hold only some speakers, so only an entry without a speaker is a loss."""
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
