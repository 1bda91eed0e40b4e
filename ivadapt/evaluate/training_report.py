"""The report of `ivadapt train`: how good the model is, and what to do to improve it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import htpy as h
from htpy import Node

from ivadapt.evaluate.choosing import Candidate, Choice
from ivadapt.evaluate.coverage import Coverage
from ivadapt.evaluate.evaluation import Evaluation
from ivadapt.evaluate.page import next_steps, word_errors
from ivadapt.evaluate.page.markup import document, explanation, notes, row_name, table
from ivadapt.evaluate.printing import FORCED_CHOICE, printable
from ivadapt.evaluate.scores import ScoredSet
from ivadapt.evaluate.suspects import SUSPECTS_FILE, Suspect, write_suspects
from ivadapt.graph.lexicon import Lexicon
from ivadapt.io.files.outputs import write_text

__all__ = ["REPORT_FILES", "HeldOutKind", "Suspect", "TrainingReport", "write_training_report"]

REPORT_FILES = ("report.html", SUSPECTS_FILE)

HeldOutKind = Literal["speakers", "takes", "recordings", "dev"]

_HELD_OUT = {
    "speakers": "It was measured on speakers who were held out of training.",
    "recordings": "It was measured on held-out recordings. No speaker is named twice, so the model "
    "may know their voices, which would flatter it.",
    "dev": "It was measured on the corpus's dev set.",
    "takes": "It was measured on held-out takes by a voice that the model knows, which flatters "
    "it: expect more errors from anyone else.",
}
_SUSPECTS = (
    f"Listen to these, worst first; {SUSPECTS_FILE} has their full paths. Correct or remove those "
    "that are wrong, and train again."
)
_CONDITIONS = {
    "line": "on a simulated telephone line",
    "noise": "in simulated noise",
    "room": "in a simulated room",
    "pauses": "with simulated pauses",
}


@dataclass(frozen=True)
class TrainingReport:
    """What training found.

    `clean` scores the chosen system on held-out speech, and `conditions` on simulated versions of
    it. `transcripts` and `utt2spk` are of all the training data. `notes` are shown at the top.
    """

    title: str
    choice: Choice
    held_out: HeldOutKind
    clean: ScoredSet
    conditions: Mapping[str, ScoredSet]
    transcripts: Mapping[str, Sequence[str]]
    utt2spk: Mapping[str, str]
    lexicon: Lexicon
    candidates: Sequence[Candidate] = ()
    suspects: Sequence[Suspect] = ()
    notes: Sequence[str] = ()
    commands: Sequence[str] = ()
    test: ScoredSet | None = None

    @property
    def measured(self) -> dict[str, ScoredSet]:
        """Each set of scores, under words that say where it was measured."""
        simulated = {_CONDITIONS.get(n, f"in simulated {n}"): s for n, s in self.conditions.items()}
        found = {"on clean speech": self.clean, **simulated, "on the test set": self.test}
        return {where: scores for where, scores in found.items() if scores and scores.total.words}

    @property
    def method(self) -> str:
        if not self.clean.total.words:
            return "There was too little speech to hold any out, so the error rate is unknown."
        return f"{_HELD_OUT[self.held_out]} {FORCED_CHOICE}"

    @property
    def headline(self) -> list[str]:
        """Sentences that give the expected error rates. They name no speaker and no path."""
        rates = [
            f"Expected word error rate {where}: {scores.total.rate:.1f}% ({_evidence(scores)})."
            for where, scores in self.measured.items()
        ]
        return [*rates, self.method]


def write_training_report(folder: Path, report: TrainingReport) -> list[str]:
    """Write `REPORT_FILES` into `folder`, and return a summary for the terminal."""
    coverage = Coverage(report.transcripts, report.utt2spk, report.lexicon)
    evaluation = Evaluation(report.clean, report.choice.name)
    sections: list[tuple[str, list[Node]]] = [
        ("Errors", word_errors.section(evaluation)),
        ("What to record next", next_steps.what_to_record(coverage, evaluation)),
        ("Labels to check", next_steps.labels_to_check(coverage, report.suspects, _SUSPECTS)),
        ("Systems", _systems(report)),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / REPORT_FILES[0], document(report.title, _opening(report), sections))
    write_suspects(folder / SUSPECTS_FILE, report.suspects)
    lines = report.headline
    if typos := coverage.likely_typos:
        pairs = ", ".join(f"{typo.word} for {typo.twin}" for typo in typos[:3])
        lines.append(f"{len(typos)} word(s) are likely typos, such as {pairs}.")
    if report.suspects:
        lines.append(f"{len(report.suspects)} label(s) look wrong; see {SUSPECTS_FILE}.")
    return list(map(printable, lines))


def _evidence(scores: ScoredSet) -> str:
    (low, high), total = scores.speaker_interval, scores.total
    return f"95% interval {low:.1f} to {high:.1f}%; {total.errors:,} in {total.words:,} words"


def _opening(report: TrainingReport) -> Node:
    cards = [
        h.div[h.b[f"{scores.total.rate:.1f}%"], " ", h.span[where], " ", h.small[_evidence(scores)]]
        for where, scores in report.measured.items()
    ]
    name, reason = report.choice.name, report.choice.reason
    return [
        h.h4["Expected word error rate"],
        h.div(".cards")[cards],
        h.p[report.method],
        notes(report.notes),
        h.aside[
            h.p[h.b["The default system is ", h.bdi[name]], f": {reason}."],
            [h.code[command] for command in report.commands],
        ],
    ]


def _systems(report: TrainingReport) -> list[Node]:
    if len(report.candidates) < 2:
        return []
    cheapest = min(each.cost for each in report.candidates)
    rows = [
        [
            row_name(name + " (default)" * (name == report.choice.name)),
            word_errors.rate_cells(scores),
            h.td[f"{cost / cheapest:.1f}"],
        ]
        for name, scores, cost in report.candidates
    ]
    head = [h.th(".text")["System"], word_errors.rate_headings(), h.th["Cost"]]
    text = (
        "The default is the cheapest system that no other clearly beats on the held-out speech; "
        "si is no adaptation. Cost is relative to the cheapest."
    )
    if report.candidates[0].scores.total.words > report.clean.total.words:
        text += " These counts pool the clean and the simulated speech."
    return [table(head, rows, "narrow"), explanation(text)]
