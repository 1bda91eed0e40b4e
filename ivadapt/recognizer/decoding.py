"""Tables of features, and of lattices to rescore, fed to the pipeline."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from ivadapt.acoustic.alignment import check_alignment
from ivadapt.adapt.adapter import Unadapted
from ivadapt.adapt.options import AdaptationOptions
from ivadapt.adapt.stored import StoredParams, open_params
from ivadapt.errors import UtteranceError
from ivadapt.io.files.outputs import open_output
from ivadapt.io.kaldi.kinds import INT_VECTOR, LATTICE, MATRIX, POSTERIOR, Kind
from ivadapt.io.kaldi.lattice import CompactLattice
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.parallel.workers import Workers
from ivadapt.recognizer.pipeline import TOO_SHORT, Hypothesis, Output, Pipeline
from ivadapt.recognizer.systems import Pass, StepOptions
from ivadapt.recognizer.transcript import Transcript, text_line
from ivadapt.search.decoder import Decoded
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.words import check_words
from ivadapt.tally import Tally

_SHARD_UTTERANCES = 20
_KINDS: dict[str, Kind[Any]] = {
    "alignments": INT_VECTOR,
    "lattices": LATTICE,
    "compact lattices": LATTICE,
    "posteriors": POSTERIOR,
}


class Tables(NamedTuple):
    """What a command reads and writes. `outputs` maps the names in `_KINDS` to specifiers."""

    feats: str
    words: str
    hyp: str
    outputs: Mapping[str, str]
    lattices: str | None = None


class _Job(NamedTuple):
    pipeline: Pipeline
    tables: Tables
    step: StepOptions
    stored: StoredParams


_Row = tuple[Transcript, dict[str, Any]]
_NO_WORDS: _Row = Transcript(), {}


def decode_table(
    pipeline: Pipeline,
    tables: Tables,
    adaptation: AdaptationOptions,
    workers: Workers,
    back_off: float = 0.0,
) -> None:
    """Search the graph, or else rescore `tables.lattices`. Every utterance gets a line of words."""
    search, tally = "rescore" if tables.lattices else "decode", Tally()
    with ExitStack() as stack:
        stored = stack.enter_context(open_params(adaptation, pipeline.model))
        stored = stored or StoredParams(Unadapted(pipeline.model), None, {}, {})
        lattices = {}
        if tables.lattices:
            lattices = {
                e.key: e for e in stack.enter_context(index_table(tables.lattices, LATTICE))
            }
        feats = {e.key: e for e in stack.enter_context(index_table(tables.feats, MATRIX))}
        text = stack.enter_context(open_output(tables.hyp))
        writers = {
            name: stack.enter_context(TableWriter(wspec, _KINDS[name]))
            for name, wspec in tables.outputs.items()
        }
        job = _Job(pipeline, tables, StepOptions(search=search, back_off=back_off), stored)
        entries = ((key, (feats.get(key), lattices.get(key))) for key in feats | lattices)
        label = "rescoring" if tables.lattices else "decoding"
        for key, (transcript, values) in workers.map_utterances(
            _recognize, job, entries, tally, label, _SHARD_UTTERANCES, _NO_WORDS
        ):
            text.write(text_line(key, transcript).encode())
            for name, value in values.items():
                writers[name].write(key, value)
        tally.finish(tables.feats)
        text.flush()
        for writer in writers.values():
            writer.flush()


def _recognize(job: _Job, entries: tuple[Entry | None, Entry | None], tally: Tally) -> _Row:
    (pipeline, tables, step, stored), (feats_entry, lattice_entry) = job, entries
    if feats_entry is None:
        raise UtteranceError(f"it is not in {tables.feats}")
    key, feats = feats_entry.key, read_entry(feats_entry, MATRIX)
    pipeline.model.check_feats(key, feats, tables.feats, stored.adapter.input_dim)
    if tables.lattices and lattice_entry is None:
        tally.warn(key, f"it is not in {tables.lattices}, so it has no words")
        tally.done -= 1  # with no lattice at all, the batch must fail
        return _NO_WORDS
    if feats.size == 0 and lattice_entry is None:
        tally.warn(key, TOO_SHORT)
        return _NO_WORDS
    # One lattice of a shard shows whose they all are.
    first_pass = _read_lattice(job, lattice_entry, check=not tally.done) if lattice_entry else None
    start = Hypothesis(feats, decoded=first_pass, given=[stored.lookup(key, tally)])
    output = Output.LATTICE if tables.outputs.keys() - {"alignments"} else Output.BEST_PATH
    [one] = pipeline.run([start], (Pass(step, stored.adapter),), output)
    if one.decoded is None:
        raise UtteranceError(one.fault)
    transcript, lattice = pipeline.outcome(one).transcript, one.decoded.lattice
    for remark in transcript.remarks:
        tally.warn(key, remark)
    makers: dict[str, Callable[[], object]] = {
        "alignments": lambda: lattice.best_path(pipeline.options).alignment,
        "lattices": lambda: lattice.arcs,
        "compact lattices": lambda: _compact(job, key, lattice, tally),
        "posteriors": lambda: lattice.posteriors(pipeline.options),
    }
    return transcript, {name: makers[name]() for name in tables.outputs}


def _compact(job: _Job, key: str, lattice: SortedLattice, tally: Tally) -> CompactLattice:
    from ivadapt.search.compact import determinize

    compact, beam = determinize(lattice, job.pipeline.options)
    if beam < job.pipeline.options.lattice_beam:
        tally.warn(key, f"its lattice grew too large, and was kept to a beam of {beam:.1f}")
    return compact


def _read_lattice(job: _Job, entry: Entry, check: bool) -> Decoded:
    arcs, model = read_entry(entry, LATTICE), job.pipeline.model
    source = f"{job.tables.lattices}: {entry.key}"
    model.check_transition_ids(arcs.transition_ids, source, lowest=0)
    check_words(arcs.words, job.pipeline.words, source, job.tables.words)
    lattice = SortedLattice.sort(arcs, model.transitions.pdfs)
    if check:
        check_alignment(model, lattice.best_path(job.pipeline.options).alignment, source)
    return Decoded(lattice, complete=True)
