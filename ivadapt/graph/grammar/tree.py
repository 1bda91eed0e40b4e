"""The tree that every grammar format is read onto."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits
from ivadapt.io.text import normalize_word

KEYS = "0123456789*#ABCD"
# Begins a token that is typed or keyed but never heard: a telephone key, or a numeral as written.
TYPED = "<typed>"
BUILTIN_KINDS = ("digit", "add", "times", "boolean")
TAG_KINDS = ("literal", "quoted", "script", *BUILTIN_KINDS)

_SETS_A_VALUE = re.compile(r"(?<![\w$.-])(?:out|\$)(?:\.[\w$]+|\[[^]\n]*\])*\s*(?:[-+*/]?=|\()")
_QUOTED = re.compile(r"([\"'])(?:(?!\1).)*\1")
_KEY_NAMES = {"star": "*", "pound": "#"}
_REPEAT = re.compile(r"\s*([0-9]{1,12})\s*(?:(-)\s*([0-9]{0,12})\s*)?")


class GrammarTooLargeError(IvadaptError):
    """A grammar is past a limit of size."""


# One way to say or type something.
Form = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Tag:
    """`kind` is one of TAG_KINDS. A script has `where`, the place that its messages name."""

    text: str
    kind: str = "literal"
    where: str = field(default="", compare=False)


@dataclass(frozen=True, slots=True)
class Spoken:
    """Any one of `forms`, at no cost. A value shows `written` in its place, if it has any."""

    written: str
    forms: tuple[Form, ...]


@dataclass(frozen=True, slots=True)
class Builtin:
    """A built-in grammar, before it is put into a language's words."""

    uri: str
    name: str
    where: str
    keys_only: bool
    least: int
    most: int | None
    answer_keys: tuple[str, str]


@dataclass(frozen=True, slots=True)
class Garbage:
    """Any speech, or none."""


@dataclass(frozen=True, slots=True)
class Series:
    items: tuple["Expansion", ...]


@dataclass(frozen=True, slots=True)
class OneOf:
    """`costs` are the alternatives' negative log-probabilities."""

    items: tuple["Expansion", ...]
    costs: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Repeat:
    """`most` is None for no end. `probability` is that of each repetition beyond `least`."""

    item: "Expansion"
    least: int
    most: int | None
    probability: float = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Reference:
    """`target` is as it was written, and `where` names its file, line and rule."""

    target: str
    where: str


# A string is one word.
Expansion = str | Tag | Garbage | Series | OneOf | Repeat | Reference | Spoken | Builtin

NULL, VOID, GARBAGE = Series(()), OneOf((), ()), Garbage()
SPECIAL_RULES: dict[str, Expansion] = {"NULL": NULL, "VOID": VOID, "GARBAGE": GARBAGE}


@dataclass(frozen=True, eq=False)
class Rule:
    """`origins` has a finer place than `where` for each word of a list."""

    name: str
    body: Expansion
    public: bool
    where: str
    origins: Mapping[str, str] = field(default_factory=dict)


class Header(NamedTuple):
    """What holds for a whole grammar.

    It `declares_tags` if it names one of SISR's tag formats. `scripts` run before all others.
    """

    form: str = "list"
    language: str = ""
    declares_tags: bool = False
    scripts: tuple[Tag, ...] = ()


@dataclass(eq=False)
class RuleFile:
    """One file's rules, with its references not yet followed.

    `name` and `imports` are JSGF's, and `root` and `base` SRGS's. `looks_scripted` stands in for
    a missing `tag_format`.
    """

    source: str
    form: str
    rules: dict[str, Rule] = field(default_factory=dict)
    references: list[Reference] = field(default_factory=list)
    name: str = ""
    imports: list[Reference] = field(default_factory=list)
    root: str | None = None
    base: str = ""
    language: str = ""
    is_dtmf: bool = False
    tag_format: str = ""
    looks_scripted: bool = False
    header_tags: list[Tag] = field(default_factory=list)

    @classmethod
    def of(cls, text: str, source: str, form: str) -> "RuleFile":
        """An empty one, into which `text` will be parsed."""
        return cls(source, form, looks_scripted=bool(_SETS_A_VALUE.search(text)))

    @property
    def declares_tags(self) -> bool:
        return self.tag_format.startswith("semantics")

    def set_mode(self, mode: str, where: str) -> None:
        if (mode := mode.strip().lower()) not in ("voice", "dtmf"):
            raise IvadaptError(f"{where}: SRGS has no mode {mode[:30]!r}; use voice or dtmf")
        self.is_dtmf = mode == "dtmf"

    def check_root(self, where: str) -> None:
        if self.root and self.root not in self.rules:
            raise IvadaptError(
                f"{where}: the root rule {self.root} is not defined; define it, or correct `root`"
            )

    def tokens(self, text: str, where: str) -> list[str]:
        """The words of some text, or its keys in DTMF mode."""
        words = words_of(text, where)
        if not self.is_dtmf:
            return words
        keys = "".join(_KEY_NAMES.get(word.lower(), word.upper()) for word in words)
        if keys.strip(KEYS):
            raise IvadaptError(
                f"{where}: {text.strip()[:30]!r} is no telephone key; use 0-9, *, # and A-D, or "
                "the mode voice"
            )
        return list(keys_of(keys))

    def tag(self, text: str, where: str) -> Tag:
        """A lone word or string would do nothing as a script, so it is always a literal."""
        text = text.strip()
        if self.tag_format.endswith("literals"):
            return Tag(text)
        if _QUOTED.fullmatch(text):
            return Tag(text, "quoted")
        if self.declares_tags:
            is_script = not text.isalnum()
        else:
            is_script = self.looks_scripted and bool(re.search(r"[=(]|\+\+", text))
        return Tag(text, "script", where) if is_script else Tag(text)

    def where(self, line: int, rule: str | None = None) -> str:
        return f"{self.source}: line {line}" + (f": rule {rule}" if rule else "")

    def define(self, rule: Rule) -> None:
        if rule.name in self.rules:
            first = self.rules[rule.name].where.removeprefix(f"{self.source}: ").split(":")[0]
            raise IvadaptError(f"{rule.where}: is also defined on {first}; rename or remove one")
        if rule.name in ("NULL", "VOID"):
            raise IvadaptError(f"{rule.where}: that name is reserved; choose another")
        self.rules[rule.name] = rule

    def refer(self, target: str, where: str) -> Reference:
        self.references.append(Reference(target, where))
        return self.references[-1]


