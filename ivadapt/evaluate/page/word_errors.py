"""The tables of one system's errors by word and by speaker, and of its confusions."""

import htpy as h
from htpy import Node

from ivadapt.evaluate.evaluation import NO_WORD, Evaluation
from ivadapt.evaluate.page.markup import explanation, long_table, number, row_name
from ivadapt.evaluate.scores import ScoredSet


def section(evaluation: Evaluation) -> list[Node]:
    if not evaluation.words:
        return []
    return [h.div(".sides")[_by_word(evaluation), _by_speaker(evaluation), _confusions(evaluation)]]


def rate_headings() -> Node:
    return [h.th[name] for name in ("Words", "Errors", "WER %", "95% interval")]


def rate_cells(scores: ScoredSet) -> Node:
    total, (low, high) = scores.total, scores.interval
    return [
        h.td[f"{total.words:,}"],
        h.td[f"{total.errors:,}"],
        h.td(".rate")[number(total.rate, ".1f")],
        h.td(".quiet")[f"{number(low, '.1f')} – {number(high, '.1f')}"],
    ]


def _by_word(evaluation: Evaluation) -> Node:
    words = evaluation.by_word
    rows = [
        [row_name(word), h.td[each.said], h.td[each.errors], h.td(".rate")[f"{each.rate:.1f}"]]
        for word, each in words.items()
        if each.errors
    ]
    head = [h.th(".text")["Word"], h.th["Said"], h.th["Errors"], h.th["WER %"]]
    return h.div[
        h.h3["Errors by word"],
        long_table(head, rows),
        explanation(f"{len(words) - len(rows):,} of the {len(words):,} words were never wrong."),
    ]


def _by_speaker(evaluation: Evaluation) -> Node:
    scores = evaluation.scores
    rows = [
        [row_name(name), rate_cells(scores.subset(scores.speakers[name]))]
        for name in evaluation.by_speaker
    ]
    head = [h.th(".text")["Speaker"], rate_headings()]
    return h.div[h.h3["Errors by speaker"], long_table(head, rows)] if rows else None


def _confusions(evaluation: Evaluation) -> Node:
    rows = [
        [row_name(said or NO_WORD), h.td(".text")[h.bdi[heard or NO_WORD]], h.td[times]]
        for said, heard, times in evaluation.confusions
    ]
    head = [h.th(".text")["Said"], h.th(".text")["Heard"], h.th["Times"]]
    return h.div[h.h3["Commonest confusions"], long_table(head, rows) or explanation("None.")]
