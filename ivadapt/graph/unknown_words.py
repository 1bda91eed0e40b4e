"""The one report on words that a lexicon lacks: how many, which, and the likely cause."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START

log = logging.getLogger(__name__)

MAX_UNKNOWN_SHARE = 0.5
_WORDS_SHOWN = 8
_NO_CAUSE = "the lexicon lacks them; add their pronunciations"


def report_unknown_words(
    words: Iterable[str],
    vocabulary: Collection[str],
    source: str,
    max_share: float = MAX_UNKNOWN_SHARE,
) -> Counter[str]:
    """Warn of the `words` (in normal form) outside `vocabulary`, and return their counts.

    Fails if they are more than `max_share` of all, since that means mismatched files.
    """
    counts = Counter(words)
    unknown = Counter({word: count for word, count in counts.items() if word not in vocabulary})
    if not unknown:
        return unknown
    share = unknown.total() / counts.total()
    ranked = sorted(unknown, key=lambda word: (-unknown[word], word))
    commonest = ", ".join(f"{word!r} ({unknown[word]})" for word in ranked[:_WORDS_SHOWN])
    message = (
        f"{source}: {unknown.total()} of {counts.total()} words ({share:.1%}) are not in the "
        f"lexicon. Commonest: {commonest}. Likely cause: {_likely_cause(unknown, vocabulary)}"
    )
    if share > max_share:
        raise IvadaptError(message)
    log.warning("%s", message)
    return unknown


def _likely_cause(unknown: Counter[str], vocabulary: Collection[str]) -> str:
    folded = {word.casefold() for word in vocabulary}
    unmarked = {_without(word, "M") for word in folded}
    causes: Counter[str] = Counter()
    for word, count in sorted(unknown.items()):
        causes[_explain(word, folded, unmarked)] += count
    return causes.most_common(1)[0][0]


def _without(word: str, categories: str) -> str:
    """The word without the characters of some major Unicode categories."""
    letters = unicodedata.normalize("NFD", word)
    kept = "".join(c for c in letters if unicodedata.category(c)[0] not in categories)
    return unicodedata.normalize("NFC", kept)


def _explain(word: str, folded: set[str], unmarked: set[str]) -> str:
    word = word.casefold()
    if word in (SENTENCE_START, SENTENCE_END):
        return "sentence marks; remove <s> and </s> from the transcripts"
    if word in folded:
        return "letter case differs from the lexicon's; use one case in both"
    if word.replace("\u2019", "'") in folded:
        return "curly apostrophes; replace them with '"
    if spaces := [character for character in word if character.isspace()]:
        return f"U+{ord(spaces[0]):04X} stands between words; use a plain space"
    if word[:1] in "[<({" and word[-1:] in "]>)}":
        return "markup in brackets; remove it, or give it a noise phone in the lexicon"
    bare = word.strip("".join(c for c in word if unicodedata.category(c)[0] == "P"))
    if bare != word and (not bare or bare in folded):
        return "punctuation; remove it from the transcripts"
    if any(character.isdigit() for character in word):
        return "digits; write numbers as words"
    if _without(word, "M") in unmarked:
        return "accents or vowel marks differ from the lexicon's; use one spelling in both"
    return _NO_CAUSE
