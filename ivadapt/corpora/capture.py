"""Keeping a service's utterances as a corpus, within limits of size and age."""

import dataclasses
import hmac
import logging
import queue
import re
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ivadapt.corpora.files import NOTE_SUFFIX
from ivadapt.corpora.notes import (
    CAPTURED,
    Note,
    audio_of,
    locked,
    new_name,
    read_note,
    write_note,
    write_recording,
)
from ivadapt.errors import IvadaptError
from ivadapt.io.files.outputs import open_output, writing

log = logging.getLogger(__name__)

REJECTED = "[unk]"

_NAME = re.compile(r"(\d{4})(\d\d)(\d\d)T\d{6}Z-[0-9a-f]{12}")
_KEY_BYTES = 32
_MOST_WAITING_BYTES = 64 << 20
_MOST_WAITING_TASKS = 10_000
_MOST_TEXT = 2000  # characters of a grammar or a label
_NOTE_BYTES = 1024  # allowed for a note and a WAV header before they are written
_SECONDS_BETWEEN_SURVEYS = 600
_DAY_SECONDS = 86_400


@dataclasses.dataclass
class _Stored:
    note: Note
    size: int


class CaptureFolder:
    """Writes captures on a thread of its own, so that a slow or full disk never holds up a call.

    The limits delete the oldest captures that have no label. Nothing else is ever deleted, but
    for the captures of a caller who is to be forgotten.
    """

    def __init__(self, folder: str | Path, max_megabytes: float = 1024, max_days: float = 30):
        self.folder = Path(folder).absolute()
        self.written = 0
        self._refused = self._failed = 0  # each is counted by one thread
        self._max_bytes, self._max_seconds = max_megabytes * 2**20, max_days * _DAY_SECONDS
        self._stored: dict[Path, _Stored] = {}  # oldest first
        self._stored_bytes = self._queued_bytes = self._dequeued_bytes = 0
        self._is_failing = False
        self._key = self._read_key()
        self._tasks: queue.Queue[Callable[[], None] | None] = queue.Queue(_MOST_WAITING_TASKS)
        self._tasks.put(self._survey)
        self._thread = threading.Thread(target=self._work, name="capture", daemon=True)
        self._thread.start()

    @property
    def lost(self) -> int:
        """How many captures could not be kept."""
        return self._refused + self._failed

    def add(
        self,
        samples: NDArray[Any],
        rate: int,
        *,
        answer: str,
        confidence: float | None = None,
        grammar: str = "",
        guess: str = "",
        caller: str | None = None,
        call: str = "",
    ) -> str | None:
        """Keep mono `samples` on the 16-bit scale. Returns the name that `label` takes.

        Without a `caller`, the utterances of one `call` count as one speaker's.
        """
        now = time.time()
        name = new_name(now)
        note = Note(
            self._speaker("caller", caller) if caller else self._speaker("call", call or name),
            time=round(now, 3),
            grammar=grammar[:_MOST_TEXT],
            answer=answer,
            guess=guess,
            confidence=None if confidence is None else round(float(confidence), 4),
        )
        has_room = self._queued_bytes - self._dequeued_bytes + samples.nbytes <= _MOST_WAITING_BYTES
        if has_room and self._submit(partial(self._write, name, note, np.array(samples), rate)):
            self._queued_bytes += samples.nbytes
            return name
        self._refused += 1
        return None

    def label(self, name: str, words: str) -> None:
        """Record a client's confirmation or correction. No words, or [unk], take a label away."""
        text = "" if words.strip() == REJECTED else " ".join(words[:_MOST_TEXT].split())
        self._submit(partial(self._label, name, text))

    def forget(self, caller: str) -> None:
        """Delete all of a caller's captures, labelled or not."""
        self._submit(partial(self._forget, self._speaker("caller", caller)))

    def flush(self) -> None:
        """Wait until all that has been asked for is on disk."""
        self._tasks.join()

    def close(self) -> None:
        if self._thread.is_alive():
            self._tasks.put(None)
            self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _read_key(self) -> bytes:
        path = self.folder / CAPTURED / ".key"
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            path.parent.mkdir(mode=0o700, exist_ok=True)  # callers' voices are for its owner alone
        with locked(self.folder):
            if not path.exists() or path.stat().st_size < _KEY_BYTES:
                path.touch(mode=0o600)
                with open_output(path) as stream:
                    stream.write(secrets.token_bytes(_KEY_BYTES))
            return path.read_bytes()

    def _speaker(self, kind: str, identity: str) -> str:
        digest = hmac.digest(self._key, identity.encode(errors="surrogatepass"), "sha256")
        return f"{kind}-{digest.hex()[:16]}"

    def _submit(self, task: Callable[[], None]) -> bool:
        try:
            self._tasks.put_nowait(task)
        except queue.Full:
            return False
        return True

    def _work(self) -> None:
        next_survey = time.monotonic() + _SECONDS_BETWEEN_SURVEYS
        while True:
            if time.monotonic() >= next_survey:
                self._attempt(self._survey)
                next_survey = time.monotonic() + _SECONDS_BETWEEN_SURVEYS
            with suppress(queue.Empty):
                task = self._tasks.get(timeout=max(next_survey - time.monotonic(), 0))
                if task:
                    self._attempt(task)
                self._tasks.task_done()
                if task is None:
                    return

    def _attempt(self, task: Callable[[], None]) -> None:
        try:
            task()
        except Exception as error:  # whatever it was, later calls must still be captured
            if not self._is_failing:
                log.warning("%s (calls go on, but are not captured while this lasts)", error)
            self._is_failing = True

    def _path(self, name: str) -> Path | None:
        match = _NAME.fullmatch(name)
        return match and self.folder / CAPTURED / "-".join(match.groups()) / (name + NOTE_SUFFIX)

    def _write(self, name: str, note: Note, samples: NDArray[Any], rate: int) -> None:
        self._dequeued_bytes += samples.nbytes
        path, size = self._path(name), 2 * len(samples) + _NOTE_BYTES
        assert path
        try:
            if size > self._max_bytes or not self._make_room(size):
                raise IvadaptError(
                    f"{self.folder}: has no room under its size limit, and labelled captures are "
                    "never deleted; move them away, or raise the limit"
                )
            with locked(self.folder):
                write_recording(path, note, samples, rate)
        except Exception:
            self._failed += 1
            raise
        self._stored[path] = _Stored(note, _size_of(path))
        self._stored_bytes += self._stored[path].size
        self.written += 1
        self._is_failing = False

    def _label(self, name: str, text: str) -> None:
        with locked(self.folder):
            if (path := self._path(name)) and path.exists():
                note = read_note(path)
                if note.labelled_by != "reviewer":
                    labelled_by = "client" if text else ""
                    write_note(path, dataclasses.replace(note, text=text, labelled_by=labelled_by))

    def _forget(self, speaker: str) -> None:
        self._survey()
        with locked(self.folder):
            for path in [p for p, stored in self._stored.items() if stored.note.speaker == speaker]:
                self._delete(path)

    def _survey(self) -> None:
        """Count the captures on disk, which others may have changed, and apply the limits."""
        stored = {}
        for path in (self.folder / CAPTURED).glob(f"*/*{NOTE_SUFFIX}"):
            if path == self._path(path.name.removesuffix(NOTE_SUFFIX)):
                with suppress(IvadaptError, OSError):
                    stored[path] = _Stored(read_note(path), _size_of(path))
        self._stored = dict(sorted(stored.items(), key=lambda item: item[1].note.time))
        self._stored_bytes = sum(each.size for each in stored.values())
        with locked(self.folder):  # so no other server is writing, and these are a crash's remains
            for path in (self.folder / CAPTURED).glob("*/.*.partial"):
                if _NAME.match(path.name[1:]):
                    path.unlink()
            for path in [path for path in stored if not audio_of(path).exists()]:
                self._delete_unless_reviewed(path)
        self._make_room(0)

    def _make_room(self, size: int) -> bool:
        """Delete what is too old, and then the oldest until `size` more bytes fit, if they can."""
        oldest = time.time() - self._max_seconds
        while True:
            path = next((p for p, each in self._stored.items() if not each.note.is_reviewed), None)
            has_room = self._stored_bytes + size <= self._max_bytes
            if path is None or (has_room and self._stored[path].note.time >= oldest):
                return has_room
            with locked(self.folder):
                self._delete_unless_reviewed(path)

    def _delete_unless_reviewed(self, path: Path) -> None:
        if path.exists():
            try:
                self._stored[path].note = read_note(path)
            except IvadaptError:  # somebody has edited it
                self._stored_bytes -= self._stored.pop(path).size
                return
        if not self._stored[path].note.is_reviewed:
            self._delete(path)

    def _delete(self, path: Path) -> None:
        audio_of(path).unlink(missing_ok=True)
        path.unlink(missing_ok=True)
        self._stored_bytes -= self._stored.pop(path).size
        with suppress(OSError):
            path.parent.rmdir()


def _size_of(note: Path) -> int:
    return sum(path.stat().st_size for path in (note, audio_of(note)) if path.exists())
