"""Turning a user's loose recordings into a corpus: their speakers, sets and keys."""

import hashlib
import logging
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.splitting import SET_NAMES
from ivadapt.errors import IvadaptError
from ivadapt.io.text import normalize_word
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

PATTERN_FIELDS = ("speaker", "word", "set")
GENDERS = {"m": "m", "male": "m", "man": "m", "f": "f", "female": "f", "woman": "f"}
_NAME_SEPARATORS = re.compile(r"[-_ ]+")


@dataclass
class LooseRecording:
    """One audio file and what is known of it; an empty string is not known yet."""

    audio: Path
    words: tuple[str, ...]
    speaker: str = ""
    set_name: str = ""
    key: str = ""
    facts: dict[str, str] = field(default_factory=dict)  # the speaker's "gender" and "age"


def as_word(name: str) -> str:
    """Make one word of a label, which may have spaces in it."""
    return normalize_word("_".join(name.split()))


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Compile a --pattern such as "{word}/{speaker}_*", which describes the end of a path."""
    fields = re.findall(r"\{(\w*)\}", pattern)
    if not fields or set(fields) - set(PATTERN_FIELDS) or len(set(fields)) < len(fields):
        raise IvadaptError(
            f"--pattern {pattern}: use {{speaker}}, {{word}} or {{set}}, each at most once"
        )
    pieces = re.split(r"(\{\w+\}|\*)", pattern)
    wildcards = {"*": "[^/]*", **{f"{{{name}}}": f"(?P<{name}>[^/]+?)" for name in fields}}
    return re.compile("(?:^|/)" + "".join(wildcards.get(p, re.escape(p)) for p in pieces) + "$")


def apply_pattern(
    recordings: list[LooseRecording], pattern: str, tally: Tally
) -> list[LooseRecording]:
    """Fill in what the paths say, and skip the files that do not fit."""
    expression = compile_pattern(pattern)
    fitting = []
    for recording in recordings:
        path = recording.audio
        match = expression.search(path.with_suffix("").as_posix())
        if pattern.lower().endswith(path.suffix.lower()):
            match = expression.search(path.as_posix())
        if match is None:
            tally.skip(str(path), f"does not fit --pattern {pattern}")
            continue
        found = match.groupdict()
        recording.speaker = found.get("speaker", recording.speaker)
        if "word" in found:
            recording.words = (as_word(found["word"]),)
        if "set" in found:
            recording.set_name = parse_set(found["set"], str(path))
        fitting.append(recording)
    return fitting


def parse_set(name: str, place: str) -> str:
    if name.lower() not in SET_NAMES:
        raise IvadaptError(f"{place}: {name!r} is not a set; write train, dev or test")
    return SET_NAMES[name.lower()]


def assemble(
    recordings: list[LooseRecording], root: Path, about: str, spellings: dict[str, str]
) -> Corpus:
    """Name the recordings, and group them into sets; those of no set are training data.

    `spellings` gives the word for each case-folded label that is not the word itself.
    """
    if recordings and not any(recording.speaker for recording in recordings):
        _guess_speakers(recordings, root)
    corpus = Corpus(about, {}, loosely_typed=True)
    for recording, name in zip(recordings, _unique_names(recordings, root), strict=True):
        speaker = ascii_id(recording.speaker.casefold()) if recording.speaker else name
        # Kaldi wants utterances to sort as their speakers do.
        key = name if name.startswith(speaker + "-") or name == speaker else f"{speaker}-{name}"
        key = "_".join(recording.key.split()) or key
        words = tuple(spellings.get(word.casefold(), word) for word in recording.words)
        utterance = Utterance(key, speaker, str(recording.audio), words)
        corpus.sets.setdefault(_set_of(recording, root), []).append(utterance)
        if gender := GENDERS.get(recording.facts.get("gender", "").lower()):
            corpus.extras.setdefault("spk2gender", {})[speaker] = gender
        if age := recording.facts.get("age"):
            corpus.extras.setdefault("spk2age", {})[speaker] = "_".join(
                re.sub(r"[.,]0+$", "", age).split()
            )
    return corpus


def ascii_id(name: str) -> str:
    """Make a key that any tool accepts; a digest stands for the letters of other scripts."""
    name = unicodedata.normalize("NFC", name)
    plain = re.sub(r"[^A-Za-z0-9.-]+", "_", name).strip("_")
    if plain and name.isascii():
        return plain
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{plain}_{digest}" if plain else f"x{digest}"


def _set_folder(name: str) -> str | None:
    return SET_NAMES.get(name.lower())


def _set_of(recording: LooseRecording, root: Path) -> str:
    folders = _below(recording.audio, root).parent.parts
    # A folder of people saying "test" is not the test set.
    named = (_set_folder(name) for name in folders if recording.words != (name,))
    return recording.set_name or next(filter(None, named), "train")


def _below(path: Path, root: Path) -> Path:
    return path.relative_to(root) if path.is_relative_to(root) else Path(*path.parts[-2:])


def _unique_names(recordings: list[LooseRecording], root: Path) -> list[str]:
    """Name each file by its stem, with as many of its folders as tell all files apart."""
    paths = [_below(recording.audio, root).with_suffix("").parts for recording in recordings]
    names: list[str] = []
    for depth in range(1, max(map(len, paths), default=0) + 1):
        names = ["-".join(map(ascii_id, parts[-depth:])) for parts in paths]
        if len(set(names)) == len(names):
            return names
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[name] += 1
        names[index] = name if seen[name] == 1 else f"{name}~{seen[name]}"
    return names


def _guess_speakers(recordings: list[LooseRecording], root: Path) -> None:
    """Take the first part of the paths that behaves like a speaker's name."""
    paths = [_below(recording.audio, root) for recording in recordings]
    fields = [_NAME_SEPARATORS.split(path.stem) for path in paths]
    candidates = {
        "the folder of each file": [path.parent.name for path in paths],
        "the folder above that of each file": [path.parent.parent.name for path in paths],
    }
    for index in range(min(map(len, fields))):
        candidates[f"part {index + 1} of each file name"] = [parts[index] for parts in fields]
    for origin, names in candidates.items():
        if _plausible_speakers(names, recordings):
            log.warning(
                "%s: took %d speakers, such as %s, from %s; if that is wrong, give --pattern",
                *(root, len(set(names)), names[0], origin),
            )
            for recording, name in zip(recordings, names, strict=True):
                recording.speaker = name
            return
    log.warning(
        "%s: names no speakers, so each file counts as one and the sets may share voices; "
        "add a speaker column, or give --pattern",
        root,
    )


def _plausible_speakers(names: list[str], recordings: list[LooseRecording]) -> bool:
    """There are several speakers, and most of them say more than one thing."""
    said = defaultdict(set)
    for name, recording in zip(names, recordings, strict=True):
        said[name].add(" ".join(recording.words).casefold())
    if len(said) < 2 or "" in said or all(map(_set_folder, said)):
        return False
    return 2 * sum(len(transcripts) > 1 for transcripts in said.values()) > len(said)
