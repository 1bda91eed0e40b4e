"""What `collect` and `serve --capture` know of a recording: a small JSON file for each.

The note NAME.ivadapt.json describes the NAME.wav beside it. A note that has `audio` is instead a
reviewer's decision about a recording of the user's own, which is never changed.
"""

import dataclasses
import hashlib
import io
import json
import logging
import os
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from filelock import FileLock
from numpy.typing import NDArray

from ivadapt.corpora.files import NOTE_SUFFIX, walk
from ivadapt.errors import IvadaptError
from ivadapt.io.files.outputs import open_output, write_text, writing
from ivadapt.io.text import read_text

log = logging.getLogger(__name__)

VERSION = 1
RECORDED, CAPTURED, REVIEWS = "recorded", "captured", "reviews"


@dataclass(frozen=True)
class Note:
    """`text` is the label, which is empty until somebody has given one."""

    speaker: str = ""
    text: str = ""
    labelled_by: str = ""  # "prompt", "client" or "reviewer"
    dropped: bool = False
    time: float = 0.0  # seconds since 1970
    # Of a capture: what the recogniser made of it. `guess` is the words of a rejected answer.
    grammar: str = ""
    answer: str = ""
    guess: str = ""
    confidence: float | None = None
    # Of a take: its place among the prompts.
    prompt: str = ""
    take: int = 0
    # Of a decision: the recording's path from the note's folder, a digest of it, and the segment.
    audio: str = ""
    digest: str = ""
    start: float = 0.0
    end: float = -1.0

    @property
    def is_reviewed(self) -> bool:
        return self.dropped or self.labelled_by in ("client", "reviewer")


class NewerNoteError(IvadaptError):
    """A later release wrote the note."""


def read_note(path: Path) -> Note:
    try:
        values = json.loads(read_text(path))
        if (version := values.pop("version")) > VERSION:
            raise NewerNoteError(
                f"{path}: has version {version}, and this release reads up to {VERSION}; "
                "upgrade ivadapt"
            )
        note = Note(**values)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise IvadaptError(f"{path}: is damaged ({error}); mend or remove it") from None
    for field in dataclasses.fields(note):
        kind = type(field.default) if isinstance(field.default, str | bool) else int | float
        if (value := getattr(note, field.name)) != field.default and not isinstance(value, kind):
            raise IvadaptError(f"{path}: its {field.name} cannot be {value!r}; mend or remove it")
    return note


def write_note(path: Path, note: Note) -> None:
    values = {
        field.name: value
        for field in dataclasses.fields(note)
        if (value := getattr(note, field.name)) != field.default
    }
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps({"version": VERSION, **values}, ensure_ascii=False, indent=1)
    write_text(path, text.encode(errors="replace").decode() + "\n")


def read_notes(source: Path | Iterable[Path]) -> dict[Path, Note]:
    """The notes below a folder, or those listed. A damaged one is named and left out."""
    notes = {}
    for path in walk(source) if isinstance(source, Path) else source:
        try:
            if path.name.endswith(NOTE_SUFFIX):
                notes[path] = read_note(path)
        except NewerNoteError:
            raise
        except IvadaptError as error:
            if path.exists():  # a server may have just deleted it
                log.warning("%s (left out)", error)
    return notes


def audio_of(path: Path, note: Note | None = None) -> Path:
    """The recording that the note at `path` is about."""
    if note and note.audio:
        return Path(os.path.abspath(path.parent / note.audio))
    return path.with_name(path.name.removesuffix(NOTE_SUFFIX) + ".wav")


def new_name(now: float) -> str:
    """A file name that sorts by time, and that no other writer picks."""
    return f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime(now))}-{secrets.token_hex(6)}"


def write_recording(path: Path, note: Note, samples: NDArray[Any], rate: int) -> None:
    """Write the note at `path`, and mono `samples` on the 16-bit scale beside it.

    The note comes first, so that a crash leaves no audio that could be taken for the user's own.
    """
    wav = io.BytesIO()
    whole = np.rint(np.nan_to_num(samples.astype(np.float32))).clip(-32768, 32767)
    soundfile.write(wav, whole.astype(np.int16), rate, format="WAV")
    write_note(path, note)
    try:
        with open_output(audio_of(path)) as stream:
            stream.write(wav.getvalue())
    except IvadaptError:
        path.unlink(missing_ok=True)
        raise


def digest_of(audio: Path) -> str:
    """Tells a recording from one that has since taken its name. Empty if it cannot be read."""
    try:
        with audio.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
    except OSError:
        return ""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Held while a note is changed or deleted, since a server and a reviewer share the folder."""
    with writing(folder), FileLock(folder / ".ivadapt.lock"):
        yield
