"""Choosing the words in which numerals, marks and initials are said."""

import logging
import math
import re
import string
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product

from ivadapt.graph.grammar.language import DIGITS, ENGLISH, SPOKEN_MARKS, Language
from ivadapt.graph.grammar.tree import TYPED, Form, Spoken, keys_of
from ivadapt.graph.word_lookup import WordFinder, lower_case_of, spelling_key
from ivadapt.io.text import normalize_word

log = logging.getLogger(__name__)

_INITIALS = r"(?<![^\W\d_])[^\W\d_](?:\.[^\W\d_])+(?![^\W\d_])"
_NOT_A_PLAIN_WORD = re.compile(rf"[\d{SPOKEN_MARKS}]|{_INITIALS}|^[\W_]+$")
_PIECE = re.compile(
    rf"""(?P<ordinal>  \d+ ) (?i:st|nd|rd|th)\b
       | (?P<numeral>  (?:^-)? \d+ (?:[.,]\d+)* )
       | (?P<initials> {_INITIALS} )
       | (?P<mark>     [{SPOKEN_MARKS}] )
       | (?P<word>     [^\W\d_] [^\d{SPOKEN_MARKS}./_:#()-]* )""",
    re.VERBOSE,
)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+(?:\.\d+)?")
# A number's spelling may be cut at spaces, at hyphens too, within compounds, or by character.
_CUTS = [re.compile(cut) for cut in (r"[^\s\u200b]+", r"[^\s\u200b-]+", r"[^\s\u200b\xad-]+")]
_CUTS.append(
    re.compile(r"[\u4e00-\u9fff\uac00-\ud7a3]|[^\s\u200b\xad\u4e00-\u9fff\uac00-\ud7a3-]+")
)
_LONGEST_CARDINAL = 9  # digits; a longer numeral is said one digit at a time
_MOST_FORMS = 64
_LETTER_NAMES = (
    "ay,bee,see,dee,ee,eff,gee,aitch,eye,jay,kay,ell,em,en,oh,pee,cue,are,ess,tee,you,vee,"
    "double you,ex,why,zee"
)


class Vocabulary:
    """The words that a model can say: those that it `knows`, and any that `can_guess` allows."""

    def __init__(self, words: Collection[str], can_guess: Callable[[str], bool]) -> None:
        self.words, self.can_guess, self._finder = words, can_guess, WordFinder(words)

    def find(self, word: str) -> str | None:
        """The model's own spelling of a word, in any letter case or variant of spelling."""
        word = normalize_word(word)
        return self._finder.find(word) or self._by_spelling.get(spelling_key(word))

    def knows(self, word: str) -> bool:
        return self.find(word) is not None

    @cached_property
    def lower(self) -> Callable[[str], str]:
        return lower_case_of(self.words)

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        return {spelling_key(word): word for word in sorted(self.words, reverse=True)}


