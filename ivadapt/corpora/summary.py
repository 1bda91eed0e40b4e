"""Telling the user what a corpus was taken to be, and which of its files were not used."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from ivadapt.corpora.contents import Contents, is_paperwork
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.files import is_audio
from ivadapt.io.audio.locations import command_of, parse_call

log = logging.getLogger(__name__)

PASSED_OVER = "passed_over.txt"

_EXAMPLES = 3
_FILES_LOGGED = 20
_WORDS_SHOWN = 12
_NAME_SHOWN = 24


def account_for_files(corpus: Corpus, files: Contents) -> dict[Path, str]:
    """The reason for each unused file. In a layout with fixed names, only audio counts."""
    for location in {utterance.audio for utterance in corpus.utterances}:
        command = command_of(location)
        call = parse_call(command) if command else None
        names = [call.path] if call else command.split() if command else [location]
        files.use(Path(os.path.abspath(name.strip("'\""))) for name in names)
    return {
        path: reason
        for path, reason in files.passed_over().items()
        if corpus.loosely_typed or is_audio(path)
    }


def summary_lines(corpus: Corpus) -> Iterator[str]:
    yield f"read as {corpus.form}"
    for name, utterances in corpus.sets.items():
        voices = {utterance.speaker: utterance for utterance in reversed(utterances)}
        words = sum(len(utterance.words) for utterance in utterances)
        yield f"{name}: {len(utterances)} utterances, {len(voices)} speakers, {words} words"
        shown = [voices[speaker] for speaker in sorted(voices)[:_EXAMPLES]]
        shown += [u for u in utterances[-_EXAMPLES:] if u not in shown]
        yield from map(_example, shown[:_EXAMPLES])
    if corpus.unlabelled:
        yield f"left out: {len(corpus.unlabelled)} captures that nobody has labelled"


def passed_over_lines(corpus: Corpus) -> Iterator[str]:
    for path, reason in corpus.passed_over.items():
        yield f"{_printable(str(path))}\t{reason}"


def is_too_long_to_log(corpus: Corpus) -> bool:
    return len(corpus.passed_over) > _FILES_LOGGED


def log_summary(corpus: Corpus, destination: Path) -> None:
    for line in summary_lines(corpus):
        log.info("%s", line)
    log_passed_over(corpus, f"are named in {destination / PASSED_OVER}")


def log_passed_over(corpus: Corpus, rest: str = "are named by prepare-corpus --dry-run") -> None:
    groups = defaultdict(list)
    for path, reason in corpus.passed_over.items():
        groups[reason, is_paperwork(path)].append(_printable(str(path)))
    for (reason, is_harmless), paths in groups.items():
        level = logging.INFO if is_harmless else logging.WARNING
        for name in paths[:_FILES_LOGGED]:
            log.log(level, "%s: passed over: %s", name, reason)
        if more := paths[_FILES_LOGGED:]:
            log.log(level, "%d more such files %s", len(more), rest)


def _example(utterance: Utterance) -> str:
    segment, speaker = utterance.segment, utterance.speaker
    audio = "/".join(Path(utterance.audio).parts[-2:])
    if segment and segment.end >= 0:
        audio += f" from {segment.start:g} to {segment.end:g} s"
    if len(speaker) > _NAME_SHOWN:
        speaker = speaker[:_NAME_SHOWN] + "..."
    words = " ".join(utterance.words[:_WORDS_SHOWN]) + " ..." * (
        len(utterance.words) > _WORDS_SHOWN
    )
    return _printable(f"  {audio}, by {speaker}: {words}")


def _printable(text: str) -> str:
    """On one line and in UTF-8, whatever bytes a file's name has."""
    text = text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    return "".join(repr(c)[1:-1] if c < " " else c for c in text)
