"""The advice on what to record next, and on the labels that should be checked."""

from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

import htpy as h
from htpy import Node

from ivadapt.evaluate.coverage import ENOUGH_SPEAKERS, Coverage
from ivadapt.evaluate.evaluation import Evaluation
from ivadapt.evaluate.page.markup import explanation, long_table, row_name
from ivadapt.evaluate.suspects import Suspect, worst_first


def what_to_record(coverage: Coverage, evaluation: Evaluation) -> list[Node]:
    recordings, speakers = len(coverage.transcripts), coverage.num_speakers
    advice = (
        f"The training data has {recordings:,} recording(s) of "
        f"{len(coverage.takes):,} different words, by {speakers:,} speaker(s)."
    )
    if 1 < speakers == recordings:
        advice += " Each recording counts as a speaker; name them, if some made several."
    elif speakers < ENOUGH_SPEAKERS:
        advice += " A new voice will help more than further takes by these."
    parts = [_few_takes(coverage), _sound_alikes(coverage, evaluation), _uncovered(coverage)]
    return [h.p[advice], h.div(".sides")[parts]]


def labels_to_check(
    coverage: Coverage, suspects: Sequence[Suspect] | None, advice: str
) -> list[Node]:
    """`advice` introduces the `suspects`, which are None if nobody has looked for any."""
    return [None if suspects is None else _suspects(suspects, advice), _typos(coverage)]


def _few_takes(coverage: Coverage) -> Node:
    rows = [[row_name(word), h.td[takes], h.td[by]] for word, takes, by in coverage.few_takes]
    head = [h.th(".text")["Word"], h.th["Takes"], h.th["Speakers"]]
    text = "Record these again, in other voices." if rows else "Every word has enough."
    return h.div[h.h3["Words with few takes"], explanation(text), long_table(head, rows)]


def _sound_alikes(coverage: Coverage, evaluation: Evaluation) -> Node:
    confused: Counter[frozenset[str]] = Counter()
    for said, heard, times in evaluation.confusions:
        confused[frozenset((said, heard))] += times
    pairs = {frozenset(pair[:2]): pair for pair in coverage.sound_alikes}
    rows = [
        [
            row_name(pairs[both].first),
            row_name(pairs[both].second),
            h.td[pairs[both].distance],
            h.td[confused[both]],
        ]
        for both in sorted(pairs, key=lambda both: -confused[both])
    ]
    head = [h.th(".text", colspan=2)["Words"], h.th["Phones apart"], h.th["Times confused"]]
    text = (
        "Record more of each pair, or change one word. Words that are no phones apart can only "
        "be told apart by a grammar."
        if rows
        else "No two words are within a phone of each other."
    )
    return h.div[h.h3["Pairs that sound alike"], explanation(text), long_table(head, rows)]


def _uncovered(coverage: Coverage) -> Node:
    def listed(units: list[str], text: str) -> Node:
        boxes = h.p(".letters", dir="auto")[[[h.span[unit], " "] for unit in units]]
        return [explanation(text), boxes] if units else None

    letters = listed(
        coverage.missing_letters,
        "A new word with one of these may be refused. Record a few words for each that your "
        "language uses.",
    )
    phones = listed(coverage.missing_phones, "No recorded word has these phones of the lexicon.")
    title = h.h3["Letters that no recording covers"]
    return h.div[title, letters or explanation("None of the script's everyday letters."), phones]


def _suspects(suspects: Sequence[Suspect], advice: str) -> Node:
    def recording(suspect: Suspect) -> Node:
        start = "" if suspect.start is None else f" at {suspect.start:.1f} s"
        name = "/".join(PurePath(suspect.path).parts[-2:]) + start
        return h.td(".text.path", title=suspect.path)[h.bdi[name]]

    rows = [
        [recording(each), [h.td(".text")[h.bdi[words]] for words in (each.label, each.heard)]]
        for each in worst_first(suspects)
    ]
    head = [h.th(".text")[name] for name in ("Recording", "Label", "Sounds like")]
    text = advice if rows else "None was found."
    return [h.h3["Suspect labels"], explanation(text), long_table(head, rows)]


def _typos(coverage: Coverage) -> Node:
    rows = [
        [
            row_name(typo.word),
            h.td(".text")[h.bdi[typo.twin], f" ({typo.twin_takes:,} takes)"],
            h.td(".text.path")[h.bdi[typo.key]],
        ]
        for typo in coverage.likely_typos
    ]
    if not rows:
        return None
    head = [h.th(".text")[name] for name in ("Seen once", "Likely typo for", "Utterance")]
    return [h.h3["Likely typos"], long_table(head, rows)]
