"""Text files as editors save them, and the one normal form of a word."""

import codecs
import io
import json
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import cast

from ivadapt.errors import IvadaptError
from ivadapt.io import limits
from ivadapt.io.files.inputs import open_input
from ivadapt.io.files.names import Name, describe
from ivadapt.io.files.outputs import open_output
from ivadapt.io.files.signatures import foreign_kind
from ivadapt.io.letter_forms import unify_letters

log = logging.getLogger(__name__)

_UNICODE_SPACES = "\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200C))
)
# Joiners, direction marks and soft hyphens steer drawing only, and make look-alike words differ.
_INVISIBLE = (
    "\xad\u061c\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u202d\u202e"
    "\u2060\u2066\u2067\u2068\u2069\ufeff"
)
_PADDING = " \t\n\v\f\x1a" + _UNICODE_SPACES + _INVISIBLE.replace("\u200c\u200d", "")
_TATWEEL = "\u0640"  # stretches an Arabic word
_WITHOUT_INVISIBLE = dict.fromkeys(map(ord, _INVISIBLE + _TATWEEL))
_SEPARATOR = re.compile("[ \t]+")
_UNDECODED = re.compile("[\0\ud800-\udfff]")
_BAD_IN_KEY = re.compile(f"[\0- \x7f{_UNICODE_SPACES}]")
ODD_SPACE = re.compile(f"[{_UNICODE_SPACES}]")

_ODD_SPACES_REPORTED = 5


def _mark_undecodable(error: UnicodeError) -> tuple[str, int]:
    """Leave a lone surrogate for bad bytes, so that the fault is found on its own line."""
    return "\udcff", cast(UnicodeDecodeError, error).end


codecs.register_error("ivadapt-mark", _mark_undecodable)


def decoded_lines(name: Name, undecodable: list[int] | None = None) -> Iterator[tuple[int, str]]:
    """Every line with its number and its ending (as LF), unstripped.

    A line in another encoding is an error, unless there is a list to take its number.
    """
    with open_input(name) as stream:
        head = cast(io.BufferedReader, stream).peek(4096)[:4096]
        if kind := foreign_kind(head):
            raise IvadaptError(f"{describe(name)}: is {kind}")
        encoding = json.detect_encoding(head)
        text = io.TextIOWrapper(stream, encoding, "ivadapt-mark")
        try:
            number = 0
            while line := text.readline(limits.MAX_LINE_CHARACTERS + 1):
                number += 1
                if "\0" in line or (not line.isascii() and _UNDECODED.search(line)):
                    if undecodable is None or "\0" in line:
                        raise _encoding_error(name, number, line, encoding)
                    undecodable.append(number)
                    continue
                if len(line) > limits.MAX_LINE_CHARACTERS:
                    raise IvadaptError(
                        f"{describe(name)}: line {number}: longer than the limit of "
                        f"{limits.MAX_LINE_CHARACTERS} characters; is this the right file?"
                    )
                yield number, line.removeprefix("\ufeff")
        finally:
            if not stream.closed:
                text.detach()


def _encoding_error(name: Name, number: int, line: str, encoding: str) -> IvadaptError:
    where, family = f"{describe(name)}: line {number}", encoding.upper().removesuffix("-SIG")
    if "\0" in line:
        return IvadaptError(
            f"{where}: holds binary data, or unmarked UTF-16; save it as UTF-8 text"
        )
    return IvadaptError(
        f"{where}: is not valid {family}, and its encoding cannot be told; "
        "save the file as UTF-8 (for example: iconv -f cp1252 -t utf-8)"
    )


def read_text(name: Name) -> str:
    """A whole file, decoded, with LF line ends."""
    return "".join(line for _, line in decoded_lines(name))


def describe_character(character: str) -> str:
    return f"U+{ord(character):04X} ({unicodedata.name(character, 'control character').lower()})"


def read_lines(
    name: Name, *, warn: bool = True, undecodable: list[int] | None = None
) -> Iterator[tuple[int, str]]:
    """The non-blank lines, stripped, with their numbers. Odd spaces in them draw a warning."""
    reports_left = _ODD_SPACES_REPORTED if warn else 0
    for number, padded in decoded_lines(name, undecodable):
        line = (
            padded.strip() if padded.isascii() and "\x1a" not in padded else padded.strip(_PADDING)
        )
        if reports_left and not line.isascii() and (odd := ODD_SPACE.search(line)):
            reports_left -= 1
            log.warning(
                "%s: line %d: holds %s, which does not separate words; use a plain space",
                describe(name),
                number,
                describe_character(odd[0]),
            )
        if line:
            yield number, line


