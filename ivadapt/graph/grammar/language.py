"""How a language writes out numbers, yes and no, and marks: by CLDR's rules, or a user's table."""

import locale
import logging
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from unicode_rbnf import FormatOptions, RbnfEngine
from unicode_rbnf.engine import RbnfError

from ivadapt.errors import IvadaptError
from ivadapt.io.text import normalize_word, read_lines

log = logging.getLogger(__name__)

DIGITS = "0123456789"
ENGLISH = "en"
SPOKEN_MARKS = "&+%@"
REMEDY = "give --language a code such as en, or a table with lines such as `7 seven`"

_NAMED_KEYS = ("yes", "no", "point", "minus", *SPOKEN_MARKS)
_CODE = re.compile(r"([A-Za-z]{2,3})(?:[-_]([A-Za-z0-9]{2,8}))*")
_FORMS = "(-(masculine|feminine|neuter|common|verbose|native|sinokorean|alternate2))?"
_RULE_SETS = {
    "cardinal": re.compile(f"spellout-(numbering|cardinal){_FORMS}"),
    "ordinal": re.compile(f"spellout-ordinal{_FORMS}"),
    "year": re.compile("spellout-numbering-year"),
}
_FEWEST_DIGITS = 2  # of a language's digit words, for a lexicon to count as that language's

# CLDR's number rules lack these: the words for yes, no and &.
_COMMON_WORDS = {
    "af": "ja nee en", "am": "አዎ አይ እና", "ar": "نعم لا و", "az": "bəli xeyr və",
    "be": "так не і", "bg": "да не и", "bs": "da ne i", "ca": "sí no i", "cs": "ano ne a",
    "da": "ja nej og", "de": "ja nein und", "el": "ναι όχι και", "en": "yes no and",
    "eo": "jes ne kaj", "es": "sí no y", "et": "jah ei ja", "fa": "بله نه و",
    "fi": "kyllä ei ja", "fil": "oo hindi at", "fr": "oui non et", "he": "כן לא ו",
    "hi": "हाँ नहीं और", "hr": "da ne i", "hu": "igen nem és", "hy": "այո ոչ և",
    "id": "ya tidak dan", "is": "já nei og", "it": "sì no e", "ja": "はい いいえ と",
    "ka": "კი არა და", "kk": "иә жоқ және", "ko": "네 아니요 그리고", "lt": "taip ne ir",
    "lv": "jā nē un", "mk": "да не и", "ms": "ya tidak dan", "mt": "iva le u",
    "ne": "हो होइन र", "nl": "ja nee en", "nn": "ja nei og", "no": "ja nei og",
    "pl": "tak nie i", "pt": "sim não e", "ro": "da nu și", "ru": "да нет и",
    "sk": "áno nie a", "sl": "da ne in", "sq": "po jo dhe", "sr": "да не и",
    "sr_Latn": "da ne i", "sv": "ja nej och", "sw": "ndiyo hapana na",
    "ta": "ஆம் இல்லை மற்றும்", "th": "ใช่ ไม่ และ", "tr": "evet hayır ve", "uk": "так ні і",
    "vi": "có không và", "zh": "是 不是 和", "zu": "yebo cha futhi",
}  # fmt: skip
_ENGLISH_ROUND_NUMBERS = {"100": ("a hundred",), "1000": ("a thousand",), "1000000": ("a million",)}
_ENGLISH_MARKS = {"+": "plus", "%": "percent", "@": "at"}
# Other words that people say, which count only where a model knows them.
_ALTERNATIVES = {
    "ar": {"2": "اثنين"},
    "de": {"2": "zwo"},
    "en": {"0": "oh nought", "yes": "yeah yep", "no": "nope"},
    "hi": {"6": "छः छे"},
    "zh": {"1": "幺"},
}


