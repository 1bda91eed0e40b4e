"""The .dot transcripts of the Wall Street Journal corpora, and lists of their utterance ids."""

import re
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.text import read_lines

NOISE = "<NOISE>"
_LINE = re.compile(r"(.*)\(\s*(\w{8})\s*\)\s*")
_LISTED_ID = re.compile(r"(?:^|[/\\])(c[0-9a-z]{7})(?:\.wv[12])?(?:\s|$)", re.IGNORECASE)
# Noise during a neighbouring word or over a span, a pause, and a truncated recording.
_UNSPOKEN = re.compile(r"\[[</].*\]|\[.*[>/]\]|[.~]")
_SPOKEN_PUNCTUATION = {"%PERCENT": "PERCENT", ".POINT": "POINT", "--DASH": "-DASH"}


def read_dot(path: Path) -> dict[str, tuple[str, ...]]:
    """Return the words of each line by its lower-case id."""
    matches = (_LINE.fullmatch(line) for _, line in read_lines(path))
    return {match[2].lower(): clean_dot(match[1]) for match in matches if match}


def clean_dot(text: str) -> tuple[str, ...]:
    """Reduce a transcript to upper-case words, with NOISE for a noise heard on its own."""
    return tuple(filter(None, map(_clean_word, text.upper().split())))


def read_id_list(path: Path) -> set[str]:
    """Read ids that stand alone, end a path as in the REVERB lists, or end a .dot line."""
    ids = set()
    for number, line in read_lines(path):
        if transcript := _LINE.fullmatch(line):
            ids.add(transcript[2].lower())
        elif listed := _LISTED_ID.search(line.strip()):
            ids.add(listed[1].lower())
        elif not line.lstrip().startswith(("#", ";")):
            raise IvadaptError(f"{path}: line {number}: expected an utterance id such as c3xc020b")
    return ids


def _clean_word(token: str) -> str:
    if _UNSPOKEN.fullmatch(token):
        return ""
    if token.startswith("[") and token.endswith("]"):
        return NOISE
    if token.startswith("<") and token.endswith(">"):  # said, and then retracted
        token = token[1:-1]
    # Unescaped, these mark pronunciation, prosody and the unspoken part of a fragment.
    word = re.sub(r"(?<!\\)(\([^()]*\)|[*:!])", "", token).replace("\\", "")
    return _SPOKEN_PUNCTUATION.get(word, word)
