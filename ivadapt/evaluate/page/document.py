"""The page's sections, in order."""

import logging
import math
from functools import partial
from pathlib import Path

import htpy as h
from htpy import Node

from ivadapt.errors import IvadaptError
from ivadapt.evaluate import advice
from ivadapt.evaluate.breakdown import ADULT_AGE, Breakdown
from ivadapt.evaluate.choosing import BASELINE
from ivadapt.evaluate.conditions import BY_CONDITION
from ivadapt.evaluate.evaluation import Evaluation
from ivadapt.evaluate.page import changes, charts, error_rates, next_steps, systems, word_errors
from ivadapt.evaluate.page.conditions import conditions_section
from ivadapt.evaluate.page.markup import SVG, chart, document, explanation, figure, image, notes
from ivadapt.evaluate.page.rejection import rejection_section
from ivadapt.evaluate.work_folder import SetResult, WorkFolder, read_coverage
from ivadapt.io.curves import read_curve

log = logging.getLogger(__name__)

_MEDIA_TYPES = {".svg": SVG, ".png": "image/png"}
_SUSPECTS = (
    "Every system hears these held-out recordings as the same other words, so listen to them. "
    "`ivadapt train` checks the training recordings."
)
_CURVE_SUFFIX = ".curve.tsv"


def render_page(experiment: WorkFolder, breakdowns: dict[str, list[Breakdown]], name: str) -> str:
    """The whole page, which needs no other file and no script. The test set comes first."""
    sections = [
        (f"{result.name} set", _set_section(result, breakdowns[result.name]))
        for result in reversed(experiment.sets)
    ]
    sections[1:1] = [*_default_system(experiment), ("The systems", [systems.key(experiment)])]
    sections += [("Rejection", [rejection_section(experiment.folder)])]
    sections += [("Training", _curves(experiment.folder)), ("Figures", _figures(experiment.folder))]
    opening = [notes(experiment.notes), systems.recommendation(experiment)]
    return document(name, opening, sections)


def _default_system(experiment: WorkFolder) -> list[tuple[str, list[Node]]]:
    """The recommended system's errors, and the advice on the corpus, as `train` gives them."""
    name, _ = advice.recommend(experiment) or (BASELINE, "")
    # Advice that was drawn from the test set would spoil it, so dev serves if there is one.
    result = next((each for each in experiment.sets if each.name == "dev"), experiment.sets[-1])
    system = next((each for each in result.systems if each.name == name), result.systems[0])
    evaluation = Evaluation(system.scores, system.name)
    source = h.p(".quiet")["Of ", h.bdi[system.name], f", on the {result.name} set"]
    sections = [("Errors", [source, *word_errors.section(evaluation)])]
    if coverage := read_coverage(experiment.folder):
        suspects = advice.suspect_labels(experiment)
        sections += [
            ("What to record next", next_steps.what_to_record(coverage, evaluation)),
            ("Labels to check", next_steps.labels_to_check(coverage, suspects, _SUSPECTS)),
        ]
    return sections


def _set_section(result: SetResult, breakdowns: list[Breakdown]) -> list[Node]:
    scores = result.systems[0].scores
    size = f"{len(scores.utterances):,} utterances, {scores.total.words:,} words"
    if scores.speakers:
        size += f", {len(scores.speakers):,} speakers"
    return [
        h.p(".quiet")[size],
        error_rates.results_table(result),
        explanation(
            f"Gain is relative to {BASELINE}, the unadapted system and the dashed line. p is a "
            "paired permutation test against it, over utterances or over whole speakers; colour "
            f"marks p < {error_rates.SIGNIFICANT} over utterances. RTF is CPU time over audio "
            "time, for all passes. Estimate is the adaptation's CPU time per utterance. Fallbacks "
            "count where the evidence was too thin to adapt."
        ),
        [conditions_section(each) for each in breakdowns if each.by == BY_CONDITION],
        _cost(result),
        _groups([each for each in breakdowns if each.by not in ("speaker", BY_CONDITION)]),
        [_speakers(result, each) for each in breakdowns if each.by == "speaker"],
        _changes(result),
    ]


def _cost(result: SetResult) -> Node:
    timed = [
        each for each in result.systems if math.isfinite(each.run.rtf + each.scores.total.rate)
    ]
    caption = "Lower left is better."
    if any(each.run.unit in ("speaker", "side") for each in timed):
        caption += " Orange squares pool all of a speaker's utterances."
    if not timed:
        return None
    return [h.h3["Accuracy against CPU time"], chart(partial(charts.cost_chart, timed), caption)]


def _groups(breakdowns: list[Breakdown]) -> Node:
    if not breakdowns:
        return None
    *others, last = (each.by for each in breakdowns)
    text = (
        f"Word error rate in percent, then the gain over {BASELINE} within the group, "
        f"in bold where p < {error_rates.SIGNIFICANT}."
    )
    if "age" in (*others, last):
        text += f" Children are under {ADULT_AGE}."
    title = f"Gains by {', '.join(others)} and {last}" if others else f"Gains by {last}"
    return [h.h3[title], error_rates.group_table(breakdowns), explanation(text)]


def _speakers(result: SetResult, speakers: Breakdown) -> Node:
    caption = f"A mark for each speaker. Right of the line is better than {BASELINE}."
    return [
        h.h3["Gains by speaker"],
        chart(partial(charts.speaker_chart, result, speakers), caption) if result.adapted else None,
        h.details[
            h.summary["Each speaker's word error rate"], error_rates.speaker_table(result, speakers)
        ],
    ]


def _changes(result: SetResult) -> Node:
    if not result.adapted:
        return None
    best = min(
        result.adapted, key=lambda each: (each.run.unit != "utterance", each.scores.total.rate)
    )
    text = f"Up to {changes.SHOWN} of the greatest changes from {BASELINE}, each way. "
    return [
        h.h3["Utterances mended and broken"],
        explanation([text, changes.legend()]),
        [
            changes.changed_utterances(each.name, each.comparison, unfolded=each is best)
            for each in result.adapted
            if each.comparison
        ],
    ]


def _curves(folder: Path) -> list[Node]:
    """Each distinct curve once: the model directory may hold copies of those under exp/."""
    found = (
        p for top in ("exp", "model") for p in sorted((folder / top).rglob(f"*{_CURVE_SUFFIX}"))
    )
    shown: list[Node] = []
    seen = set()
    for path in found:
        name = path.relative_to(folder)
        if any(part.startswith(".") for part in name.parts):
            continue
        try:
            rows = read_curve(path)
        except IvadaptError as error:
            log.warning("%s; it is not plotted", error)
            continue
        if any(len(row) > 1 for row in rows) and repr(rows) not in seen:
            seen.add(repr(rows))
            title = name.as_posix().removesuffix(_CURVE_SUFFIX)
            plots = [image(svg, f"{title}: {n}") for n, svg in charts.curve_charts(rows).items()]
            shown.append(h.div(".titled")[figure(title, *plots)])
    return shown


def _figures(folder: Path) -> list[Node]:
    return [
        h.div(".titled")[figure(path.stem, image(path.read_bytes(), path.stem, media_type))]
        for path in sorted(folder.glob("plots/[!.]*"))
        if (media_type := _MEDIA_TYPES.get(path.suffix.lower())) and path.is_file()
    ]
