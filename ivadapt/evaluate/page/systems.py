"""The page's advice on which system to use, and its key to their names."""

import shlex

import htpy as h
from htpy import Node

from ivadapt.evaluate import advice
from ivadapt.evaluate.choosing import BASELINE
from ivadapt.evaluate.page.error_rates import SIGNIFICANT
from ivadapt.evaluate.work_folder import SystemResult, WorkFolder


def recommendation(experiment: WorkFolder) -> Node:
    if not (choice := advice.recommend(experiment)):
        return None
    (name, reason), last = choice, experiment.sets[-1]
    outcomes = [_outcome(each, last.name) for each in last.systems if each.name == name]
    command = f"ivadapt transcribe --model model --adapt {shlex.quote(name)} query.wav"
    return h.aside[h.p[h.b["Use ", h.bdi[name], ". "], reason, outcomes], h.code[command]]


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
    low, high = system.scores.interval
    text = (
        f" On the {set_name} set its word error rate is {system.scores.total.rate:.2f}% "
        f"(95% interval {low:.1f} to {high:.1f})"
    )
    if system.name == BASELINE or not (system.baseline and system.comparison):
        return f"{text}."
    text += f", against {system.baseline.total.rate:.2f}% with no adaptation"
    return text + ("." if system.comparison.p < SIGNIFICANT else "; that difference may be chance.")
