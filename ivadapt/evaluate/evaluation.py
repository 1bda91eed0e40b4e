"""One system's errors on labelled recordings: in all, by word and by speaker."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ivadapt.evaluate import printing
from ivadapt.evaluate.errors import Column, Edit, ErrorCounts
from ivadapt.evaluate.json_output import counts_as_dict, scores_as_dict
from ivadapt.evaluate.names import natural_key
from ivadapt.evaluate.scores import ScoredSet

NO_WORD = "(nothing)"

_PRINTED_ROWS = 15


class WordErrors(NamedTuple):
    """How often a word was said, and how often it was then changed or left out."""

    said: int
    errors: int

    @property
    def rate(self) -> float:
        return 100 * self.errors / self.said


class Confusion(NamedTuple):
    """`said` is empty for an inserted word, and `heard` for one that was left out."""

    said: str
    heard: str
    times: int


@dataclass(frozen=True)
class Evaluation:
    """The errors of `system`, at forced choice. `str()` gives the tables as text.

    `notes` are sentences to be read with the figures, such as the corpus's credit.
    """

    scores: ScoredSet
    system: str
    notes: tuple[str, ...] = ()

    @property
    def words(self) -> int:
        return self.scores.total.words

    @property
    def errors(self) -> int:
        return self.scores.total.errors

    @property
    def wer(self) -> float:
        """The word error rate, in percent."""
        return self.scores.total.rate

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `wer`."""
        return self.scores.interval

    @cached_property
    def by_word(self) -> dict[str, WordErrors]:
        """Each word that was said, with the most errors first."""
        said = Counter(step.ref for step in self._steps if step.ref)
        wrong = Counter(step.ref for step in self._steps if step.edit is not Edit.CORRECT)
        order = sorted(said, key=lambda w: (-wrong[w], said[w] if wrong[w] else 0, natural_key(w)))
        return {word: WordErrors(said[word], wrong[word]) for word in order}

    @cached_property
    def by_speaker(self) -> dict[str, ErrorCounts]:
        """Each speaker, with the highest error rate first."""
        totals = {name: self.scores.subset(k).total for name, k in self.scores.speakers.items()}
        return dict(sorted(totals.items(), key=lambda item: -item[1].rate))

    @cached_property
    def confusions(self) -> list[Confusion]:
        """Each kind of mistake, the commonest first."""
        pairs = Counter((s.ref, s.hyp) for s in self._steps if s.edit is not Edit.CORRECT)
        order = sorted(pairs, key=lambda pair: (-pairs[pair], pair))
        return [Confusion(*pair, pairs[pair]) for pair in order]

    def as_dict(self) -> dict[str, Any]:
        """Everything as plain values, which `evaluate --format json` prints."""
        return {
            "system": self.system,
            "forced_choice": True,
            **scores_as_dict(self.scores),
            "by_word": {
                word: {"words": each.said, "errors": each.errors, "wer": each.rate}
                for word, each in self.by_word.items()
            },
            "by_speaker": {name: counts_as_dict(each) for name, each in self.by_speaker.items()},
            "confusions": [each._asdict() for each in self.confusions],
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        summary = [
            *map(printing.printable, self.notes),
            f"System {self.system}. {printing.FORCED_CHOICE}",
            printing.rate_line(self.scores.total),
            printing.interval_line(self.scores, "WER"),
        ]
        words = [[w, str(e.said), str(e.errors), f"{e.rate:.2f}"] for w, e in self.by_word.items()]
        pairs = [[c.said or NO_WORD, c.heard or NO_WORD, str(c.times)] for c in self.confusions]
        blocks = [
            summary,
            _first_rows(["word", "said", "errors", "wer"], [r for r in words if r[2] != "0"], 1),
            printing.speaker_table(self.scores, "WER") if self.scores.speakers else [],
            _first_rows(["said", "heard", "times"], pairs, 2),
        ]
        return "\n\n".join("\n".join(lines) for lines in blocks if lines)

    @cached_property
    def _steps(self) -> list[Column]:
        return [step for each in self.scores.utterances.values() for step in each.steps()]


def _first_rows(header: list[str], rows: list[list[str]], text_columns: int) -> list[str]:
    if not rows:
        return []
    more = [f"and {len(rows) - _PRINTED_ROWS} more"] * (len(rows) > _PRINTED_ROWS)
    return printing.aligned([header, *rows[:_PRINTED_ROWS]], text_columns) + more
