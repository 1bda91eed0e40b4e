"""Forced alignment of a whole table of features."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.arrays import Ints
from ivadapt.errors import UtteranceError
from ivadapt.graph.lang import Lang
from ivadapt.graph.training_graphs import TrainingGraphCompiler
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.search.aligner import Aligner
from ivadapt.search.options import AlignOptions
from ivadapt.tally import Tally

_SHARD_UTTERANCES = 200


class _Job(NamedTuple):
    lang: Lang
    compiler: TrainingGraphCompiler
    aligner: Aligner
    source: str


def align_table(
    lang: Lang,
    exp_dir: Path,
    transcripts: Mapping[str, Sequence[str]],
    feats_rspec: str,
    wspec: str,
    options: AlignOptions,
    workers: Workers,
) -> None:
    """Align model-ready features to their transcripts with the `final.mdl` and `tree` given."""
    model, tree = AcousticModel.read(exp_dir / "final.mdl"), ContextTree.read(exp_dir / "tree")
    compiler = TrainingGraphCompiler(lang, tree, model.transitions)
    job, tally = _Job(lang, compiler, Aligner(model, options), feats_rspec), Tally()
    with index_table(feats_rspec, MATRIX) as entries, TableWriter(wspec, INT_VECTOR) as writer:
        shards = split(((e, transcripts.get(e.key)) for e in entries), _SHARD_UTTERANCES)
        for alignments, shard_tally in workers.map(_align_shard, job, shards, "aligning"):
            tally += shard_tally
            for key, alignment in alignments.items():
                writer.write(key, alignment)
        tally.finish(feats_rspec)


def _align_shard(
    job: _Job, utterances: list[tuple[Entry, Sequence[str] | None]]
) -> tuple[dict[str, Ints], Tally]:
    tally, alignments = Tally(), {}
    for entry, words in utterances:
        with tally.attempt(entry.key):
            if words is None:
                raise UtteranceError("it has no transcript")
            feats = read_entry(entry, MATRIX)
            job.aligner.model.check_feats(entry.key, feats, job.source)
            graph = job.compiler.compile(job.lang.word_ids(words))
            alignments[entry.key] = job.aligner.align(graph, feats)
    return alignments, tally
