"""Pronunciations for the words of a grammar or n-gram, which the model may never have heard."""

import logging
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product
from pathlib import Path

from tqdm import tqdm

from ivadapt.corpora.letters import spell
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import read_dictionary
from ivadapt.graph.g2p import GraphoneModel
from ivadapt.graph.grammar.automaton import GARBAGE_WORD
from ivadapt.graph.grammar.language import REMEDY
from ivadapt.graph.grammar.wording import Vocabulary
from ivadapt.graph.lexicon import RESERVED_WORDS, Lexicon, Phones, rename_phones, without_stress
from ivadapt.graph.stored_lexicon import StoredLexicon
from ivadapt.graph.word_lookup import WordFinder, is_punctuation, lower_case_of
from ivadapt.io.text import describe_character, normalize_word, split_words
from ivadapt.model.directory import ModelSettings

log = logging.getLogger(__name__)

LexiconSource = str | os.PathLike[str] | Mapping[str, str | Sequence[str]]

BY_LETTERS, BY_G2P = "letter rules", "grapheme-to-phoneme model"
_SPELT_SHARE = 0.9  # of a lexicon's words, for it to count as made by the letter rules
_SAMPLE = 1000
_LISTED = 20
_MOST_VARIANTS = 4  # of a compound
_GARBAGE_COST = 38.0  # of each phone, in log-likelihood; with less, it takes listed words too


@dataclass(frozen=True)
class Guess:
    """A word that no lexicon has, the pronunciations that it was given, and by which `method`."""

    word: str
    pronunciations: tuple[str, ...]
    method: str


class Pronunciations:
    """A lexicon in which words are found however they were typed. Messages call it `name`."""

    def __init__(self, name: str, entries: Lexicon) -> None:
        self.name, self.entries, self._finder = name, entries, WordFinder(entries)

    @classmethod
    def of(cls, source: LexiconSource | None) -> "Pronunciations":
        """Read a file, or a mapping from each word to its phones, or to a list of such strings."""
        if source is not None and not isinstance(source, Mapping):
            return cls(os.fspath(source), read_dictionary(Path(source)).lexicon)
        entries: Lexicon = {}
        for word, given in (source or {}).items():
            variants = [given] if isinstance(given, str) else given
            if not variants or not all(isinstance(v, str) and v.strip() for v in variants):
                raise IvadaptError(
                    f"lexicon: {word!r} has no phones; give a string such as 'r ai s'"
                )
            entries[normalize_word(word)] = {tuple(split_words(v)): 1.0 for v in variants}
        return cls("lexicon", entries)

    def find(self, word: str) -> dict[Phones, float] | None:
        """A word's pronunciations. Marks around it are ignored, unless the lexicon has them."""
        bare = word.strip("".join(filter(is_punctuation, word)) + "'’")
        found = self._finder.find(word) or self._finder.find(bare)
        return self.entries[found] if found else None


