"""From transcripts that people typed freely to words, each with one spelling."""

import dataclasses
import html
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache

from ivadapt.corpora.corpus import Sets
from ivadapt.graph.word_lookup import WordFinder, is_punctuation, lower_case_of

log = logging.getLogger(__name__)

_ANNOTATION = re.compile(
    r"\[[^\[\]]*\]|<[^<>]*>|\{[^{}]*\}|【[^【】]*】|\+\+\w+\+\+|(?<![\w*])\*[^*\s][^*]*\*(?![\w*])"
    r"|(?<!\S)_(?:silence|unknown|noise)_(?!\S)"
    r"|(?<=\w)\(\d\)|(?P<aside>(?<![(\w])\([^()]*\)|（[^（）]*）)"
)
_EVENTS = re.compile(
    r"\b(laugh|chuckl|giggl|cough|sneez|sigh|breath|noise|music|applau|silence|pause|inaudible|"
    r"unintelligible|indistinct|crosstalk|clears?[ _]throat|background|beep)(s|es|ing|ter|se|e)?\b"
)
_LONGEST_ASIDE = 2  # words; longer remarks in round brackets are usually read out
_UNKNOWN = "<unk>"
_APOSTROPHES = str.maketrans("’‘`´‐‑", "''''--", "՞՛՜")  # Armenian marks stand inside a word
# These join the parts of one word, where they have no space on either side.
_INNER = "-_·׳״"
# Persian and Urdu for Arabic letters, Bengali ra for Assamese, Romanian cedillas, apostrophes.
_KEYBOARDS = str.maketrans(
    "\u06cc\u06a9\u06aa\u06c1\u06c3\u09b0\u015f\u0163\u015e\u0162\u2019\u2018\u02bc\u02bb`\xb4\u2032",
    "\u064a\u0643\u0643\u0647\u0629\u09f0\u0219\u021b\u0218\u021a'''''''",
)
_PERSIAN_DIGITS = {0x6F0 + digit: 0x660 + digit for digit in range(10)}
_CYRILLIC = re.compile("[\u0400-\u04ff]")
_LATIN_AMONG_CYRILLIC = str.maketrans("aceiopxyABCEHIKMOPTX", "асеіорхуАВСЕНІКМОРТХ")
_KEYPAD = ("*", "#")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m|[\0-\x1f\x7f]")


def unify_spelling(sets: Sets, known: set[str]) -> Sets:
    """Drop annotations, split at punctuation, and follow the lexicon's case or the commonest.

    A word that the lexicon has is never changed.
    """
    texts = {" ".join(u.words) for utterances in sets.values() for u in utterances}
    speller = _Speller(known, texts)
    words = {text: speller.words(text) for text in sorted(texts)}
    spelled = [words[" ".join(u.words)] for utterances in sets.values() for u in utterances]
    usual = _commonest_case(Counter(w for words in spelled for w in words if w not in known))
    words = {text: [usual.get(word, word) for word in found] for text, found in words.items()}
    if dropped := speller.annotations:
        log.info(
            "took %d annotation(s), such as %s, for noise and not for words",
            *(len(dropped), ", ".join(sorted(dropped)[:3])),
        )
    if changed := [text for text, found in words.items() if " ".join(found) != text]:
        example = min(changed, key=len)
        log.info(
            "unified the case or punctuation of %d transcript(s), such as %r to %r",
            *(len(changed), example, " ".join(words[example])),
        )
    return {
        name: [dataclasses.replace(u, words=tuple(words[" ".join(u.words)])) for u in utterances]
        for name, utterances in sets.items()
    }


def unify_keyboards(sets: Sets, known: set[str]) -> Sets:
    """Give one spelling to a word that was typed on two keyboards: the lexicon's or the commonest.

    A word that the lexicon has is never changed.
    """
    counts = Counter(word for each in sets.values() for u in each for word in u.words)
    unknown = counts.keys() - known
    ranked = sorted({*counts, *known} if unknown else (), key=lambda w: (w in known, counts[w], w))
    usual = {keyboard_form(word): word for word in ranked}  # later entries win
    forms = {word: form for word in unknown if (form := usual[keyboard_form(word)]) != word}
    if not forms:
        return sets
    log.warning(
        "%d word(s) are typed with another keyboard's letters, and are made one with their usual "
        "spelling: %s",
        *(len(forms), ", ".join(f"{word} as {forms[word]}" for word in sorted(forms)[:5])),
    )
    return {
        name: [dataclasses.replace(u, words=tuple(forms.get(w, w) for w in u.words)) for u in each]
        for name, each in sets.items()
    }


