"""The text formats of WSJCAM0: .dot transcripts, lists of utterance ids, and the lexicon BEEP."""

import re
from pathlib import Path

from ivadapt.corpora.files import first_file
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import Dictionary, read_dictionary
from ivadapt.io.text import read_lines, split_fields

NOISE = "<NOISE>"
_LINE = re.compile(r"(.*)\(\s*(\w{8})\s*\)\s*")
_LISTED_ID = re.compile(r"(?:^|[/\\])(c[0-9a-z]{7})(?:\.wv[12])?(?:\s|$)", re.IGNORECASE)
# Noise during a neighbouring word or over a span, a pause, and a truncated recording.
_UNSPOKEN = re.compile(r"\[[</].*\]|\[.*[>/]\]|[.~]")
_SPOKEN_PUNCTUATION = {"%PERCENT": "PERCENT", ".POINT": "POINT", "--DASH": "-DASH"}
BEEP_NAMES = ("beep-1.0", "beep/beep-1.0")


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


def read_beep(path: Path, cmudict: Path | None = None) -> Dictionary:
    """Read BEEP in upper case, taking from CMUdict only the words that it lacks."""
    dictionary = Dictionary()
    for _, line in read_lines(first_file([path], BEEP_NAMES) or path):
        word, *phones = split_fields(line.upper())
        # Silence is no speech phone; BEEP gives it to pauses and sentence marks.
        spoken = [phone for phone in phones if phone != "SIL"]
        if spoken and not word.startswith(("#", ";;;")):
            dictionary.add(re.sub(r"\\(?=.)|(?<=.)\(\d+\)$", "", word), spoken)
    if cmudict:
        known = dictionary.words
        for word, american in read_dictionary(cmudict).without_stress().entries:
            if word.upper() not in known:
                dictionary.add(word.upper(), american)
    return dictionary
