"""VoiceXML's built-in grammars: their names, and their sentences in a language."""

import logging
import re
from collections.abc import Iterable, Sequence

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits, tree
from ivadapt.graph.grammar.language import DIGITS, REMEDY
from ivadapt.graph.grammar.tree import Builtin, Expansion, Rule, Spoken, Tag, keys_of
from ivadapt.graph.grammar.wording import Wording

log = logging.getLogger(__name__)

PREFIX = "builtin:"

_URI = re.compile(r"builtin:(?:(grammar|dtmf)/)?(\w+)(?:\?(.*))?")
_PARAMETERS = {"digits": ("length", "minlength", "maxlength"), "number": (), "boolean": ("y", "n")}
# Multipliers that between them show each form of "thousand", in languages with several plurals.
_SAMPLE_MULTIPLIERS = (1, 2, 3, 5, 11, 21, 25, 100)
_LARGEST_POWER = 8


def builtin_rule(uri: str, where: str, keys_only: bool = False) -> Rule:
    """The rule that a name such as `builtin:digits?length=6` stands for."""
    place = where if uri in where else f"{where}: {uri[:80]}"
    match = _URI.fullmatch(uri.strip())
    if not match or (name := match[2]) not in _PARAMETERS:
        raise IvadaptError(
            f"{place}: is no built-in grammar; use builtin:digits, builtin:number or "
            "builtin:boolean"
        )
    given: dict[str, int] = {}
    for setting in filter(None, re.split("[;&]", match[3] or "")):
        key, _, value = setting.partition("=")
        if key not in _PARAMETERS[name] or key in given or not re.fullmatch("[0-9]{1,9}", value):
            allowed = ", ".join(f"{key}=N" for key in _PARAMETERS[name])
            remedy = f"it takes {allowed}, once each" if allowed else "it takes no parameters"
            raise IvadaptError(f"{place}: cannot use {setting[:40]!r}; {remedy}")
        given[key] = int(value)
    least, most = (given.get("length", given.get(key)) for key in ("minlength", "maxlength"))
    least = 1 if least is None else least
    highest = limits.MAX_DIGITS if most is None else most
    bounds = given.get("minlength", least), least, highest, given.get("maxlength", highest)
    if sorted(bounds) != list(bounds) or not 1 <= highest <= limits.MAX_DIGITS:
        raise IvadaptError(
            f"{place}: these lengths allow no digits; give a length, or a minlength and a "
            f"maxlength, from 1 to {limits.MAX_DIGITS}"
        )
    yes, no = str(given.get("y", 1)), str(given.get("n", 2))
    if yes == no:
        raise IvadaptError(f"{place}: yes and no have the same key; give y and n different ones")
    keys_only |= match[1] == "dtmf"
    builtin = Builtin(uri, name, place, keys_only, max(least, 1), most, (yes, no))
    return Rule(name, builtin, True, place)


def builtin_sentences(builtin: Builtin, wording: Wording) -> Expansion:
    """Its words and keys, with the tags from which its value is worked out."""

    def said(key: str, *typed: str, needed: bool = False) -> Expansion:
        forms = [] if builtin.keys_only else wording.forms_of(key)
        if needed and not forms and not builtin.keys_only:
            lacking = wording.language.spellings(key)
            cause = (
                f"the model cannot say {lacking[0]!r}" if lacking else f"no word is known for {key}"
            )
            raise IvadaptError(
                f"{builtin.where}: {cause}; {REMEDY}, or take keys alone with "
                f"builtin:dtmf/{builtin.name}"
            )
        return Spoken("", (*forms, *map(keys_of, typed)))

    if builtin.name == "boolean":
        answers = zip(("yes", "no"), builtin.answer_keys, ("true", "false"), strict=True)
        return _any(
            tree.series([said(word, key, needed=True), Tag(value, "boolean")])
            for word, key, value in answers
        )
    digit = _any(tree.series([said(d, d, needed=True), Tag(d, "digit")]) for d in DIGITS)
    digits = tree.repeat(digit, builtin.least, builtin.most)
    if builtin.name == "digits":
        return digits
    whole = digits
    if not builtin.keys_only:
        cardinals = _Cardinals(wording, builtin)
        # People also say a number in ones and twos, as in "two forty" and "nineteen sixty".
        pairs = (cardinals.words(cardinals.spell(n), Tag(str(n), "digit")) for n in range(10, 100))
        whole = _any([tree.repeat(_any([digit, _any(pairs)]), 1, None), cardinals.all()])
    sign = tree.series([said("minus", "-"), Tag("-", "digit")])
    fraction = tree.series([said("point", "*", "."), Tag(".", "digit"), digits])
    unsigned = tree.one_of([tree.series([whole, _optional(fraction)]), fraction], [20, 1])
    return tree.series([_optional(sign), unsigned])


def _any(items: Iterable[Expansion]) -> Expansion:
    kept = [item for item in items if item != tree.VOID]
    return tree.one_of(kept, [1.0] * len(kept))


def _optional(item: Expansion, probability: float = 0.1) -> Expansion:
    return tree.NULL if item == tree.VOID else tree.repeat(item, 0, 1, probability)


