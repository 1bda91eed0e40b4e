"""Forced alignment of a whole table of features."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.arrays import Ints
from ivadapt.errors import UtteranceError
from ivadapt.graph.lang import Lang
from ivadapt.graph.trained_phones import check_phones
from ivadapt.graph.training_graphs import TrainingGraphCompiler
from ivadapt.graph.unknown_words import report_unknown_words
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.io.text import read_transcripts
from ivadapt.parallel.workers import Workers
from ivadapt.search.aligner import Aligner
from ivadapt.search.options import AlignOptions
from ivadapt.tally import Tally

_SHARD_UTTERANCES = 200


class _AlignmentSetup(NamedTuple):
    lang: Lang
    compiler: TrainingGraphCompiler
    aligner: Aligner
    source: str


def align_table(
    lang: Lang,
    exp_dir: Path,
    text: str,
    feats_rspec: str,
    wspec: str,
    options: AlignOptions,
    workers: Workers,
) -> None:
    """Align model-ready features to their transcripts with the `final.mdl` and `tree` given."""
    model, tree = AcousticModel.read(exp_dir / "final.mdl"), ContextTree.read(exp_dir / "tree")
    check_phones(exp_dir, lang)
    transcripts = read_transcripts(text)
    compiler = TrainingGraphCompiler(lang, tree, model.transitions)
    setup, tally = _AlignmentSetup(lang, compiler, Aligner(model, options), feats_rspec), Tally()
    with index_table(feats_rspec, MATRIX) as entries, TableWriter(wspec, INT_VECTOR) as writer:
        utterances = {entry.key: (entry, transcripts.get(entry.key)) for entry in entries}
        spoken = (word for _, words in utterances.values() for word in words or ())
        report_unknown_words(spoken, lang.vocabulary, text)
        for key, alignment in workers.map_utterances(
            _align, setup, utterances.items(), tally, "aligning", _SHARD_UTTERANCES
        ):
            writer.write(key, alignment)
        tally.finish(feats_rspec)


def _align(setup: _AlignmentSetup, utterance: tuple[Entry, Sequence[str] | None], _: Tally) -> Ints:
    entry, words = utterance
    if words is None:
        raise UtteranceError("it has no transcript")
    feats = read_entry(entry, MATRIX)
    setup.aligner.model.check_feats(entry.key, feats, setup.source)
    return setup.aligner.align(setup.compiler.compile(setup.lang.word_ids(words)), feats)
