"""Finding recordings whose label looks wrong.

A recording is aligned to its label and recognised freely. Its score is how much better the words
that were heard fit it, in log-likelihood for each frame of speech.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.acoustic.tree import ContextTree
from ivadapt.builder.checking import Trained
from ivadapt.builder.feature_store import FeatureStore, read_utterance
from ivadapt.corpora.corpus import Utterance
from ivadapt.errors import UtteranceError
from ivadapt.evaluate.suspects import Suspect
from ivadapt.features.front_end import FrontEnd
from ivadapt.graph.lang import Lang
from ivadapt.graph.training_graphs import TrainingGraphCompiler
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline import passes
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.search.aligner import Aligner
from ivadapt.search.options import AlignOptions

_LOWEST_SCORE = 2.0
_UNALIGNED_SCORE = 99.0
_TOO_SHORT = "it is too short for its label"
_WIDE_ALIGNMENT = AlignOptions(beam=40, retry_beam=2000)  # a wrong label must get a score too
_SHARD_SIZE = 100


class _Judge(NamedTuple):
    pipeline: Pipeline
    front_end: FrontEnd
    lang: Lang
    graphs: TrainingGraphCompiler
    aligner: Aligner


def find_suspects(
    model: Trained,
    utterances: Sequence[Utterance],
    store: FeatureStore,
    lang: Lang,
    workers: Workers,
) -> list[Suspect]:
    """A model that has not heard the recordings is the better judge of them."""
    directory = model.directory
    tree = ContextTree.read(directory.path / "tree")
    graphs = TrainingGraphCompiler(lang, tree, directory.model.transitions)
    aligner = Aligner(directory.model, _WIDE_ALIGNMENT)
    judge = _Judge(
        Pipeline.of(directory, timed=False), model.stored_front_end, lang, graphs, aligner
    )
    parts = workers.map(
        _judge_shard, judge, split(store.located(utterances), _SHARD_SIZE), "checking labels"
    )
    return [suspect for part in parts for suspect in part]


def _judge_shard(judge: _Judge, located: list[tuple[Utterance, str]]) -> list[Suspect]:
    suspects = []
    for utterance, location in located:
        frames = read_utterance(judge.front_end, location)
        heard, score, reason = _judge(judge, utterance.words, frames)
        if score >= _LOWEST_SCORE:
            segment = utterance.segment
            times = (segment.start, segment.end) if segment else (None, None)
            label = " ".join(utterance.words)
            suspects.append(
                Suspect(utterance.audio, label, heard, score, utterance.speaker, reason, *times)
            )
    return suspects


def _judge(
    judge: _Judge, label: Sequence[str], utterance: passes.Utterance
) -> tuple[str, float, str]:
    """The words that were heard, the score and the reason."""
    pipeline, model = judge.pipeline, judge.pipeline.model
    if (feats := utterance.feats) is None:
        return "", _UNALIGNED_SCORE, _TOO_SHORT
    decoded = pipeline.first_pass(utterance, passes.Output.BEST_PATH).decoded
    path = decoded.lattice.best_path(pipeline.options) if decoded else None
    heard = " ".join(pipeline.spell(path.words.tolist())) if path else ""
    if heard == " ".join(label):
        return heard, 0.0, ""
    try:
        forced = judge.aligner.align(judge.graphs.compile(judge.lang.word_ids(list(label))), feats)
    except UtteranceError:
        return heard, _UNALIGNED_SCORE, _TOO_SHORT
    if path is None:
        return heard, 0.0, ""
    ids, frames = np.stack([path.alignment, forced]), np.arange(len(feats))
    scores = GmmScores(model.gmm, feats)
    free, labelled = (scores.of_pairs(frames, model.transitions.pdfs[row]).sum() for row in ids)
    is_speech = ~np.isin(model.transitions.phones[ids], pipeline.silence_phones).all(axis=0)
    return heard, float(free - labelled) / max(int(is_speech.sum()), 1), "other words fit it better"