def _followed(first: Expansion, later: Iterable[Expansion]) -> Expansion:
    return (
        first if first == tree.VOID else tree.series([first, *(_optional(i, 0.5) for i in later)])
    )


class _Cardinals:
    """A grammar of whole numbers, learnt from how the language spells a few hundred of them.

    A number is a series of groups, such as "two hundred thousand" and "five", from the largest
    down. Tags add up each group, and multiply it by its scale.
    """

    def __init__(self, wording: Wording, builtin: Builtin) -> None:
        self.wording, self.builtin = wording, builtin
        self.unspeakable: list[str] = []

    def all(self) -> Expansion:
        units = self.units(0)
        numbers, lower = [units, self.teen_hundreds()], [self.units(1000)]
        for scale in self.scales():
            numbers.append(_followed(self.group(scale, units), lower[::-1]))
            lower.append(self.group(scale, lower[0]))
        if self.unspeakable:
            log.warning(
                "%s: leaves out numbers that the model cannot say, such as: %s",
                *(self.builtin.where, ", ".join(list(dict.fromkeys(self.unspeakable))[:10])),
            )
        return _any(numbers)

    def spell(self, number: int) -> list[str]:
        return self.wording.language.spellings(str(number))

    def words(self, spellings: Sequence[str], *tags: Tag) -> Expansion:
        if not (forms := self.wording.forms(spellings)):
            self.unspeakable += spellings[:1]
            return tree.VOID
        return tree.series([Spoken("", tuple(forms)), *tags])

    def units(self, after: int) -> Expansion:
        """1 to 999, as they are said alone, or `after` a group of that scale."""
        hundreds = _any(self.part(n, after) for n in range(100, 1000, 100))
        alone, last = (_any(self.part(n, scale) for n in range(1, 100)) for scale in (after, 100))
        return _any([alone, _followed(hundreds, [last])])

    def teen_hundreds(self) -> Expansion:
        """1,100 to 1,999 as in "twelve hundred and five", if the language says its years so."""
        heads = []
        for number in range(1100, 2000, 100):
            as_year = self.wording.language.by_rules(str(number), "year")
            own = [text for text in as_year if text not in self.spell(number)]
            heads.append(self.words(own, Tag(str(number), "add")))
        return _followed(_any(heads), [_any(self.part(n, 100) for n in range(1, 100))])

    def part(self, number: int, after: int) -> Expansion:
        """After a larger group, a number may also take another form, such as "and five"."""
        plain, add = self.heads(number), Tag(str(number), "add")
        wholes, leads = (self.heads(5 * after + n) if after else [] for n in (number, 0))
        tails = (
            _trim(w.removeprefix(lead)) for w in wholes for lead in leads if w.startswith(lead)
        )
        joined = [tail for tail in dict.fromkeys(tails) if tail not in plain]
        return _any([self.words(plain, add), self.words(joined, add)])

    def heads(self, number: int) -> list[str]:
        """A number's spellings, with any that it takes only before more, as Spanish ciento."""
        alone = self.spell(number)
        longer, fives = (self.spell(number + 5), self.spell(5)) if number % 100 == 0 else ([], [])
        stems = (_trim(t.removesuffix(five)) for t in longer for five in fives if t.endswith(five))
        return alone + [stem for stem in stems if not stem.startswith(tuple(alone))]

    def frames(self, scale: int, multipliers: Iterable[int]) -> list[tuple[str, str]]:
        """What stands before and after the multiplier: ("", "thousand") in English."""
        found = []
        for count in multipliers:
            for text in self.heads(count * scale):
                within = [spelling for spelling in self.spell(count) if spelling in text]
                if within:
                    before, _, after = text.partition(max(within, key=len))
                    found.append((_trim(before), _trim(after)))
        return [frame for frame in dict.fromkeys(found) if bool(frame[0]) != bool(frame[1])]

    def scales(self) -> list[int]:
        """The powers of ten that have names of their own, such as million, lakh or 万."""
        scales: list[int] = []
        names: list[str] = []
        for scale in (10**power for power in range(3, _LARGEST_POWER + 1)):
            fives = map("".join, self.frames(scale, [5]))
            known = "|".join(rf"^{name}\b|{name}$" for name in map(re.escape, names))
            if not scales or any(not re.search(known, name) for name in fives):
                scales.append(scale)
                names += map("".join, self.frames(scale, _SAMPLE_MULTIPLIERS))
        return scales

    def group(self, scale: int, units: Expansion) -> Expansion:
        """Up to 999 times `scale`. The first nine are listed too, being often irregular."""
        times, frames = Tag(str(scale), "times"), self.frames(scale, _SAMPLE_MULTIPLIERS)
        before, after = (_any(self.words([f[side]]) for f in frames if f[side]) for side in (0, 1))
        orders = [(before, units), (units, after)]
        regular = [tree.series([*pair, times]) for pair in orders if tree.VOID not in pair]
        listed = (
            self.words(self.spell(n * scale), Tag(str(n), "add"), times) for n in range(1, 10)
        )
        return _any([*regular, _any(listed)])


def _trim(text: str) -> str:
    return text.strip(" \xad\u200b-")
