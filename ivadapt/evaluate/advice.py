"""What each system of an experiment is, which one to use, and which labels they all doubt."""

from collections.abc import Mapping
from typing import Any

from ivadapt.adapt.registry import UnknownMethodError, find_method
from ivadapt.evaluate.choosing import BASELINE, Candidate, choose_system
from ivadapt.evaluate.suspects import Suspect
from ivadapt.evaluate.work_folder import SystemResult, WorkFolder

_CONTROL = "swap-speakers-of"
_POOLED = {"speaker": "all of a speaker's utterances", "side": "a whole side of a call"}
_TUNING_SET = "dev"


def meaning(experiment: WorkFolder, name: str) -> str:
    """A sentence on what the system does, or nothing if the folder does not define it."""
    if name == BASELINE:
        return "The speaker-independent recogniser, with no adaptation."
    steps = _steps(experiment, name)
    if not steps:
        return ""
    if original := steps[0].get(_CONTROL):
        return f"A control, not for use: {original} with the parameters of another speaker."
    summaries = (_summary(str(step.get("method"))) for step in steps)
    unit = next((_POOLED[u] for step in steps if (u := str(step.get("unit"))) in _POOLED), None)
    return f"From {unit or 'the one utterance'}, it estimates {'; then '.join(summaries)}."


def settings(experiment: WorkFolder, name: str) -> list[str]:
    """Each step's settings, by which systems of one method differ."""
    steps = _steps(experiment, name)
    return [", ".join(f"{key}: {value}" for key, value in step.items()) for step in steps]


def recommend(experiment: WorkFolder) -> tuple[str, str] | None:
    """The system to use and the reason: the model's default, if the folder has a model.

    Otherwise the chooser picks on dev, among the systems that need only one utterance. The test
    set has no say, or its figure for the winner would flatter it.
    """
    if experiment.default:
        return experiment.default, f"It is the model's default. {experiment.reason}".strip()
    tried = [s for result in experiment.sets if result.name == _TUNING_SET for s in result.systems]
    usable = [each for each in tried if _serves_a_query(experiment, each)]
    if not usable:
        return None
    timed = all(each.run.rtf > 0 for each in usable)
    costs = [each.run.rtf if timed else 1.0 + (each.name != BASELINE) for each in usable]
    choice = choose_system(
        [Candidate(each.name, each.scores, cost) for each, cost in zip(usable, costs, strict=True)]
    )
    return choice.name, f"Of the systems that need only one utterance, {choice.reason}."


def suspect_labels(experiment: WorkFolder) -> list[Suspect] | None:
    """Held-out utterances that all systems hear alike, as words that are mostly not the label.

    Each is named `SET/KEY`. The result is None if no set has two systems to compare.
    """
    found = None
    for result in experiment.sets:
        systems = [each.scores for each in result.systems if not _is_control(experiment, each)]
        if len(systems) < 2:
            continue
        found = found or []
        for key, first in systems[0].utterances.items():
            agree = all(each.utterances.get(key, first).hyp == first.hyp for each in systems)
            if agree and first.hyp and 2 * first.counts.errors > first.counts.words:
                label, heard = " ".join(first.ref), " ".join(first.hyp)
                found.append(Suspect(f"{result.name}/{key}", label, heard, first.counts.errors))
    return found


def _summary(method: str) -> str:
    try:
        return find_method(method).summary.partition(";")[0]
    except UnknownMethodError:
        return f"the parameters of {method}"


def _serves_a_query(experiment: WorkFolder, system: SystemResult) -> bool:
    return system.run.unit not in _POOLED and not _is_control(experiment, system)


def _is_control(experiment: WorkFolder, system: SystemResult) -> bool:
    return any(_CONTROL in step for step in _steps(experiment, system.name))


def _steps(experiment: WorkFolder, name: str) -> list[Mapping[str, Any]]:
    definition = experiment.definitions.get(name.lower().replace("_", "-"))
    steps = definition if isinstance(definition, list) else [definition]
    return [step for step in steps if isinstance(step, Mapping) and step]