def keyboard_form(word: str) -> str:
    """The word with one code for the letters and digits that differ only by keyboard."""
    if word.isascii():
        return word.replace("`", "'")
    letters = unicodedata.normalize("NFKC", word.translate(_KEYBOARDS)).translate(_KEYBOARDS)
    if _CYRILLIC.search(letters):
        letters = letters.translate(_LATIN_AMONG_CYRILLIC)
    return letters.translate(_PERSIAN_DIGITS)


class _Speller:
    def __init__(self, known: set[str], texts: set[str]) -> None:
        self.annotations: set[str] = set()
        self._find = cache(WordFinder(known).find)
        self._parts = cache(self._split)
        plain = {token for text in texts for token in _ANNOTATION.sub(" ", text).split()}
        self._said = {part.casefold() for token in plain for part in _pieces(token)}

    def words(self, text: str) -> list[str]:
        if text in _KEYPAD:
            return [text]
        text = _TERMINAL_COLOUR.sub("", re.sub(r"&#?\w+;", lambda m: html.unescape(m[0]), text))
        tokens = _ANNOTATION.sub(self._unless_noise, text).split()
        bare = [" ".join(_pieces(token)) for token in tokens]
        is_quoted = any(b.startswith("'") for b in bare) and any(b.endswith("'") for b in bare)
        return [word for token in tokens for word in self._parts(token, is_quoted)]

    def _unless_noise(self, match: re.Match[str]) -> str:
        if self._find(match[0]) or match[0].lower() == _UNKNOWN:
            return f" {match[0]} "
        if match["aside"] or match[0][0] == "*":
            inside = [part.casefold() for token in match[0].split() for part in _pieces(token)]
            is_read_out = len(inside) > _LONGEST_ASIDE or self._said.issuperset(inside)
            if is_read_out and not (len(inside) < 5 and _EVENTS.search(match[0].lower())):
                return f" {match[0]} "
        self.annotations.add(match[0])
        return " "

    def _split(self, token: str, is_quoted: bool) -> Sequence[str]:
        if found := self._find(token) or (token if token.lower() == _UNKNOWN else None):
            return [found]
        # An abbreviation keeps its full stops where the lexicon has them.
        outer = "".join(c for c in token if is_punctuation(c))
        for form in (token.strip(outer.replace(".", "")), token.strip(outer)):
            if found := self._find(form):
                return [found]
        return [word for piece in _pieces(token) for word in self._respell(piece, is_quoted)]

    def _respell(self, word: str, is_quoted: bool) -> list[str]:
        if found := self._find(word) or self._find(word.strip("'")):
            return [found]
        parts = [self._find(part) for part in re.split("[-_]", word)]
        if all(parts):  # a compound, or a label of several words
            return list(filter(None, parts))
        return [word.strip("'") if is_quoted else word] if word.strip("'") else []


def _pieces(token: str) -> list[str]:
    """Split at punctuation, but for what joins the parts of a word or of a number."""
    if token.isalpha():
        return [token]
    text = f" {re.sub('--+', ' ', token.translate(_APOSTROPHES))} "
    kept = [
        c
        if not is_punctuation(c)
        or (c in _INNER and not any(x == " " or is_punctuation(x) for x in (before, after)))
        or (c in ".,:/٫٬" and before.isdigit() and after.isdigit())
        else " "
        for before, c, after in zip(text, text[1:], text[2:], strict=False)
    ]
    return "".join(kept).split()


def _commonest_case(counts: Counter[str]) -> dict[str, str]:
    lower = lower_case_of(counts)
    # Later entries win: the commonest, and on a tie the lower-case one.
    ranked = sorted(counts, key=lambda word: (counts[word], word == lower(word), word))
    usual = {lower(word): word for word in ranked}
    return {word: usual[lower(word)] for word in counts}
