"""The one report on words that a lexicon lacks: how many, which, and the likely cause."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START
from ivadapt.graph.word_lookup import WordFinder, is_punctuation, stored_form

log = logging.getLogger(__name__)

MAX_UNKNOWN_SHARE = 0.5
# Of running speech, the share that a language model may lose with the words that a lexicon lacks.
MAX_LOST_SHARE = 0.1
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
    forms = {word: stored_form(word, vocabulary) for word in counts if word not in vocabulary}
    if respelled := sorted(word for word, form in forms.items() if form != word):
        log.warning(
            "%s: %d word(s) are taken as the lexicon spells them, without a joiner: %r as %r",
            *(source, len(respelled), respelled[0], forms[respelled[0]]),
        )
    unknown = Counter({word: counts[word] for word, form in forms.items() if form == word})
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


def check_loss(
    lost: Mapping[str, float], total: float, is_list: bool, vocabulary: Collection[str], source: str
) -> None:
    """Stop if words that the lexicon lacks would make the recogniser smaller than was meant.

    `lost` has each one's count or probability, out of `total`. A list of answers may lose none.
    Markers such as [noise] are no words to recognise.
    """
    words = Counter({word: n for word, n in lost.items() if word[0] + word[-1] not in ("<>", "[]")})
    if words and (is_list or sum(words.values()) > MAX_LOST_SHARE * total):
        listed = ", ".join(repr(word) for word, _ in words.most_common(_WORDS_SHOWN))
        raise IvadaptError(
            f"{source}: {len(words)} of its words are not in the lexicon, and could never be "
            f"recognised: {listed}. Likely cause: {_likely_cause(words, vocabulary)}. To go on "
            "without them, give --drop-unknown-words"
        )


def _likely_cause(unknown: Counter[str], vocabulary: Collection[str]) -> str:
    unmarked = {_without(word.casefold(), "M") for word in vocabulary}
    finder = WordFinder(vocabulary)
    causes: Counter[str] = Counter()
    for word, count in sorted(unknown.items()):
        causes[_explain(word, finder, unmarked)] += count
    return causes.most_common(1)[0][0]


def _without(word: str, categories: str) -> str:
    """The word without the characters of some major Unicode categories."""
    letters = unicodedata.normalize("NFD", word)
    kept = "".join(c for c in letters if unicodedata.category(c)[0] not in categories)
    return unicodedata.normalize("NFC", kept)


def _explain(word: str, finder: WordFinder, unmarked: set[str]) -> str:
    if word.lower() in (SENTENCE_START, SENTENCE_END):
        return "sentence marks; remove <s> and </s> from the transcripts"
    if found := finder.find(word):
        if "\u2019" in word and "'" in found:
            return "curly apostrophes; replace them with '"
        if word.lower() == word.upper():
            return "letters that look alike, as from another keyboard; use the lexicon's"
        return "letter case differs from the lexicon's; use one case in both"
    if spaces := [character for character in word if character.isspace()]:
        return f"U+{ord(spaces[0]):04X} stands between words; use a plain space"
    if word[:1] in "[<({" and word[-1:] in "]>)}":
        return "markup in brackets; remove it, or give it a noise phone in the lexicon"
    parts = "".join(" " if is_punctuation(c) else c for c in word).split()
    if parts != [word] and all(map(finder.find, parts)):
        return "punctuation; remove it from the transcripts"
    if any(character.isdigit() for character in word):
        return "digits; write numbers as words"
    if _without(word.casefold(), "M") in unmarked:
        return "accents or vowel marks differ from the lexicon's; use one spelling in both"
    return _NO_CAUSE
