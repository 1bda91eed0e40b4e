"""Decoding and rescoring whole tables of features."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.mismatch import check_alignment
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.stored import StoredParams
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import UtteranceError
from ivadapt.io.files.outputs import open_output
from ivadapt.io.kaldi.kinds import INT_VECTOR, LATTICE, MATRIX, POSTERIOR, Kind
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.search.decoder import PARTIAL, Decoder
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from ivadapt.search.words import check_words, choose_words
from ivadapt.tally import Tally

_SHARD_UTTERANCES = 20
_KINDS: dict[str, Kind[Any]] = {
    "alignments": INT_VECTOR,
    "lattices": LATTICE,
    "posteriors": POSTERIOR,
}


@dataclass(frozen=True)
class TableSearch:
    """What decoding and rescoring share. `outputs` maps the names in `_KINDS` to specifiers."""

    model: AcousticModel
    options: SearchOptions
    words: SymbolTable
    words_name: str
    feats_rspec: str
    outputs: Mapping[str, str] = field(default_factory=dict)
    stored: StoredParams | None = None

    def scores(self, key: str, feats: Floats, tally: Tally, pdfs: Ints | None = None) -> Scores:
        if self.stored is None:
            return GmmScores(self.model.gmm, feats)
        return self.stored.adapter.apply(self.stored.lookup(key, tally), feats, pdfs)

    def read_feats(self, entry: Entry) -> Floats:
        feats = read_entry(entry, MATRIX)
        dim = self.stored.adapter.input_dim if self.stored else None
        self.model.check_feats(entry.key, feats, self.feats_rspec, dim)
        return feats


class _Row(NamedTuple):
    key: str
    words: list[str]
    values: dict[str, Any]


def decode_table(search: TableSearch, decoder: Decoder, hyp: str, workers: Workers) -> None:
    with index_table(search.feats_rspec, MATRIX) as entries, _writing(search, hyp) as write:
        shards = split(entries, _SHARD_UTTERANCES)
        for result in workers.map(_decode_shard, (search, decoder), shards, "decoding"):
            write(*result)


def rescore_table(
    search: TableSearch, lattice_rspec: str, back_off: float, hyp: str, workers: Workers
) -> None:
    """Every utterance of the features gets a line; one without a lattice gets an empty one."""
    with ExitStack() as stack:
        lattices = {e.key: e for e in stack.enter_context(index_table(lattice_rspec, LATTICE))}
        feats = {e.key: e for e in stack.enter_context(index_table(search.feats_rspec, MATRIX))}
        write = stack.enter_context(_writing(search, hyp))
        items = [(key, feats.get(key), lattices.get(key)) for key in {**feats, **lattices}]
        shards = split(items, _SHARD_UTTERANCES)
        for result in workers.map(
            _rescore_shard, (search, lattice_rspec, back_off), shards, "rescoring"
        ):
            write(*result)


@contextmanager
def _writing(search: TableSearch, hyp: str) -> Iterator[Any]:
    total = Tally()
    with ExitStack() as stack:
        text = stack.enter_context(open_output(hyp))
        writers = {
            name: stack.enter_context(TableWriter(wspec, _KINDS[name]))
            for name, wspec in search.outputs.items()
        }

        def write(rows: list[_Row], tally: Tally) -> None:
            nonlocal total
            total += tally
            for key, words, values in rows:
                text.write((" ".join([key, *words]) + "\n").encode())
                for name, value in values.items():
                    writers[name].write(key, value)

        yield write
        total.finish(search.feats_rspec)
        text.flush()
        for writer in writers.values():
            writer.flush()


def _row(search: TableSearch, key: str, lattice: SortedLattice) -> _Row:
    options = search.options
    makers: dict[str, Callable[[], object]] = {
        "alignments": lambda: lattice.best_path(options).alignment,
        "lattices": lambda: lattice.arcs,
        "posteriors": lambda: lattice.posteriors(options),
    }
    words = [search.words.symbols[word] for word in choose_words(lattice, options).tolist()]
    return _Row(key, words, {name: makers[name]() for name in search.outputs})


def _decode_shard(
    job: tuple[TableSearch, Decoder], entries: list[Entry]
) -> tuple[list[_Row], Tally]:
    search, decoder = job
    needs_lattice = search.options.mbr or search.outputs.keys() - {"alignments"}
    tally, rows = Tally(), []
    for entry in entries:
        row = _Row(entry.key, [], {})
        with tally.attempt(entry.key):
            if (feats := search.read_feats(entry)).size == 0:
                tally.warn(entry.key, "it is shorter than one frame, so it has no words")
            else:
                scores = search.scores(entry.key, feats, tally)
                decoded = decoder.decode(
                    scores, search.options.lattice_beam if needs_lattice else 0
                )
                if not decoded.complete:
                    tally.warn(entry.key, PARTIAL)
                row = _row(search, entry.key, decoded.lattice)
        rows.append(row)
    return rows, tally


def _rescore_shard(
    job: tuple[TableSearch, str, float], items: list[tuple[str, Entry | None, Entry | None]]
) -> tuple[list[_Row], Tally]:
    search, lattice_rspec, back_off = job
    tally, rows = Tally(), []
    for key, feats_entry, lattice_entry in items:
        row = _Row(key, [], {})
        if feats_entry and not lattice_entry:
            tally.warn(key, f"it is not in {lattice_rspec}, so it has no words")
        else:
            with tally.attempt(key):
                if not (feats_entry and lattice_entry):
                    raise UtteranceError(f"it is not in {search.feats_rspec}")
                arcs, source = read_entry(lattice_entry, LATTICE), f"{lattice_rspec}: {key}"
                search.model.check_transition_ids(arcs.transition_ids, source, lowest=0)
                check_words(arcs.words, search.words, source, search.words_name)
                lattice = SortedLattice.sort(arcs, search.model.transitions.pdfs)
                feats, pdfs = search.read_feats(feats_entry), np.unique(lattice.pairs.pdfs)
                if not tally.done:  # one lattice of a shard shows whose they all are
                    path = lattice.best_path(search.options)
                    check_alignment(search.model, path.alignment, source)
                scores = search.scores(key, feats, tally, pdfs)
                row = _row(search, key, lattice.rescored(scores, back_off))
        rows.append(row)
    return rows, tally
