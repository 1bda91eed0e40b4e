"""One spelling for each word of transcripts that people typed freely."""

import dataclasses
import logging
import unicodedata
from collections import Counter

from ivadapt.corpora.corpus import Sets

log = logging.getLogger(__name__)

# These can be part of a word, or mark one such as [noise].
_KEPT_PUNCTUATION = "'[]%#&@"


def unify_spelling(sets: Sets, known: set[str] | None) -> Sets:
    """Undo differences of letter case and punctuation, towards the lexicon if there is one.

    A word that the lexicon has is never changed.
    """
    counts = Counter(word for utterances in sets.values() for u in utterances for word in u.words)
    spellings = _commonest(counts) if known is None else _from_lexicon(counts, known)
    changed = sorted(word for word, spelling in spellings.items() if spelling != (word,))
    if changed:
        log.info(
            "unified the case or punctuation of %d spelling(s), such as %r to %r",
            *(len(changed), changed[0], " ".join(spellings[changed[0]])),
        )
    return {
        name: [
            dataclasses.replace(
                u, words=tuple(part for word in u.words for part in spellings[word])
            )
            for u in utterances
        ]
        for name, utterances in sets.items()
    }


def strip_punctuation(word: str) -> str:
    marks = {c for c in word if unicodedata.category(c)[0] == "P" and c not in _KEPT_PUNCTUATION}
    return word.replace("\u2019", "'").strip("".join(marks))


def _commonest(counts: Counter[str]) -> dict[str, tuple[str, ...]]:
    bare: Counter[str] = Counter()
    for word, count in counts.items():
        bare[strip_punctuation(word)] += count
    # Later entries win: the commonest, and on a tie the lower-case one.
    usual = {word.casefold(): word for word in sorted(bare, key=lambda word: (bare[word], word))}
    return {word: tuple(usual[strip_punctuation(word).casefold()].split()) for word in counts}


def _from_lexicon(counts: Counter[str], known: set[str]) -> dict[str, tuple[str, ...]]:
    by_case = {word.casefold(): word for word in sorted(known)}

    def look_up(word: str) -> str | None:
        for form in (word, strip_punctuation(word)):
            if form in known:
                return form
            if form.casefold() in by_case:
                return by_case[form.casefold()]
        return None

    def respell(word: str) -> tuple[str, ...]:
        if found := look_up(word):
            return (found,)
        parts = [look_up(part) for part in word.split("_")]
        if all(parts):  # a label of several words
            return tuple(filter(None, parts))
        return tuple(strip_punctuation(word).split())

    return {word: respell(word) for word in counts}
