"""Tables of features, and of lattices to rescore, fed to the pipeline."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple

from ivadapt.acoustic.alignment import check_alignment
from ivadapt.adapt.adapter import Unadapted
from ivadapt.adapt.options import AdaptationOptions
from ivadapt.adapt.stored import StoredParams, open_params
from ivadapt.errors import UtteranceError
from ivadapt.io.files.outputs import open_output
from ivadapt.io.kaldi.kinds import INT_VECTOR, LATTICE, MATRIX, POSTERIOR, Kind
from ivadapt.io.kaldi.lattice import CompactLattice
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.model.systems import Pass, StepOptions
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.passes import Hypothesis, Output, Utterance
from ivadapt.pipeline.pipeline import TOO_SHORT, Pipeline
from ivadapt.pipeline.transcript import Transcript, text_line
from ivadapt.search.decoder import Decoded
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from ivadapt.search.words import check_words
from ivadapt.tally import Tally

if TYPE_CHECKING:
    from ivadapt.search.lm_rescoring import LmRescorer

_SHARD_UTTERANCES = 20
_KINDS: dict[str, Kind[Any]] = {
    "alignments": INT_VECTOR,
    "lattices": LATTICE,
    "compact lattices": LATTICE,
    "posteriors": POSTERIOR,
}


class Tables(NamedTuple):
    """What a command reads and writes. `outputs` maps the names in `_KINDS` to specifiers.

    An input that the command does not take is empty.
    """

    feats: str
    words: str
    hyp: str
    outputs: Mapping[str, str]
    lattices: str = ""


class _Decoding(NamedTuple):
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
    kept_share: float = 0.0,
) -> None:
    """Search the graph, or else rescore `tables.lattices`. Every utterance gets a line of words."""
    search = "rescore" if tables.lattices else "decode"
    with ExitStack() as stack:
        stored = stack.enter_context(open_params(adaptation, pipeline.model))
        stored = stored or StoredParams(Unadapted(pipeline.model), None, {}, {})
        lattices = {}
        if tables.lattices:
            lattices = {
                e.key: e for e in stack.enter_context(index_table(tables.lattices, LATTICE))
            }
        feats = {e.key: e for e in stack.enter_context(index_table(tables.feats, MATRIX))}
        decoding = _Decoding(
            pipeline, tables, StepOptions(search=search, back_off=kept_share), stored
        )
        entries = ((key, (feats.get(key), lattices.get(key))) for key in feats | lattices)
        _write_rows(_recognize, decoding, entries, tables, workers)


def rescore_lm_table(
    pipeline: Pipeline, tables: Tables, old_lm: str, new_lm: str, workers: Workers
) -> None:
    """Give `tables.lattices` the costs of another language model."""
    from ivadapt.graph.language_model import read_ngrams
    from ivadapt.search.lm_rescoring import LmRescorer

    with index_table(tables.lattices, LATTICE) as entries:
        rescorer = LmRescorer(*read_ngrams((old_lm, new_lm), pipeline.words, tables.words))
        shared = pipeline, tables, rescorer
        _write_rows(_rescore_lm, shared, ((e.key, e) for e in entries), tables, workers)


def _write_rows(
    function: Callable[..., _Row],
    shared: object,
    entries: Iterable[tuple[str, object]],
    tables: Tables,
    workers: Workers,
) -> None:
    label, tally = "rescoring" if tables.lattices else "decoding", Tally()
    with ExitStack() as stack:
        text = stack.enter_context(open_output(tables.hyp))
        writers = {
            name: stack.enter_context(TableWriter(wspec, _KINDS[name]))
            for name, wspec in tables.outputs.items()
        }
        for key, (transcript, values) in workers.map_utterances(
            function, shared, entries, tally, label, _SHARD_UTTERANCES, _NO_WORDS
        ):
            text.write(text_line(key, transcript).encode())
            for name, value in values.items():
                writers[name].write(key, value)
        tally.finish(tables.feats or tables.lattices)
        text.flush()
        for writer in writers.values():
            writer.flush()


def _recognize(
    decoding: _Decoding, entries: tuple[Entry | None, Entry | None], tally: Tally
) -> _Row:
    (pipeline, tables, step, stored), (feats_entry, lattice_entry) = decoding, entries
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
    utterance = Utterance(feats, given=(stored.lookup(key, tally),))
    output = Output.LATTICE if tables.outputs.keys() - {"alignments"} else Output.BEST_PATH
    plan = pipeline.plan([Pass(step, stored.adapter_for(key, len(feats)))], output, estimate=False)
    if lattice_entry:
        lattice = _read_lattice(pipeline, tables, lattice_entry, tally)
        first = pipeline.searched(utterance, Decoded(lattice, complete=True))
    else:
        first = pipeline.first_pass(utterance, plan.first)
    [hypothesis] = pipeline.adapt([first], plan)
    return _row(pipeline, tables, key, hypothesis, tally)


def _rescore_lm(shared: tuple[Pipeline, Tables, "LmRescorer"], entry: Entry, tally: Tally) -> _Row:
    pipeline, tables, rescorer = shared
    given = _read_lattice(pipeline, tables, entry, tally)
    lattice, remarks = rescorer.rescore(given, pipeline.options)
    hypothesis = pipeline.searched(Utterance(remarks=remarks), Decoded(lattice, complete=True))
    return _row(pipeline, tables, entry.key, hypothesis, tally)


def _row(
    pipeline: Pipeline, tables: Tables, key: str, hypothesis: Hypothesis, tally: Tally
) -> _Row:
    transcript = pipeline.answer(hypothesis)
    assert hypothesis.decoded
    lattice = hypothesis.decoded.lattice
    for remark in transcript.remarks:
        tally.warn(key, remark)
    makers: dict[str, Callable[[], object]] = {
        "alignments": lambda: lattice.best_path(pipeline.options).alignment,
        "lattices": lambda: lattice.arcs,
        "compact lattices": lambda: _compact(lattice, pipeline.options, key, tally),
        "posteriors": lambda: lattice.posteriors(pipeline.options),
    }
    return transcript, {name: makers[name]() for name in tables.outputs}


def _compact(
    lattice: SortedLattice, options: SearchOptions, key: str, tally: Tally
) -> CompactLattice:
    from ivadapt.search.compact import determinize

    compact, beam = determinize(lattice, options, options.lattice_beam)
    if beam < options.lattice_beam:
        tally.warn(key, f"its lattice grew too large, and was kept to a beam of {beam:.1f}")
    return compact


def _read_lattice(pipeline: Pipeline, tables: Tables, entry: Entry, tally: Tally) -> SortedLattice:
    arcs, model = read_entry(entry, LATTICE), pipeline.model
    source = f"{tables.lattices}: {entry.key}"
    model.check_transition_ids(arcs.transition_ids, source, lowest=0)
    check_words(arcs.words, pipeline.words, source, tables.words)
    lattice = SortedLattice.sort(arcs, model.transitions.pdfs)
    if not tally.done:  # one lattice of a shard shows whose they all are
        check_alignment(model, lattice.best_path(pipeline.options).alignment, source)
    return lattice
