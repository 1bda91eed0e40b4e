"""Evidence, statistics and estimates for whole tables."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ivadapt.acoustic.alignment import check_alignment
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate
from ivadapt.adapt.evidence import Evidence, EvidenceBuilder
from ivadapt.adapt.ivn.sniffers import LabelTables
from ivadapt.adapt.marks import mark
from ivadapt.adapt.options import SilenceOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX, POSTERIOR, Kind
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

_SHARD_UTTERANCES = 100


class Unit(NamedTuple):
    """An utterance or a speaker: its key, and the (features, states) entries of its utterances."""

    key: str
    entries: list[tuple[Entry, Entry]]


@dataclass(frozen=True)
class EvidenceReader:
    """Reads a unit's evidence, in any process."""

    builder: EvidenceBuilder
    states_kind: Kind[Any]
    feats_rspec: str
    states_rspec: str
    input_dim: int | None = None
    labels: LabelTables | None = None

    def read_all(
        self, units: list[Unit], tally: Tally | None = None
    ) -> Iterator[tuple[str, Evidence]]:
        """The key and evidence of each unit that has any. A later pass needs no `tally`."""
        for unit in units:
            if evidence := self.read(unit, tally or Tally()):
                yield unit.key, evidence

    def read(self, unit: Unit, tally: Tally) -> Evidence | None:
        """The unit's usable utterances, pooled; None if it has none."""
        parts = []
        for feats_entry, states_entry in unit.entries:
            with tally.attempt(feats_entry.key):
                feats = read_entry(feats_entry, MATRIX)
                self.builder.model.check_feats(
                    feats_entry.key, feats, self.feats_rspec, self.input_dim
                )
                states = read_entry(states_entry, self.states_kind)
                source = f"{self.states_rspec}: {states_entry.key}"
                if self.states_kind is INT_VECTOR:
                    check_alignment(self.builder.model, states, source)
                evidence = self.builder.build(feats, states, source)
                if self.labels:
                    labels = np.column_stack(self.labels.read(feats_entry.key, len(feats)))
                    evidence = replace(evidence, labels=labels)
                parts.append(evidence)
        return Evidence.pool(parts) if parts else None


@dataclass(frozen=True)
class EvidenceTables:
    """Features, and alignments or else posteriors, as a command's arguments name them."""

    model: AcousticModel
    feats_rspec: str
    states_rspec: str
    silence: SilenceOptions = SilenceOptions()  # noqa: RUF009
    spk2utt: Mapping[str, Sequence[str]] | None = None
    posteriors: bool = False
    labels: LabelTables | None = None

    def reader(self) -> EvidenceReader:
        kind: Kind[Any] = POSTERIOR if self.posteriors else INT_VECTOR
        builder = EvidenceBuilder(self.model, self.silence.phones, self.silence.weight)
        return EvidenceReader(
            builder, kind, self.feats_rspec, self.states_rspec, labels=self.labels
        )

    @contextmanager
    def open(
        self, tally: Tally, shard_utterances: int = _SHARD_UTTERANCES
    ) -> Iterator[tuple[EvidenceReader, list[list[Unit]]]]:
        """A reader and shards of units. Utterances that a table lacks are counted in `tally`."""
        reader = self.reader()
        kind = reader.states_kind
        with ExitStack() as stack:
            feats = {e.key: e for e in stack.enter_context(index_table(self.feats_rspec, MATRIX))}
            states = {e.key: e for e in stack.enter_context(index_table(self.states_rspec, kind))}
            groups = {key: [key] for key in feats} if self.spk2utt is None else self.spk2utt
            units = []
            for name, keys in groups.items():
                units.append(Unit(name, []))
                for key in keys:
                    if key in feats and key in states:
                        units[-1].entries.append((feats[key], states[key]))
                    else:
                        lacking = self.states_rspec if key in feats else self.feats_rspec
                        tally.skip(key, f"it is not in {lacking}")
            size = max(1, shard_utterances * len(units) // max(len(feats), 1))
            yield reader, split(units, size)


def write_stats(tables: EvidenceTables, wspec: str, workers: Workers) -> None:
    """Write each unit's sparse statistics."""
    tally = Tally()
    with tables.open(tally) as (reader, shards), TableWriter(wspec, MATRIX) as writer:
        for matrices in workers.map_tallied(_shard_stats, reader, shards, tally, "statistics"):
            for key, matrix in matrices.items():
                writer.write(key, matrix)
        tally.finish(tables.feats_rspec)


def _shard_stats(reader: EvidenceReader, units: list[Unit], tally: Tally) -> dict[str, Floats]:
    gmm, usable = reader.builder.model.gmm, reader.read_all(units, tally)
    return {key: SparseStats.of(evidence, gmm).to_matrix(gmm) for key, evidence in usable}


def write_estimates(
    tables: EvidenceTables, adapter: Adapter, code: str | None, wspec: str, workers: Workers
) -> None:
    """Write each unit's parameters, marked with the adapter's `code`, and log what they gain."""
    tally, gain, count, fallbacks = Tally(), 0.0, 0.0, 0
    with tables.open(tally) as (reader, shards), TableWriter(wspec, MATRIX) as writer:
        shared = replace(reader, input_dim=adapter.input_dim), adapter
        for rows in workers.map_tallied(_shard_estimates, shared, shards, tally, "adapting"):
            for key, estimate, frames in rows:
                writer.write(key, mark(key, estimate.params, code) if code else estimate.params)
                gain, count = gain + estimate.gain, count + frames
                fallbacks += estimate.fell_back
        tally.finish(tables.feats_rspec)
    log.info(
        "the auxiliary function gains %.4f a frame over %.0f frames; "
        "%d keys had too little evidence and stay unadapted",
        gain / max(count, 1), count, fallbacks,
    )  # fmt: skip


def _shard_estimates(
    shared: tuple[EvidenceReader, Adapter], units: list[Unit], tally: Tally
) -> list[tuple[str, Estimate, float]]:
    reader, adapter = shared
    usable = reader.read_all(units, tally)
    return [(key, adapter.estimate(evidence), evidence.count) for key, evidence in usable]