def split_fields(line: str) -> list[str]:
    """Split on spaces and tabs only. Odd spaces are trimmed from a field's ends, not its middle."""
    if line.isascii():
        return line.split()
    return [field for part in _SEPARATOR.split(line) if (field := part.strip(_PADDING))]


def split_key(line: str) -> tuple[str, str]:
    """A stripped line's first field, and the rest as it stands."""
    key, *rest = _SEPARATOR.split(line, maxsplit=1)
    return key.strip(_PADDING), rest[0].strip(_PADDING) if rest else ""


def normalize_word(word: str) -> str:
    """NFC, with one encoding for each letter, and without the marks that only steer drawing."""
    return word if word.isascii() else _normal_form(word)


@lru_cache(1 << 16)
def _normal_form(word: str) -> str:
    # Dropping a mark may bring together the pieces of a letter, hence the second round.
    for _ in range(2):
        visible = unify_letters(word).translate(_WITHOUT_INVISIBLE)
        word = unicodedata.normalize("NFC", visible or word)
    return word


def split_words(line: str) -> list[str]:
    return [normalize_word(word) for word in split_fields(line)]


def byte_order(key: str) -> bytes:
    """The sort key that gives the order of `LC_ALL=C sort`."""
    return key.encode("utf-8", "surrogateescape")


def key_fault(key: str) -> str | None:
    """Why a string cannot be a table key, or None if it can."""
    if not key:
        return "a key is empty"
    if len(key) > limits.MAX_TOKEN_BYTES // 4:
        return f"the key {key[:40]!r}... is over {limits.MAX_TOKEN_BYTES // 4} characters long"
    if bad := _BAD_IN_KEY.search(key):
        return (
            f"the key {key[:80]!r} holds {describe_character(bad[0])}; "
            "a key is one word, followed by a plain space or a tab"
        )
    return None


def read_keyed_lines(name: Name) -> Iterator[tuple[int, str, str]]:
    """Line number, key and value of each line. A repeated key is an error."""
    first_lines: dict[str, int] = {}
    for number, line in read_lines(name):
        key, value = split_key(line)
        if fault := key_fault(key):
            raise IvadaptError(f"{describe(name)}: line {number}: {fault}")
        if first_lines.setdefault(key, number) != number:
            raise IvadaptError(
                f"{describe(name)}: the key {key} is repeated, on line {first_lines[key]} and "
                f"line {number}; remove or rename one"
            )
        yield number, key, value


def read_keyed(name: Name) -> dict[str, str]:
    """Read `key value` lines in the file's order. The value is the rest of the line."""
    mapping = {}
    for number, key, value in read_keyed_lines(name):
        if not value:
            raise IvadaptError(
                f"{describe(name)}: line {number}: nothing follows the key {key}; "
                "each line needs a key, a space and a value"
            )
        mapping[key] = value
    return mapping


def read_transcripts(name: Name) -> dict[str, list[str]]:
    """Read a Kaldi `text` file, with words in normal form. A key alone has no words."""
    return {key: split_words(value) for _, key, value in read_keyed_lines(name)}


def read_spk2utt(name: Name) -> dict[str, list[str]]:
    """Read each speaker's utterances. No utterance may have two speakers."""
    spk2utt = {speaker: split_fields(value) for speaker, value in read_keyed(name).items()}
    owners: dict[str, str] = {}
    for speaker, utterances in spk2utt.items():
        for utterance in utterances:
            if utterance in owners:
                raise IvadaptError(
                    f"{describe(name)}: {utterance} is listed under both {owners[utterance]} and "
                    f"{speaker}; each line must be a speaker and then that speaker's utterances"
                )
            owners[utterance] = speaker
    return spk2utt


def write_keyed(name: Name, mapping: Mapping[str, str | Iterable[str]]) -> None:
    """Write `key value` lines in byte order. A list of words is joined with spaces."""
    with open_output(name) as stream:
        for key in sorted(mapping, key=byte_order):
            value = mapping[key]
            text = value if isinstance(value, str) else " ".join(value)
            if fault := key_fault(key):
                raise IvadaptError(f"{name}: {fault}")
            if "\n" in text or "\r" in text:
                raise IvadaptError(f"{name}: the value of {key} holds a line break; remove it")
            stream.write(byte_order(f"{key} {text}\n" if text else f"{key}\n"))