def words_of(text: str, where: str) -> list[str]:
    """Split at white space of any kind, into words in normal form."""
    words = [normalize_word(word) for word in text.replace("\u200b", " ").split()]
    for word in words:
        if len(word) > limits.MAX_WORD_CHARACTERS:
            raise IvadaptError(
                f"{where}: the word {word[:30]!r}... is over the limit of "
                f"{limits.MAX_WORD_CHARACTERS} characters; put spaces between words"
            )
    return [word for word in words if word.isprintable() or any(map(str.isprintable, word))]


def keys_of(keys: str) -> Form:
    """The tokens for a string of telephone keys."""
    return tuple(TYPED + key for key in keys)


def series(items: Iterable[Expansion]) -> Expansion:
    flat = [
        part for item in items for part in (item.items if isinstance(item, Series) else (item,))
    ]
    return flat[0] if len(flat) == 1 else Series(tuple(flat))


def one_of(items: Sequence[Expansion], weights: Sequence[float]) -> Expansion:
    """Weights are relative, and zero switches an alternative off."""
    kept = [(item, weight) for item, weight in zip(items, weights, strict=True) if weight]
    if len(kept) < 2:
        return kept[0][0] if kept else VOID
    total = math.log(sum(weight for _, weight in kept))
    return OneOf(tuple(item for item, _ in kept), tuple(total - math.log(w) for _, w in kept))


def repeat(item: Expansion, least: int, most: int | None, probability: float = 0.5) -> Expansion:
    if most == 0:
        return NULL
    if all(isinstance(part, Tag) for part in (item.items if isinstance(item, Series) else (item,))):
        return item  # tags alone count once, as SRGS lays down
    return Repeat(item, least, most, min(max(probability, 0.001), 0.999))


def parse_repeat(item: Expansion, counts: str, probability: str | None, where: str) -> Expansion:
    """SRGS's repeats: `counts` is such as 2, 0-1 or 1-."""
    least, most = 1, None
    if match := _REPEAT.fullmatch(counts):
        least = int(match[1])
        most = int(match[3]) if match[3] else None if match[2] else least
    if not match or (most is not None and most < least):
        raise IvadaptError(f"{where}: the repeat {counts[:30]!r} is no range; write 2, 0-1 or 1-")
    if (most or least) > limits.MAX_REPEAT:
        raise IvadaptError(
            f"{where}: the repeat {counts!r} is over the limit of {limits.MAX_REPEAT}; "
            "write 1- for any number"
        )
    if (chance := parse_weight("0.5" if probability is None else probability, where)) > 1:
        raise IvadaptError(f"{where}: the probability of the repeat is above 1; lower it")
    return repeat(item, least, most, chance)


def parse_weight(text: str, where: str) -> float:
    try:
        if 0 <= (weight := float(text.strip().rstrip("fF"))) < 1e100:
            return weight
    except ValueError:
        pass
    raise IvadaptError(f"{where}: {text[:30]!r} is no weight; write a number such as 10 or 0.5")


def check_nesting(depth: int, where: str) -> None:
    if depth > limits.MAX_NESTING:
        raise IvadaptError(
            f"{where}: is nested deeper than the limit of {limits.MAX_NESTING}; flatten it"
        )


def too_large(where: str, limit: int) -> GrammarTooLargeError:
    return GrammarTooLargeError(
        f"{where}: written out, the grammar passes the limit of {limit:,} words and groups; "
        "shorten its lists and repeats, or split it into several grammars"
    )
