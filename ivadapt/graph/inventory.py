"""The phone inventory of a dictionary, completed where its phone lists are missing."""

from dataclasses import dataclass
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import PHONE_LISTS, find_lexicon, flatten, read_dictionary
from ivadapt.graph.lexicon import (
    RESERVED_WORDS,
    Lexicon,
    Phones,
    without_stress,
)
from ivadapt.graph.options import LangOptions
from ivadapt.graph.trained_phones import TrainedPhones
from ivadapt.io.text import normalize_word, split_fields

SILENCE, SPOKEN_NOISE, NOISE = "SIL", "SPN", "NSN"
UNKNOWN_WORD = "<UNK>"


@dataclass(frozen=True)
class Inventory:
    """The phones of one set share the root of a decision tree."""

    lexicon: Lexicon
    silence_sets: list[Phones]
    speech_sets: list[Phones]
    optional_silence: str
    extra_questions: list[Phones]
    oov_word: str


def read_inventory(
    source: Path, options: LangOptions, trained: TrainedPhones | None = None
) -> Inventory:
    """Read a dict directory or a lone lexicon. With `trained`, the phones are exactly those."""
    dictionary = read_dictionary(source)
    if options.strip_stress:
        dictionary = dictionary.without_stress()
    lexicon = dictionary.lexicon
    silence, speech, optional, questions = (dictionary.phone_lists.get(n, []) for n in PHONE_LISTS)
    used = {phone for variants in lexicon.values() for phone in flatten(variants)}
    if trained:
        _check_trained(lexicon, trained, find_lexicon(source))
        used = set(trained.names)
        silence, speech, optional, questions = (
            [kept for phones in sets if (kept := tuple(p for p in phones if p in used))]
            for sets in (silence, speech, optional, questions)
        )
        listed = set(flatten(silence + speech))
        silence += [(phone,) for phone in trained.silences() if phone not in listed]
        if speech:
            speech += [(phone,) for phone in sorted(used - listed - set(flatten(silence)))]
    silence = silence or _default_silence(used - set(flatten(speech)), flatten(optional))
    if not speech:
        speech, stress_questions = _group_by_stress(used - set(flatten(silence)))
        questions += stress_questions
    optional_silence = flatten(optional or silence)[0]
    if len(flatten(optional)) > 1 or optional_silence not in flatten(silence):
        raise IvadaptError(
            f"{source / 'optional_silence.txt'}: must hold one of the silence phones"
        )
    oov_word = _find_oov_word(lexicon, options.oov_word)
    if oov_word not in lexicon:
        noises = [phone for phone in flatten(silence) if phone.upper() == SPOKEN_NOISE]
        lexicon[oov_word] = {(noises[0] if noises else optional_silence,): 1.0}
    inventory = Inventory(lexicon, silence, speech, optional_silence, questions, oov_word)
    _check_inventory(inventory, source, find_lexicon(source))
    return inventory


def _check_trained(lexicon: Lexicon, trained: TrainedPhones, path: Path) -> None:
    known = set(trained.names)
    for word, variants in lexicon.items():
        if lacking := [phone for phone in flatten(variants) if phone not in known]:
            is_stressed = without_stress(lacking[0]) in known
            raise IvadaptError(
                f"{path}: {word!r} has the phone {lacking[0]!r}, which {trained.path} lacks; "
                + ("add --strip-stress" if is_stressed else "spell it with the model's phones")
            )


def _default_silence(candidates: set[str], optional: list[str]) -> list[Phones]:
    """The optional silence first, then phones with the usual names of silence and noise."""
    named = sorted(phone for phone in candidates if phone.upper() in (SILENCE, SPOKEN_NOISE, NOISE))
    first = optional or [phone for phone in named if phone.upper() == SILENCE] or [SILENCE]
    return [(phone,) for phone in dict.fromkeys(first + named)]


def _group_by_stress(phones: set[str]) -> tuple[list[Phones], list[Phones]]:
    """Sets that join a vowel's stressed forms, and the questions that can part them again."""
    by_base: dict[str, Phones] = {}
    by_stress: dict[str, Phones] = {}
    for phone in sorted(phones):
        base = without_stress(phone)
        by_base[base] = (*by_base.get(base, ()), phone)
        if base != phone:
            by_stress[phone[-1]] = (*by_stress.get(phone[-1], ()), phone)
    return list(by_base.values()), list(by_stress.values())


def _find_oov_word(lexicon: Lexicon, asked: str | None) -> str:
    if asked is None:
        return min((word for word in lexicon if word.upper() == UNKNOWN_WORD), default=UNKNOWN_WORD)
    if asked in RESERVED_WORDS or split_fields(asked) != [asked]:
        raise IvadaptError(
            f"--oov-word: {asked!r} cannot be a word; use one such as {UNKNOWN_WORD}"
        )
    return normalize_word(asked)


def _check_inventory(inventory: Inventory, source: Path, lexicon_path: Path) -> None:
    if not inventory.speech_sets:
        raise IvadaptError(f"{lexicon_path}: has only silence phones; add the words to recognise")
    known: set[str] = set()
    for phone in flatten(inventory.silence_sets + inventory.speech_sets):
        if phone in known:
            raise IvadaptError(
                f"{source}: phone {phone!r} stands twice in silence_phones.txt and "
                "nonsilence_phones.txt; list it once"
            )
        known.add(phone)
    if unknown := set(flatten(inventory.extra_questions)) - known:
        raise IvadaptError(
            f"{source / 'extra_questions.txt'}: {min(unknown)!r} is not a phone; remove it"
        )
    for word, variants in inventory.lexicon.items():
        if unknown := set(flatten(variants)) - known:
            raise IvadaptError(
                f"{lexicon_path}: {word!r} has the phone {min(unknown)!r}; add that to "
                "nonsilence_phones.txt or silence_phones.txt, or mend the pronunciation"
            )