@dataclass(frozen=True, eq=False)
class Wording:
    """A language as one model says it. With no `vocabulary`, every spelling is allowed.

    With `lower_case`, words that the model has in capitals are written small.
    """

    language: Language
    vocabulary: Vocabulary | None = None
    lower_case: bool = False

    def forms(self, spellings: Sequence[str], alternatives: Sequence[str] = ()) -> list[Form]:
        """The spellings whose words the model knows, or else the first that it can guess.

        `alternatives` count only if it knows them.
        """
        cuts = [
            [tuple(map(normalize_word, cut.findall(text))) for cut in _CUTS]
            for text in (*spellings, *alternatives)
        ]
        if not (vocabulary := self.vocabulary):
            return list(dict.fromkeys(chain(*cuts)))
        found = [[form for form in forms if all(map(vocabulary.knows, form))] for forms in cuts]
        chosen = [forms[0] for forms in found if forms] or [
            forms[-1]
            for forms in cuts[: len(spellings)]
            if all(vocabulary.knows(word) or vocabulary.can_guess(word) for word in forms[-1])
        ][:1]
        return list(dict.fromkeys(tuple(map(self._as_the_model_spells, f)) for f in chosen))

    def forms_of(self, key: str) -> list[Form]:
        """The forms of a whole number or another key of a language's table.

        A model whose words are numerals, as folders named 0 to 9 give, says them so.
        """
        labels = [key] if self.vocabulary and key.isdecimal() else []
        return self.forms(self.language.spellings(key), [*labels, *self.language.alternatives(key)])

    def spoken(self, token: str) -> Spoken | None:
        """The ways to say, type or key a token of a grammar; None if it is only a plain word."""
        if digit := self._digit_of.get(token.casefold()):
            return Spoken(token, ((self._as_the_model_has(token),), keys_of(digit)))
        if not needs_wording(token):
            return None
        keys = [keys_of(_in_ascii(token))] if token.isdecimal() else []
        if self.vocabulary and self.vocabulary.knows(token):
            return Spoken(token, ((self._as_the_model_has(token),), *keys))
        pieces = [
            self._piece(str(m.lastgroup), m[str(m.lastgroup)]) for m in _PIECE.finditer(token)
        ]
        forms = _joined(pieces) + [()] * (token == "&")
        if not forms and self.vocabulary:
            return None  # it stays a word, and is named if it cannot be pronounced
        return Spoken(token, tuple(dict.fromkeys([*forms, (TYPED + token,), *keys])))

    def _as_the_model_has(self, token: str) -> str:
        """The token, unless the model has it only in another variant of spelling."""
        found = self.vocabulary.find(token) if self.vocabulary else None
        return found if found and found.casefold() != token.casefold() else token

    def _as_the_model_spells(self, word: str) -> str:
        assert self.vocabulary
        found = self.vocabulary.find(word) or word
        return self.vocabulary.lower(found) if self.lower_case and found.isupper() else found

    @cached_property
    def _digit_of(self) -> dict[str, str]:
        """The digit of each word for one, in the language's spellings and in the model's."""
        found: dict[str, str] = {}
        for digit in DIGITS:
            words = [*self.language.spellings(digit), *self.language.alternatives(digit)]
            words += [form[0] for form in self._digit_forms[digit] if len(form) == 1]
            found |= {normalize_word(word).casefold(): digit for word in words}
        return {word: digit for word, digit in found.items() if not word.isdecimal()}

    @cached_property
    def _digit_forms(self) -> dict[str, list[Form]]:
        return {digit: self.forms_of(digit) for digit in DIGITS}

    def _piece(self, kind: str, text: str) -> list[Form]:
        if kind == "numeral":
            return self._numeral(_in_ascii(text))
        if kind == "ordinal":
            return self.forms(self.language.by_rules(text[:_LONGEST_CARDINAL], "ordinal"))
        if kind == "initials":
            return _joined(map(self._letter, text.split(".")))
        if kind == "word":
            return self._letter(text) if len(text) == 1 else [(text,)]
        if not (forms := self.forms_of(text)):
            log.warning("the mark %s has no word that the model can say, and is left out", text)
        return forms or [()]

    def _letter(self, letter: str) -> list[Form]:
        """The letter itself, or its English name for a model that lacks it as a word."""
        place = string.ascii_lowercase.find(letter.lower())
        is_lacking = self.vocabulary and not self.vocabulary.knows(letter)
        if is_lacking and self.language.base == ENGLISH and place >= 0:
            return self.forms([_LETTER_NAMES.split(",")[place]]) or [(letter,)]
        return [(letter,)]

    def _numeral(self, text: str) -> list[Form]:
        if text.startswith("-"):
            return _joined([self.forms_of("minus"), self._numeral(text[1:])])
        if _GROUPED.fullmatch(text):
            text = text.replace(",", "")
        whole, *fractions = re.split("[.,]", text)
        forms = []
        if len(whole) <= _LONGEST_CARDINAL and whole == str(int(whole)):
            forms = self.forms_of(whole)
        if len(whole) == 4 and forms:
            forms += self.forms(self.language.by_rules(whole, "year"))
        if len(whole) > 2 or not forms:
            forms += self._digit_by_digit(whole)
        point = self.forms_of("point") if fractions else []
        return _joined([forms, *(_joined([point, self._digit_by_digit(f)]) for f in fractions)])

    def _digit_by_digit(self, digits: str) -> list[Form]:
        return _joined(self._digit_forms[digit] for digit in digits)


def needs_wording(token: str) -> bool:
    """Whether a token has numerals, initials or marks that are read out, or is only marks."""
    return not token.startswith("<") and bool(_NOT_A_PLAIN_WORD.search(token))


def _in_ascii(numeral: str) -> str:
    return "".join(str(unicodedata.decimal(c, c)) for c in numeral)


def _joined(pieces: Iterable[Sequence[Form]]) -> list[Form]:
    """Each way to take one form of each piece. Of very many, those that choose alike throughout."""
    pieces = list(pieces)
    choices: Iterable[Sequence[Form]] = product(*pieces)
    if math.prod(map(len, pieces)) > _MOST_FORMS:
        ranks = range(max(map(len, pieces)))
        choices = ([forms[min(rank, len(forms) - 1)] for forms in pieces] for rank in ranks)
    return [tuple(chain(*choice)) for choice in islice(choices, _MOST_FORMS)]
