"""The tree that every grammar format is read onto."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits
from ivadapt.io.text import normalize_word


@dataclass(frozen=True, slots=True)
class Tag:
    text: str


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
Expansion = str | Tag | Garbage | Series | OneOf | Repeat | Reference

NULL, VOID, GARBAGE = Series(()), OneOf((), ()), Garbage()
SPECIAL_RULES: dict[str, Expansion] = {"NULL": NULL, "VOID": VOID, "GARBAGE": GARBAGE}


@dataclass(frozen=True, eq=False)
class Rule:
    name: str
    body: Expansion
    public: bool
    where: str


@dataclass(eq=False)
class RuleFile:
    """One file's rules, with its references not yet followed.

    `name` and `imports` are JSGF's; `root` and `base` are SRGS's.
    """

    source: str
    form: str
    rules: dict[str, Rule] = field(default_factory=dict)
    references: list[Reference] = field(default_factory=list)
    name: str = ""
    imports: list[Reference] = field(default_factory=list)
    root: str | None = None
    base: str = ""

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


def too_large(where: str, limit: int) -> IvadaptError:
    return IvadaptError(
        f"{where}: written out, the grammar passes the limit of {limit:,} words and groups; "
        "shorten its lists and repeats, or split it into several grammars"
    )
