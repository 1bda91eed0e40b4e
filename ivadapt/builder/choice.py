"""Choosing `best` among a model's per-utterance systems, by their errors on held-out speech."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.evaluate.errors import count_errors
from ivadapt.io.settings import suggestion, write_settings
from ivadapt.io.text import normalize_word, read_transcripts
from ivadapt.model.directory import PREFERRED_SYSTEM, SETTINGS_FILE, ModelDirectory
from ivadapt.model.systems import UNADAPTED
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import Batch, recognize_batch

log = logging.getLogger(__name__)

VERSION = 1


def choose_best(
    model_dir: Path,
    data_dir: Path | None,
    names: Sequence[str],
    min_words: int,
    record: str,
    workers: Workers,
) -> None:
    """Give the model's `best` the steps of the winner, and write down why.

    `best` as it stands is the default. It is a candidate too, and wins a tie.
    """
    directory = ModelDirectory.read(model_dir)
    if PREFERRED_SYSTEM not in directory.systems:
        log.info("%s: has no system %s, so there is nothing to choose", model_dir, PREFERRED_SYSTEM)
        return
    candidates = _candidates(directory, names)
    references = read_transcripts(data_dir / "text") if data_dir else {}
    words = sum(map(len, references.values()))
    chosen, choice = candidates[0], dict[str, Any](words=words)
    if data_dir is None or words < min_words:
        reason = f"it is the default, and a choice needs {min_words} held-out words"
    else:
        systems = [UNADAPTED, *candidates]
        errors = _count_errors(directory, systems, Batch.of_data(data_dir), references, workers)
        chosen, choice["errors"] = min(list(errors)[1:], key=errors.__getitem__), errors
        reason = (
            f"it makes the fewest errors of the adapted systems, {errors[chosen]} in {words} "
            f"held-out words, where {UNADAPTED} makes {errors[UNADAPTED]}"
        )
        settings = directory.settings
        definitions = {**settings.definitions, PREFERRED_SYSTEM: settings.definitions[chosen]}
        replace(settings, definitions=definitions).write(model_dir / SETTINGS_FILE)
    log.info("%s is %s: %s", PREFERRED_SYSTEM, chosen, reason)
    write_settings(record, {"version": VERSION, "best": chosen, "reason": reason} | choice)


def _candidates(directory: ModelDirectory, names: Sequence[str]) -> list[str]:
    """The default first, under its own name if it has one. Systems set to null drop out."""
    systems, default = directory.systems, directory.systems[PREFERRED_SYSTEM]
    fair = {n: s for n, s in systems.items() if s.unit == "utterance" and not s.swapped}
    for name in names:
        if name not in fair and directory.settings.definitions.get(name, True):
            raise IvadaptError(
                f"{directory.path}: the candidate {name} is not one of its per-utterance systems; "
                f"{suggestion(name, fair)}"
            )
    twins = (s for s in fair.values() if s.steps == default.steps and s is not default)
    others = [fair[name] for name in dict.fromkeys(names or fair) if name in fair]
    return [next(twins, default).name, *(s.name for s in others if s.steps != default.steps)]


def _count_errors(
    directory: ModelDirectory,
    names: Sequence[str],
    batch: Batch,
    references: Mapping[str, list[str]],
    workers: Workers,
) -> dict[str, int]:
    errors, systems = dict.fromkeys(names, 0), [directory.system(name) for name in names]
    batch = replace(batch, items=[item for item in batch.items if item.key in references])
    for result in recognize_batch(Pipeline.of(directory, timed=False), systems, batch, workers):
        for name, outcome in zip(errors, result.outcomes, strict=True):
            words = [normalize_word(word.text) for word in outcome.transcript.words]
            errors[name] += count_errors(references[result.key], words).errors
    return errors