@dataclass(frozen=True)
class Language:
    """A language's `code`, if it is known, and a user's `table`, which comes before CLDR's rules.

    The table's keys are numerals, yes, no, point, minus and the marks that are read out.
    """

    code: str | None = None
    table: Mapping[str, list[str]] = field(default_factory=dict)

    @classmethod
    def named(cls, name: str | os.PathLike[str] | None) -> "Language":
        """From a code such as `en` or `pt-BR`, or from the path of a table."""
        if name is None:
            return cls()
        name = os.fspath(name)
        if code := cldr_code(name):
            return cls(code)
        if os.path.exists(name) and not os.path.isdir(name):
            return cls(table=_read_table(Path(name)))
        parts = _CODE.fullmatch(name)
        if parts and parts[1].lower() in {alias.split("_")[0] for alias in locale.locale_alias}:
            log.warning("CLDR has no numbers for %s; if grammars need them, give a table", name)
            return cls(name)
        raise IvadaptError(f"{name}: is no known language, and no file; {REMEDY}")

    def spellings(self, key: str) -> list[str]:
        """The ways to write out a whole number or another key of the table, the usual one first."""
        if key in self.table:
            return list(self.table[key])
        if key.isdecimal():
            spoken = _ENGLISH_ROUND_NUMBERS.get(key, ()) if self.base == ENGLISH else ()
            return [*self.by_rules(key, "cardinal"), *spoken]
        if key in ("point", "minus"):
            signed = self.by_rules("5.5" if key == "point" else "-5", "cardinal")
            fives = "|".join(map(re.escape, self.by_rules("5", "cardinal")))
            return [word for text in signed[:1] if (word := re.sub(fives, "", text).strip(" \xad"))]
        words = _COMMON_WORDS.get(self.code or "") or _COMMON_WORDS.get(self.base, "")
        common = dict(zip(("yes", "no", "&"), words.split(), strict=False))
        common |= _ENGLISH_MARKS if self.base == ENGLISH else {}
        return [common[key]] if key in common else []

    def alternatives(self, key: str) -> list[str]:
        """Less usual words, such as `oh` for 0."""
        return _ALTERNATIVES.get(self.base, {}).get(key, "").split()

    def by_rules(self, number: str, kind: str) -> list[str]:
        """CLDR's spellings of a number as a cardinal, an ordinal or a year.

        Soft hyphens stand between the parts of a compound.
        """
        if not (code := cldr_code(self.code or "")):
            return []
        engine = _engine(code)
        names = list(filter(_RULE_SETS[kind].fullmatch, engine.rulesets))
        try:
            found = engine.format_number(
                number, ruleset_names=names, options=FormatOptions.PRESERVE_SOFT_HYPENS
            )
        except (RbnfError, ValueError):  # the language has no such rules
            return []
        texts = (text.strip() for text in (found.text, *found.text_by_ruleset.values()))
        return [text for text in dict.fromkeys(texts) if text and not re.search(r"\d", text)]

    @property
    def base(self) -> str:
        """The code without its region or script."""
        return (self.code or "").partition("_")[0]


@cache
def _engine(code: str) -> RbnfEngine:
    return RbnfEngine.for_language(code)


@cache
def _cldr_codes() -> dict[str, str]:
    return {code.lower(): code for code in RbnfEngine.get_supported_languages()} | {"nb": "no"}


def cldr_code(name: str) -> str | None:
    """The code under which CLDR has the numbers of a language such as `en-US`, if it has them."""
    if not _CODE.fullmatch(name):
        return None
    parts = name.lower().replace("-", "_").split("_")
    return _cldr_codes().get("_".join(parts[:2])) or _cldr_codes().get(parts[0])


def language_of(knows: Callable[[str], bool], thorough: bool) -> str | None:
    """The code of the language whose digit words, or yes and no, a vocabulary `knows` best.

    Loading every language's rules takes most of a second, so only a `thorough` search does.
    """

    def count(code: str) -> int:
        keys, language = (*DIGITS, "yes", "no"), Language(code)
        return sum(any(map(knows, language.spellings(key))) for key in keys)

    if count(ENGLISH) >= len(DIGITS):
        return ENGLISH
    best = max([ENGLISH, *(sorted(_cldr_codes().values()) if thorough else ())], key=count)
    return best if count(best) >= _FEWEST_DIGITS else None


def _read_table(path: Path) -> dict[str, list[str]]:
    """Each line has a key and its words, in either order. A repeated key adds a spelling."""
    table: dict[str, list[str]] = {}
    for number, line in read_lines(path, warn=False):
        fields = [normalize_word(f) for f in re.findall(r'[^\s,;:=|"“”]+', line)]
        if not fields or fields[0].startswith("#"):
            continue
        key, *words = fields if _table_key(fields[0]) else [fields[-1], *fields[:-1]]
        if not (found := _table_key(key)) or not words or re.search(r"[\d#?]", "".join(words)):
            raise IvadaptError(
                f"{path}: line {number}: write one numeral and then its words, as in `7 seven`; "
                f"the other keys are {' '.join(_NAMED_KEYS)}"
            )
        if re.search(
            r"\w\W*[,;\t|]\W*\w", re.sub(rf"(?<!\w){re.escape(key)}(?!\w)", "", line, count=1)
        ):
            raise IvadaptError(
                f"{path}: line {number}: has more than two columns; give each spelling its own line"
            )
        if " ".join(words) not in table.setdefault(found, []):
            table[found].append(" ".join(words))
    if not table:
        raise IvadaptError(f"{path}: is empty; write lines such as `7 seven`")
    return table


def _table_key(text: str) -> str | None:
    if text.isdecimal() and len(text) < 20:
        return str(int(text))
    return text.lower() if text.lower() in _NAMED_KEYS else None
