"""Telling who speaks: from the paths of recordings, and from names that are typed in many ways."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ivadapt.corpora.contents import fold
from ivadapt.corpora.set_names import sets_among
from ivadapt.corpora.spelling import keyboard_form
from ivadapt.io.text import normalize_word

log = logging.getLogger(__name__)

_PUBLISHED_IDS = {
    "LJSpeech's ids": re.compile(r"(LJ)\d{3}-\d{4}"),
    "OpenSLR's ids": re.compile(r"([a-z]{2,3}_\d{4,5})_\d{8,}"),
}
_SEPARATORS = re.compile(r"[-_ ]+")
_COPY_MARK = re.compile(r"(?i)^copy (\(\d+\) )?of |(?<=.)([-_ ]+copy( \d+)?)?( ?\(\d+\))?$")
_TAKE_NUMBER = re.compile(r"^\d+(?=\D)|(?<=\D)[.#(]*\d+\)?$")
_TAKE = re.compile(r"(take|t|rec|recording|rep|try|trial|session|sample|clip)?\(?\d{1,2}\)?")
# What a speaker's number may follow.
_NUMBERED = re.compile(
    "user|participant|subj(ect)?|person|volunteer|caller|talker|reader|student|voice|spkr|sprecher|"
    "locut(eu|o)r|hablante|audio|file|rec(ording)?|sample|clip|utt"
)
_NOT_NAMES = re.compile(
    r".?|male|female|man|woman|boy|girl|child|spk|speaker|mic|take|copy|quiet|noisy|clean"
)


def same_speakers(names: Iterable[str]) -> dict[str, str]:
    """For each name, the commonest of those that differ from it only in how they are typed."""
    spellings = defaultdict(list)
    for name, _ in sorted(Counter(names).items(), key=lambda item: (-item[1], len(item[0]), item)):
        spellings[_person(name)].append(name)
    for forms in spellings.values():
        if len(set(map(fold, forms))) > 1:
            log.warning("took %s for one speaker", " and ".join(map(repr, forms)))
    return {name: forms[0] for forms in spellings.values() for name in forms}


def _person(name: str) -> tuple[str | int, ...]:
    """The letters and numbers of a name, without case, separators or a number's idle zeros."""
    plain = re.sub(r"(?<=\d)[.,]0+$", "", keyboard_form(fold(normalize_word(name))).strip())
    letters = re.sub(r"(?<!\d)[-\s_.'‐–]+|[-\s_.'‐–]+(?![-\s_.'‐–\d])", "", plain) or plain
    parts = re.findall(r"\d{1,30}|[^-\s_.‐–\d]+", letters)
    return tuple(int(part) if part.isdecimal() else part for part in parts) or (name,)


def guess_speakers(paths: Sequence[Path], texts: Sequence[str], root: Path) -> list[str]:
    """The speaker of each path, which counts from `root`; empty if no part behaves like one."""
    present = set(paths)
    originals = (path.with_name(_COPY_MARK.sub("", path.stem) + path.suffix) for path in paths)
    paths = [first if first in present else p for p, first in zip(paths, originals, strict=True)]
    for origin, names, is_sure in _candidates(paths):
        if is_sure or _are_plausible(names, texts):
            log.warning(
                "%s: took %d speaker(s), such as %s, from %s; if that is wrong, give --pattern",
                *(root, len(set(map(fold, names))), names[0], origin),
            )
            return names
    log.warning(
        "%s: names no speakers, so each file counts as one and the sets may share voices; "
        "add a speaker column, or give --pattern",
        root,
    )
    return [""] * len(paths)


def _candidates(paths: Sequence[Path]) -> Iterator[tuple[str, list[str], bool]]:
    """Where names may stand, the likeliest first, and whether that needs no further check."""
    for origin, form in _PUBLISHED_IDS.items():
        if all(matches := [form.fullmatch(path.stem) for path in paths]):
            yield origin, [match[1] for match in matches if match], True
    fields = [_SEPARATORS.split(path.stem) for path in paths]
    above = [path.parent.parent.name for path in paths]
    if all(f[:2] == [a, p.parent.name] for f, a, p in zip(fields, above, paths, strict=True)):
        yield "LibriSpeech's folders of readers and chapters", above, all(map(str.isdigit, above))
    places = {
        "the folder of each file": [path.parent.name for path in paths],
        "the folder above that of each file": above,
    }
    lone = _lone_name(paths)
    for index in range(0 if lone else min(map(len, fields))):
        places[f"part {index + 1} of each file name"] = [parts[index] for parts in fields]
    has_one_number = all(len(re.findall(r"\d+", path.stem)) <= 1 for path in paths)
    numbered = []
    for origin, names in places.items():
        bare = [_TAKE_NUMBER.sub("", name) for name in names]
        if origin.startswith("part") and has_one_number and bare != names and _are_names(bare):
            yield f"{origin}, without its digits", bare, False
        if all(_TAKE.fullmatch(fold(name)) for name in names):
            numbered.append((origin, names, False))
        elif not numbered or _are_names(names):
            yield origin, names, False
    # Takes say many things just as speakers do, so small numbers come after any names.
    yield from (each for each in numbered if each[1][0].isdigit())
    if lone:
        yield "the name that every file has", [lone] * len(paths), True


def _lone_name(paths: Sequence[Path]) -> str:
    """The name of the one person, if the files differ only in small numbers, as anna_1 does."""
    names = {
        fold(re.sub(r"[-_ (]*(?<!\d)\d{1,2}(?!\d)[-_ )]*", "", p.stem, count=1)) for p in paths
    }
    name = names.pop() if len(names) == 1 else ""
    is_name = len(name) > 2 and not re.search(r"\d", name)
    return name if is_name and not (_NOT_NAMES.fullmatch(name) or _NUMBERED.fullmatch(name)) else ""


def _are_names(names: list[str]) -> bool:
    return not all(_NOT_NAMES.fullmatch(fold(name)) or name.isdigit() for name in names)


def _are_plausible(names: list[str], texts: Sequence[str]) -> bool:
    """There are several speakers, and most of them say more than one thing."""
    said = defaultdict(set)
    for name, text in zip(names, texts, strict=True):
        said[fold(name)].add(text.casefold())
    if len(said) < 2 or "" in said or len(sets_among(said)) == len(said):
        return False
    return 2 * sum(len(transcripts) > 1 for transcripts in said.values()) > len(said)
