"""Turning a user's loose recordings into a corpus: their speakers, sets and keys."""

import hashlib
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.set_names import set_named_in
from ivadapt.corpora.speakers import guess_speakers, same_speakers
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io import limits
from ivadapt.io.audio.locations import AudioInfo, audio_info
from ivadapt.io.data.segments import Segment
from ivadapt.io.text import normalize_word
from ivadapt.tally import Tally

PATTERN_FIELDS = ("speaker", "word", "set")
GENDERS = {"m": "m", "male": "m", "man": "m", "f": "f", "female": "f", "woman": "f"}
# Where a field ends if a wildcard or another field follows it, and begins if a wildcard precedes.
_END_OF_NAME = r"(?=[-_ .(/]|$|(?<!\d)\d+(?:$|[./)]))"
_START_OF_NAME = r"(?:(?<=[-_ ./])|(?<=\d)(?!\d)|(?<!\d)(?=\d))"
_EDGE_SECONDS = 0.02  # times are rounded, so a span this near to both ends is the whole file


@dataclass
class LooseRecording:
    """An audio file, or a span of one, and what is known of it; "" is not known yet."""

    audio: Path
    text: str
    speaker: str = ""
    set_name: str = ""
    key: str = ""
    facts: dict[str, str] = field(default_factory=dict)  # the speaker's "gender" and "age"
    start: float = 0.0
    end: float = -1.0
    channel: int | None = None
    is_label: bool = False  # whether `text` is one word, even if it has spaces
    place: str = field(default="", compare=False)  # the line that lists it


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
    pieces = list(filter(None, re.split(r"(\{\w+\}|\*)", pattern)))
    expression = "(?:^|/)"
    for before, piece, after in zip(["/", *pieces], pieces, [*pieces[1:], "/"], strict=False):
        if piece[1:-1] in fields and piece[0] == "{":
            expression += _START_OF_NAME * (before == "*") + f"(?P<{piece[1:-1]}>[^/]+?)"
            expression += _END_OF_NAME * (after[0] in "*{")
        else:
            expression += "[^/]*" if piece == "*" else re.escape(piece)
    return re.compile(expression + "$")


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
            recording.text, recording.is_label = found["word"], True
        if "set" in found:
            recording.set_name = parse_set(found["set"], str(path))
        fitting.append(recording)
    return fitting


def parse_set(name: str, place: str) -> str:
    if not (set_name := set_named_in(name)):
        raise IvadaptError(f"{place}: {name!r} is not a set; write train, dev or test")
    return set_name


def assemble(
    recordings: list[LooseRecording],
    files: Contents,
    about: str,
    spellings: dict[str, str],
    has_words: bool = True,
) -> Corpus:
    """Name the recordings, and group them into sets; those of no set are training data.

    `spellings` gives the word for each case-folded label that is not the word itself.
    """
    paths = {recording.audio: files.below(recording.audio) for recording in recordings}
    if has_words and recordings and not any(recording.speaker for recording in recordings):
        texts = [recording.text for recording in recordings]
        guesses = guess_speakers([paths[each.audio] for each in recordings], texts, files.root)
        for recording, speaker in zip(recordings, guesses, strict=True):
            recording.speaker = speaker
    people = same_speakers(recording.speaker for recording in recordings)
    sets = _sets_of(recordings, files)
    names = dict(zip(paths, _unique_names(list(paths.values())), strict=True))
    is_segmented = _needs_segments(recordings)
    corpus = Corpus(about, {}, loosely_typed=True)
    for recording, set_name in zip(recordings, sets, strict=True):
        name = names[recording.audio]
        speaker = speaker_id(people[recording.speaker]) if recording.speaker else name
        # Kaldi wants utterances to sort as their speakers do.
        key = name if name.startswith(speaker + "-") or name == speaker else f"{speaker}-{name}"
        segment = None
        if is_segmented:
            segment = Segment(name, recording.start, recording.end, recording.channel)
            key += _span_suffix(segment)
        key = "_".join(recording.key.split()) or key
        text = as_word(recording.text) if recording.is_label else recording.text
        typed = filter(None, map(normalize_word, text.split()))
        words = tuple(spellings.get(word.casefold(), word) for word in typed)
        utterance = Utterance(key, speaker, str(recording.audio), words, segment)
        corpus.sets.setdefault(set_name, []).append(utterance)
        # Common Voice has male_masculine and female_feminine.
        if gender := GENDERS.get(recording.facts.get("gender", "").lower().partition("_")[0]):
            corpus.extras.setdefault("spk2gender", {})[speaker] = gender
        if age := recording.facts.get("age"):
            corpus.extras.setdefault("spk2age", {})[speaker] = "_".join(
                re.sub(r"[.,]0+$", "", age).split()
            )
    return corpus


def speaker_id(name: str) -> str:
    return ascii_id(normalize_word(name).casefold())


def ascii_id(name: str) -> str:
    """Make a key that any tool accepts; a digest stands for the letters of other scripts."""
    name = unicodedata.normalize("NFC", name)
    plain = re.sub(r"[^A-Za-z0-9.-]+", "_", name).strip("_")
    if plain and name.isascii():
        return plain
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{plain}_{digest}" if plain else f"x{digest}"


def _needs_segments(recordings: list[LooseRecording]) -> bool:
    """Whether any is less than a whole file. The channel of a mono file is forgotten."""

    @cache
    def info_of(audio: Path) -> AudioInfo | None:
        try:
            return audio_info(audio) if audio.is_file() else None
        except UtteranceError:  # it is named when the corpus is checked
            return None

    is_segmented = False
    for each in recordings:
        if (each.start, each.end, each.channel) != (0, -1, None) and (info := info_of(each.audio)):
            each.channel = each.channel if info.channels > 1 else None
            shortfall = 0 if each.end < 0 else info.seconds - each.end
            is_whole = -limits.MAX_SEGMENT_OVERRUN_SECONDS <= shortfall < _EDGE_SECONDS
            is_segmented |= each.start > _EDGE_SECONDS or not is_whole or each.channel is not None
    return is_segmented


def _span_suffix(segment: Segment) -> str:
    side = "" if segment.channel is None else f"-{segment.channel}"
    end = "end" if segment.end < 0 else f"{round(100 * segment.end):06d}"
    return (
        side
        if (segment.start, segment.end) == (0, -1)
        else f"{side}-{round(100 * segment.start):06d}-{end}"
    )


def _sets_of(recordings: list[LooseRecording], files: Contents) -> list[str]:
    """The set of each recording: the one that it has been given, or that a folder names."""
    said = defaultdict(set)
    for recording in recordings:
        for folder, _ in files.set_folders(recording.audio):
            said[folder].add(as_word(recording.text).casefold())
    totals = Counter(as_word(recording.text).casefold() for recording in recordings)
    sizes = Counter(folder for each in recordings for folder, _ in files.set_folders(each.audio))

    @cache
    def is_word(folder: Path) -> bool:
        """Whether the folder holds the takes of one word, such as "test" in some language."""
        word = min(said[folder])
        holds_all = totals[word] == sizes[folder] > 1 and len(said) == 1
        return len(said[folder]) == 1 and (word == as_word(folder.name).casefold() or holds_all)

    return [
        each.set_name
        or next((name for f, name in files.set_folders(each.audio) if not is_word(f)), "train")
        for each in recordings
    ]


def _unique_names(files: list[Path]) -> list[str]:
    """Name each file by its stem, with as many of its folders as tell all files apart."""
    paths = [path.with_suffix("").parts if path.name else ("",) for path in files]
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
