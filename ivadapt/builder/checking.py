"""A model's check of itself: tuning, choosing and fitting confidence on held-out speech."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.builder.calibrating import calibrate
from ivadapt.builder.choice import Labelled, per_utterance_systems, score_systems
from ivadapt.builder.clips import Clips, Recording, automaton_of, make_clips
from ivadapt.builder.feature_store import FeatureStore, read_utterance
from ivadapt.builder.folds import even_sample
from ivadapt.builder.tuning import Example, tune_on
from ivadapt.corpora.corpus import Utterance as CorpusUtterance
from ivadapt.evaluate.choosing import Candidate, Choice, choose_system
from ivadapt.evaluate.scores import ScoredSet
from ivadapt.features.distortion.conditions import under_condition
from ivadapt.features.front_end import FrontEnd
from ivadapt.grammar.grammars import GrammarCompiler
from ivadapt.grammar.pronouncing import Pronunciations
from ivadapt.io.audio.sources import load_audio
from ivadapt.model.calibration import Calibration
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import UNADAPTED
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.search.options import SearchOptions

log = logging.getLogger(__name__)

_LINE_SECONDS = 100  # of speech to put on a simulated line; each second must be encoded anew
_LIST_CAUTION = 0.4  # a list's errors hardly depend on the weights, so chance would move them far
# A fold of a few voices gains more from adapting to one word than the final model will.
_LIST_STANDARD_ERRORS = 2
_SHARD_SIZE = 25


@dataclass(frozen=True, eq=False)
class Trained:
    """A model that `Stages.train` wrote, ready for audio, and its front end for stored frames."""

    directory: ModelDirectory
    stored_front_end: FrontEnd

    @classmethod
    def read(cls, folder: Path, store: FeatureStore) -> "Trained":
        directory = ModelDirectory.read(folder / "model")
        front_end = directory.front_end
        return cls(replace(directory, front_end=store.for_audio(front_end)), front_end)

    def searching(self, search: SearchOptions) -> "Trained":
        settings = replace(self.directory.settings, search=search)
        return replace(self, directory=replace(self.directory, settings=settings))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A model, the recordings that it has not heard, and those with their distorted copies."""

    model: Trained
    originals: Sequence[CorpusUtterance]
    recordings: Mapping[str, Recording]

    @classmethod
    def of(
        cls, model: Trained, originals: Sequence[CorpusUtterance], store: FeatureStore
    ) -> "HeldOut":
        """Each recording gets one of its copies at most, so that clean speech has half the say."""
        words, recordings = {u.key: u.words for u in originals}, {}
        for key in store.with_copies(words, most=1):
            if (stored := store.utterances[key]).source:
                utterance = read_utterance(model.stored_front_end, stored.location)
                recordings[key] = Recording(
                    words[stored.original], stored.speaker, stored.source, utterance
                )
        return cls(model, [u for u in originals if u.key in recordings], recordings)

    def labelled(self) -> list[Labelled]:
        return [
            Labelled(key, r.phrase, r.utterance)
            for key, r in self.recordings.items()
            if r.utterance
        ]


class Check(NamedTuple):
    """What the held-out speech showed. `clean` and `line` score the chosen system."""

    search: SearchOptions
    choice: Choice
    candidates: list[Candidate]
    calibration: Calibration
    clean: ScoredSet
    line: ScoredSet


def check_model(
    folds: Sequence[HeldOut], search: SearchOptions, num_clips: int, is_list: bool, workers: Workers
) -> Check:
    """Pool the folds. `is_list` says that each recording is one entry of a list."""
    if not folds:
        return Check(search, choose_system([]), [], Calibration(), ScoredSet({}), ScoredSet({}))
    log.info("tuning the search")
    rng, share = np.random.default_rng(0), num_clips // len(folds)
    clips = [
        make_clips(
            GrammarCompiler(fold.model.directory), list(fold.recordings.values()), share, rng
        )
        for fold in folds
    ]
    examples = [_examples(*pair, is_list) for pair in zip(folds, clips, strict=True)]
    search = tune_on(search, examples, workers, _LIST_CAUTION * is_list)
    folds = [replace(fold, model=fold.model.searching(search)) for fold in folds]
    log.info("comparing the systems")
    directories = [fold.model.directory for fold in folds]
    names = list(per_utterance_systems(directories[0]))
    candidates = score_systems([(f.model.directory, f.labelled()) for f in folds], names, workers)
    choice = choose_system(candidates, standard_errors=_LIST_STANDARD_ERRORS if is_list else 1)
    choice = choice._replace(reason=f"counting the distorted copies too, {choice.reason}")
    log.info("fitting confidence")
    calibration = calibrate(
        list(zip(map(GrammarCompiler, directories), clips, strict=True)), rng, workers
    )
    speakers = {u.key: u.speaker for fold in folds for u in fold.originals}
    mixed = next(candidate.scores for candidate in candidates if candidate.name == choice.name)
    clean = mixed.subset(speakers)
    [line] = score_systems(
        [_on_a_line(f, len(folds), workers) for f in folds], [choice.name], workers
    )
    scored = (scores.with_speakers(speakers, "the corpus") for scores in (clean, line.scores))
    return Check(search, choice, candidates, calibration or Calibration(), *scored)


def unadapted_scores(
    folds: Sequence[HeldOut], search: SearchOptions, workers: Workers
) -> ScoredSet:
    sets = [(fold.model.searching(search).directory, fold.labelled()) for fold in folds]
    return score_systems(sets, [UNADAPTED], workers)[0].scores


def _examples(fold: HeldOut, clips: Clips, is_list: bool) -> tuple[Pipeline, list[Example]]:
    """A list's weights matter only where words follow each other, so it is tuned on strings."""
    directory = fold.model.directory
    if not (is_list and clips.joined):
        examples = [
            Example(u.feats, words) for _, words, u in fold.labelled() if u.feats is not None
        ]
        return Pipeline.of(directory, timed=False), examples
    chosen = clips.joined + clips.short
    grammar = automaton_of((clip.phrase for clip in clips.short), repeated=True)
    graph = GrammarCompiler(directory).compile(grammar, Pronunciations.of(None)).graph
    examples = [Example(u.feats, words) for words, u in chosen if u.feats is not None]
    return Pipeline.of(directory, graph), examples


def _on_a_line(
    fold: HeldOut, num_folds: int, workers: Workers
) -> tuple[ModelDirectory, list[Labelled]]:
    directory = fold.model.directory
    shards = split(even_sample(fold.originals, _LINE_SECONDS / num_folds), _SHARD_SIZE)
    pipeline = Pipeline.of(directory, timed=False)
    parts = workers.map(_line_features, pipeline, shards, "simulating a line")
    return directory, [labelled for part in parts for labelled in part]


def _line_features(pipeline: Pipeline, utterances: list[CorpusUtterance]) -> list[Labelled]:
    return [
        Labelled(u.key, u.words, replace(heard, audio=None))
        for u in utterances
        for heard in pipeline.frames([under_condition(load_audio(u.source), "line", u.key)])
    ]
