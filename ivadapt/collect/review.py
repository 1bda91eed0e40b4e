"""The recordings that wait for a reviewer, and what the reviewer decides about each."""

import dataclasses
import hashlib
import os
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ivadapt.collect.suspects import Suspect
from ivadapt.corpora.capture import REJECTED
from ivadapt.corpora.collected import decisions_in, place_of
from ivadapt.corpora.files import NOTE_SUFFIX, walk
from ivadapt.corpora.notes import (
    REVIEWS,
    Note,
    audio_of,
    digest_of,
    locked,
    read_note,
    read_notes,
    write_note,
)
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import AudioSource

_WORDS_OFFERED = 2000


@dataclass(frozen=True)
class Item:
    """A recording to review. `words` is what accepting it would label it."""

    source: AudioSource
    note: Path  # where the decision goes
    words: str
    is_suspect: bool = False
    heard: str = ""  # by the recogniser, if that is not `words`
    remark: str = ""
    confidence: float | None = None

    @property
    def id(self) -> str:
        return _digest(str(self.note))


class Review:
    """Every decision is on disk before it is acknowledged. Use it from one thread at a time."""

    def __init__(self, folder: Path, suspects: list[Suspect]) -> None:
        self._folder, self._suspects = folder, suspects
        self._notes: dict[Path, tuple[int, Note]] = {}  # each with its file's time
        self._items: dict[str, Item] = {}
        self._history: list[tuple[Item, Note | None]] = []  # each with the note that it replaced

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def waiting(self) -> list[Item]:
        """The most useful first: suspect labels, then captures from the least confident up."""
        notes = self._read_notes()
        own = {audio_of(path).resolve(): path for path, note in notes.items() if not note.audio}
        decided = decisions_in(notes)
        items: dict[Path, Item] = {}
        for suspect in self._suspects:
            audio, start = place_of(suspect.source.location, suspect.source.start)
            name = _digest(f"{os.path.relpath(audio, self._folder.resolve())} {start}")
            path = own.get(audio, self._folder / REVIEWS / (name + NOTE_SUFFIX))
            note = notes[path] if audio in own else decided.get((audio, start), Note())
            if not note.dropped and note.labelled_by != "reviewer":
                label = note.text or suspect.label
                item = Item(suspect.source, path, label, True, suspect.heard, suspect.reason)
                items.setdefault(path, item)
        captures = [path for path in own.values() if not (notes[path].text or notes[path].dropped)]
        for path in sorted(captures, key=lambda p: (notes[p].confidence or 0, -notes[p].time)):
            if audio_of(path).exists():
                items.setdefault(path, _capture_item(path, notes[path]))
        self._items |= {item.id: item for item in items.values()}
        return list(items.values())

    def known_words(self) -> list[str]:
        """The commonest labels and answers, so that a correction can be spelt as they are."""
        counts = Counter(note.text or note.answer for _, note in self._notes.values())
        counts.update(text for each in self._suspects for text in (each.label, each.heard))
        return [
            text for text, _ in counts.most_common(_WORDS_OFFERED) if text not in ("", REJECTED)
        ]

    def item(self, item_id: str) -> Item:
        if item_id not in self._items:  # the page may have been open since an earlier run
            self.waiting()
        item = self._items.get(item_id)
        if item is None or not os.path.exists(item.source.location):
            raise FileNotFoundError(item_id)
        return item

    def decide(self, item_id: str, words: str | None) -> None:
        """Label the recording with `words`, or drop it if they are None."""
        with locked(self._folder):
            item = self.item(item_id)
            audio = Path(item.source.location)
            if words == REJECTED or (words == "" and (item.words or not item.is_suspect)):
                raise IvadaptError("Type the words that you hear, or drop the recording.")
            before = read_note(item.note) if item.note.exists() else None
            if before and not before.audio:
                note = dataclasses.replace(before, text=before.text if words is None else words)
            else:
                note = Note(
                    text="" if words in (None, item.words) else str(words),
                    time=round(time.time(), 3),
                    audio=os.path.relpath(audio, item.note.parent),
                    digest=digest_of(audio),
                    start=item.source.start,
                    end=item.source.end,
                )
            labelled_by = note.labelled_by if words is None else "reviewer"
            note = dataclasses.replace(note, labelled_by=labelled_by, dropped=words is None)
            write_note(item.note, note)
        self._history.append((item, before))

    def undo(self) -> Item:
        """Take back the last decision, and return the recording that waits again."""
        if not self._history:
            raise IvadaptError("There is nothing to undo.")
        item, before = self._history[-1]
        with locked(self._folder):
            if before is None:
                item.note.unlink(missing_ok=True)
            elif item.note.exists():  # or else its caller has since been forgotten
                write_note(item.note, before)
        return self._history.pop()[0]

    def _read_notes(self) -> dict[Path, Note]:
        """Only the notes that have changed are read again."""
        times = {}
        for path in walk(self._folder):
            if path.name.endswith(NOTE_SUFFIX):
                with suppress(FileNotFoundError):
                    status = path.stat()
                    times[path] = hash((status.st_mtime_ns, status.st_ino))
        kept = {path: old for path, old in self._notes.items() if times.get(path) == old[0]}
        fresh = read_notes([path for path in times if path not in kept])
        self._notes = kept | {path: (times[path], note) for path, note in fresh.items()}
        return {path: note for path, (_, note) in self._notes.items()}


def _capture_item(path: Path, note: Note) -> Item:
    is_rejected = note.answer == REJECTED
    remarks = ["rejected"] * is_rejected + [f"grammar: {note.grammar[:80]}"] * bool(note.grammar)
    return Item(
        AudioSource(str(audio_of(path))),
        path,
        "" if is_rejected else note.answer,
        heard=note.guess,
        remark=", ".join(remarks),
        confidence=note.confidence,
    )


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:20]
