"""The page's advice on which system to use, and its key to their names."""

import shlex

import htpy as h
from htpy import Node

from ivadapt.evaluate import advice
from ivadapt.evaluate.page.error_rates import SIGNIFICANT
from ivadapt.evaluate.work_folder import BASELINE, SystemResult, WorkFolder


def recommendation(experiment: WorkFolder) -> Node:
    choice = advice.recommend(experiment)
    if choice is None:
        return None
    reason = (
        "Of the systems that need only one utterance, it makes the fewest errors on the dev set."
        if choice.by_dev
        else "It is the model's default. There is no dev set by which to choose another."
    )
    last = experiment.sets[-1]
    outcomes = [_outcome(each, last.name) for each in last.systems if each.name == choice.name]
    command = f"ivadapt transcribe --model model --adapt {shlex.quote(choice.name)} query.wav"
    return h.aside[h.p[h.b["Use ", h.bdi[choice.name], ". "], reason, outcomes], h.code[command]]


def key(experiment: WorkFolder) -> Node:
    """Each system's name with what it means, and its settings."""
    names = dict.fromkeys(each.name for result in experiment.sets for each in result.systems)
    entries = [
        [
            h.dt[h.bdi[name]],
            h.dd[meaning, [h.code[step] for step in advice.settings(experiment, name)]],
        ]
        for name in names
        if (meaning := advice.meaning(experiment, name))
    ]
    return h.dl[entries] if entries else None


def _outcome(system: SystemResult, set_name: str) -> str:
    text = f" On the {set_name} set its word error rate is {system.scores.total.rate:.2f}%"
    if system.name == BASELINE or not (system.baseline and system.comparison):
        return f"{text}."
    text += f", against {system.baseline.total.rate:.2f}% with no adaptation"
    return text + ("." if system.comparison.p < SIGNIFICANT else "; that difference may be chance.")