class Pronouncer:
    """A model's lexicon, and what can be learnt from it."""

    def __init__(self, stored: StoredLexicon, settings: ModelSettings) -> None:
        self._garbage_share = math.exp(-_GARBAGE_COST * settings.search.acoustic_scale)
        self.stored, self._own = stored, Pronunciations("the model", stored.lexicon)
        self._lower = lower_case_of(stored.lexicon)
        marked = stored.options.position_dependent_phones
        ids = {
            name[:-2] if marked else name: phone
            for name, phone in stored.phones.ids.items()
            if phone and not name.startswith("#") and (name.endswith("_S") or not marked)
        }
        self._phones = set(ids)
        self._speech = {name for name in ids if ids[name] not in settings.silence_phones}

    @cached_property
    def spoken(self) -> Lexicon:
        """The model's words, without those for noises."""
        return {
            word: variants
            for word, variants in self.stored.lexicon.items()
            if all(self._speech.issuperset(phones) for phones in variants)
        }

    @cached_property
    def _g2p(self) -> GraphoneModel | None:
        """None for a lexicon that the letter rules made, since they serve for new words too."""
        # A label that has a whole-word model says nothing of its letters.
        words = [w for w, variants in self.spoken.items() if "_" not in next(iter(variants))[0]]
        sample = words[:: 1 + len(words) // _SAMPLE]
        spelt = sum(tuple(spell(word, self._lower)) in self.spoken[word] for word in sample)
        return None if spelt >= _SPELT_SHARE * len(sample) else GraphoneModel(self.spoken)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.stored.lexicon, self._can_guess)

    def vocabulary(self, given: Pronunciations) -> Vocabulary:
        """The words of the model and of `given`, from which those for numerals are chosen."""
        if not given.entries:
            return self._vocabulary
        return Vocabulary(self.stored.lexicon | given.entries, self._can_guess)

    def pronounce(
        self,
        origins: Mapping[str, str],
        given: Pronunciations,
        all_needed: bool = True,
        garbage_phones: int = 0,
    ) -> tuple[Lexicon, list[Guess]]:
        """A lexicon of all the words of `origins`, which says where each stands.

        Unless `all_needed`, words that cannot be pronounced are named and left out. GARBAGE
        is any of the `garbage_phones` commonest phones.
        """
        lexicon: Lexicon = {}
        guesses, faults = [], []
        for word in tqdm(origins, "pronouncing", delay=3, leave=False, disable=None):
            if word in RESERVED_WORDS:
                raise IvadaptError(f"{origins[word]}: {word!r} is reserved; write another word")
            if word == GARBAGE_WORD:
                lexicon[word] = self._garbage(garbage_phones)
            elif variants := given.find(word):
                lexicon[word] = self._checked(word, variants, given.name)
            elif (variants := self._own.find(word) or self._compound(word)) or (
                variants := self._own.find(plain := self._with_known_letters(word))
            ):
                lexicon[word] = variants
            elif (fault := self._fault(plain)) or not (variants := self._guess(plain)):
                faults.append((word, fault or "it has no sound"))
            else:
                lexicon[word], spoken = variants, tuple(map(" ".join, variants))
                guesses.append(Guess(word, spoken, BY_G2P if self._g2p else BY_LETTERS))
        if faults:
            (word, fault), others = faults[0], [word for word, _ in faults[1:]]
            more = f" (and likewise {len(others)} more: {_some(others)})" if others else ""
            remedy = REMEDY if re.search(r"\d", word) else "spell it another way"
            message = (
                f"{origins[word]}: {word!r} cannot be pronounced, as {fault}{more}; {remedy}, "
                "or give its phones with --lexicon"
            )
            if all_needed:
                raise IvadaptError(message)
            log.warning("%s", message)
        return lexicon, guesses

    def _can_guess(self, word: str) -> bool:
        return not word.isdecimal() and not self._fault(self._with_known_letters(word))

    def _compound(self, word: str) -> dict[Phones, float] | None:
        """The phones of a word such as twenty-one, if the lexicon has all its parts."""
        if len(parts := re.split("[-\u2010-\u2015/_]", word)) < 2:
            return None
        found = (self._own.find(part) or () for part in parts)
        return {tuple(chain(*phones)): 1.0 for phones in islice(product(*found), _MOST_VARIANTS)}

    def _with_known_letters(self, word: str) -> str:
        """The word with plain letters in place of accented ones that the model lacks."""
        if word.isascii() or not self._fault(word):
            return word
        return "".join(_plain_letters(c) if self._fault(c) else c for c in word) or word

    def _fault(self, word: str) -> str | None:
        if word[0] + word[-1] in ("<>", "[]"):
            return "it is a marker that the model's lexicon lacks"
        if self._g2p:
            lacking = self._g2p.unknown_letters(word)
        else:
            lacking = [unit for unit in spell(word, self._lower) if unit not in self._speech]
        if lacking:
            described = " ".join(map(describe_character, lacking[0]))
            return f"the model lacks the letter {lacking[0]!r}, {described}"
        return None

    def _guess(self, word: str) -> dict[Phones, float]:
        if self._g2p:
            return self._g2p.guess(word)
        return {tuple(units): 1.0} if (units := spell(word, self._lower)) else {}

    def _checked(self, word: str, variants: dict[Phones, float], name: str) -> dict[Phones, float]:
        def known_form(phone: str) -> str:
            return phone if phone in self._phones else without_stress(phone)

        variants = rename_phones({word: variants}, known_form)[word]
        if lacking := [
            phone for phones in variants for phone in phones if phone not in self._phones
        ]:
            raise IvadaptError(
                f"{name}: {word!r} has the phone {lacking[0]!r}, which the model lacks; "
                f"spell it with these: {' '.join(sorted(self._speech))}"
            )
        return variants

    def _garbage(self, count: int) -> dict[Phones, float]:
        """Any one of the commonest phones. A grammar repeats it."""
        counts = Counter(p for variants in self.spoken.values() for v in variants for p in v)
        return {(p,): self._garbage_share for p, _ in counts.most_common(count)}


def _plain_letters(letter: str) -> str:
    """é as e, ø as o, ß as ss and æ as ae."""
    name = unicodedata.name(letter, "")
    if latin := re.fullmatch(
        r"LATIN \w+ (?:LETTER|LIGATURE) (?:DOTLESS )?(\w\w?)( WITH .*)?", name
    ):
        return latin[1].lower()
    parts = unicodedata.normalize("NFKD", letter.casefold())
    return "".join(part for part in parts if not unicodedata.combining(part))


def report_guesses(guesses: Sequence[Guess], source: str) -> None:
    if guesses:
        first = guesses[: _LISTED + 1]
        listed = _some([f"{g.word} ({' or '.join(g.pronunciations)})" for g in first])
        log.warning(
            "%s: guessed how to say %d new word(s), by the %s: %s",
            *(source, len(guesses), guesses[0].method, listed),
        )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_LISTED]) + ", ..." * (len(names) > _LISTED)
