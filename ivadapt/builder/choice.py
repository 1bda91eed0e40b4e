"""Choosing a model's default system by its errors on held-out speech."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ivadapt.corpora import corpus
from ivadapt.errors import IvadaptError
from ivadapt.evaluate.choosing import Candidate, choose_system, search_cost
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import ScoredSet, score_transcripts
from ivadapt.io.settings import suggestion, write_settings
from ivadapt.io.text import normalize_word, read_transcripts
from ivadapt.model.directory import PREFERRED_SYSTEM, SETTINGS_FILE, ModelDirectory
from ivadapt.model.systems import UNADAPTED, System, SystemDefinition
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.passes import Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import Batch, Item, Outcome, compare_systems, recognize_batch

log = logging.getLogger(__name__)

VERSION = 1
_SHARD_SIZE = 25


class Labelled(NamedTuple):
    """An utterance's frames, with what was said."""

    key: str
    words: Sequence[str]
    utterance: Utterance


def choose_best(
    model_dir: Path,
    data_dir: Path | None,
    names: Sequence[str],
    min_words: int,
    record: str,
    workers: Workers,
) -> None:
    """Set the model's default system, which may be `si`, and write down why.

    `best` takes the steps of the adapted system that would be chosen if `si` could not be.
    """
    directory = ModelDirectory.read(model_dir)
    if PREFERRED_SYSTEM not in directory.systems:
        log.info("%s: has no system %s, so there is nothing to choose", model_dir, PREFERRED_SYSTEM)
        return
    adapted = _adapted_candidates(directory, names)
    references = read_transcripts(data_dir / "text") if data_dir else {}
    candidates = []
    if data_dir and sum(map(len, references.values())) >= min_words:
        batch = Batch.of_data(data_dir)
        candidates = _score_batch(directory, [UNADAPTED, *adapted], batch, references, workers)
    choice = choose_system(candidates, adapted[0])
    if candidates:
        settings = directory.settings
        best = choose_system(candidates[1:]).name if choice.name == UNADAPTED else choice.name
        replace(
            settings,
            definitions={**settings.definitions, PREFERRED_SYSTEM: settings.definitions[best]},
            default_system=UNADAPTED if choice.name == UNADAPTED else PREFERRED_SYSTEM,
        ).write(model_dir / SETTINGS_FILE)
    log.info("the default system is %s: %s", choice.name, choice.reason)
    entries: dict[str, Any] = {"best": choice.name, "reason": choice.reason, "words": choice.words}
    write_settings(record, {"version": VERSION, **entries, "errors": choice.errors})


def per_utterance_systems(directory: ModelDirectory) -> dict[str, SystemDefinition]:
    """`si`, and each system that adapts to one utterance and is no control."""
    systems = directory.systems.items()
    return {name: s for name, s in systems if s.unit in ("none", "utterance") and not s.swapped}


def score_systems(
    sets: Sequence[tuple[ModelDirectory, Sequence[Labelled]]],
    names: Sequence[str],
    workers: Workers,
) -> list[Candidate]:
    """Each system's forced-choice errors, pooled over models that each have their own speech."""
    outcomes: dict[str, list[Outcome]] = {}
    for directory, labelled in sets:
        systems = [directory.system(name) for name in names]
        shared = Pipeline.of(directory, timed=False), systems
        for part in workers.map(_recognize, shared, split(labelled, _SHARD_SIZE), "recognising"):
            outcomes |= part
    references = {key: list(words) for _, labelled in sets for key, words, _ in labelled}
    return _scored(systems, references, outcomes)


def score_recordings(
    directory: ModelDirectory, system: str, utterances: Sequence[corpus.Utterance], workers: Workers
) -> ScoredSet:
    """One system's forced-choice errors on a corpus's recordings."""
    batch = Batch(
        [Item(u.key, u.source) for u in utterances], {u.key: u.speaker for u in utterances}
    )
    references = {utterance.key: list(utterance.words) for utterance in utterances}
    return _score_batch(directory, [system], batch, references, workers)[0].scores


def _score_batch(
    directory: ModelDirectory,
    names: Sequence[str],
    batch: Batch,
    references: Mapping[str, list[str]],
    workers: Workers,
) -> list[Candidate]:
    systems = [directory.system(name) for name in names]
    batch = replace(batch, items=[item for item in batch.items if item.key in references])
    results = recognize_batch(Pipeline.of(directory, timed=False), systems, batch, workers)
    return _scored(systems, references, {result.key: result.outcomes for result in results})


def _recognize(
    shared: tuple[Pipeline, list[System]], labelled: list[Labelled]
) -> dict[str, list[Outcome]]:
    pipeline, systems = shared
    return {
        key: [outcome._replace(params=()) for [outcome] in compare_systems(pipeline, systems, [u])]
        for key, _, u in labelled
    }


def _scored(
    systems: Sequence[System],
    references: Mapping[str, list[str]],
    outcomes: Mapping[str, Sequence[Outcome]],
) -> list[Candidate]:
    references, candidates = {key: references[key] for key in outcomes}, []
    for number, system in enumerate(systems):
        hypotheses = {
            key: [normalize_word(word.text) for word in by_system[number].transcript.words]
            for key, by_system in outcomes.items()
        }
        scores = score_transcripts(references, hypotheses, ScoreOptions(mode="all"))
        cost = search_cost(step.options for step in system.steps)
        candidates.append(Candidate(system.name, scores, cost))
    return candidates


def _adapted_candidates(directory: ModelDirectory, names: Sequence[str]) -> list[str]:
    """`best` first, under its own name if it has one. Systems set to null drop out."""
    usable, default = per_utterance_systems(directory), directory.systems[PREFERRED_SYSTEM]
    for name in names:
        if name not in usable and directory.settings.definitions.get(name, True):
            raise IvadaptError(
                f"{directory.path}: the candidate {name} is not one of its per-utterance systems; "
                f"{suggestion(name, usable)}"
            )
    twins = (s for s in usable.values() if s.steps == default.steps and s is not default)
    named = [usable[name] for name in dict.fromkeys(names or usable) if name in usable]
    others = (s.name for s in named if s.unit == "utterance" and s.steps != default.steps)
    return [next(twins, default).name, *others]
