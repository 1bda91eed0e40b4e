"""The training speakers' statistics, streamed one speaker at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.stats import SparseStats
from ivadapt.errors import IvadaptError
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

# A speaker's frames are held only this many utterances at a time.
_POOLED_UTTERANCES = 100


@dataclass
class Speakers:
    """Yields each speaker's name and statistics, and may be iterated more than once.

    The first sweep accounts for every utterance.
    """

    reader: EvidenceReader
    shards: list[list[Unit]]
    workers: Workers
    tally: Tally | None

    def __iter__(self) -> Iterator[tuple[str, SparseStats]]:
        tally, self.tally, found = self.tally, None, False
        for stats, part in self.workers.map(_shard_stats, self.reader, self.shards, "speakers"):
            if tally is not None:
                tally += part
            found |= bool(stats)
            yield from stats.items()
        if tally is not None:
            tally.finish(self.reader.feats_rspec)
        if not found:
            raise IvadaptError(
                f"{self.reader.states_rspec}: no speaker has a frame that is not silence; "
                "check --silence-phones"
            )


@contextmanager
def open_speakers(tables: EvidenceTables, workers: Workers) -> Iterator[Speakers]:
    if tables.spk2utt is None:
        raise IvadaptError("these models are learnt speaker by speaker; give --spk2utt")
    tally = Tally()
    with tables.open(tally) as (reader, shards):
        yield Speakers(reader, shards, workers, tally)


def _shard_stats(reader: EvidenceReader, units: list[Unit]) -> tuple[dict[str, SparseStats], Tally]:
    tally, found, gmm = Tally(), {}, reader.builder.model.gmm
    for unit in units:
        total: list[SparseStats] = []
        for entries in split(unit.entries, _POOLED_UTTERANCES):
            evidence = reader.read(Unit(unit.key, entries), tally)
            if evidence and evidence.count:
                part = SparseStats.of(evidence, gmm)
                total = [SparseStats.total([*total, part]) if total else part]
        if total:
            found[unit.key] = total[0]
    return found, tally
