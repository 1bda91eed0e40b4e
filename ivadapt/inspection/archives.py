"""Archives and script files: one streamed pass, which keeps only what is to be shown."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, cast

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.inspection.identify import identify
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Entries, Summary, storage_of
from ivadapt.io.audio.locations import locate_audio
from ivadapt.io.files import names
from ivadapt.io.files.scanner import Scanner
from ivadapt.io.kaldi.entries import Entry, archive_keys, open_entry, read_entry, script_entries
from ivadapt.io.kaldi.kinds import INT_VECTOR, LATTICE, MATRIX, POSTERIOR, Kind, sniff_kind
from ivadapt.io.kaldi.objects import open_scanner
from ivadapt.io.text import read_keyed

_AUDIO_PROGRAMS = ("sph2pipe", "sox", "ffmpeg", "flac", "wav-")
_FAULTS_NAMED = 5

Item = tuple[str, Kind[Any], Any]


class _Walk:
    """Reads values as the kind of the first that shows its kind, noting how they are stored."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.kind: Kind[Any] | None = None
        self.storage: Counter[str] = Counter()
        self.faults: list[str] = []

    def look(self, scanner: Scanner) -> Kind[Any]:
        self.storage[storage_of(scanner.peek(5))] += 1
        self.kind = self.kind or sniff_kind(scanner)
        return self.kind or INT_VECTOR

    def archive(self) -> Iterator[Item]:
        wanted, passed = self.source.options.key, []
        try:
            with open_scanner(self.source.path) as scanner:
                for key in archive_keys(scanner):
                    kind = self.look(scanner)
                    if wanted in (None, key):
                        yield key, kind, kind.read(scanner)
                        if wanted:
                            return
                    else:
                        kind.skip(scanner)
                        passed.append(key)
        except IvadaptError as error:
            if not self.source.permissive:
                raise
            self.faults.append(str(error))
        if wanted is not None:
            raise self.source.no_such_key(passed)

    def script(self, entries: Iterable[Entry]) -> Iterator[Item]:
        for entry in entries:
            if names.input_command(entry.location) is not None:
                self.faults.append(f"{entry.key}: is made by a command, which was not run")
            elif not os.path.isfile(entry.location):
                self.faults.append(f"{entry.key}: {entry.location} is missing, or no plain file")
            else:
                try:
                    with open_entry(entry) as scanner:
                        kind = self.look(scanner)
                    yield entry.key, kind, read_entry(entry, kind)
                except UtteranceError as error:
                    self.faults.append(str(error))

    def summarize(self, items: Iterator[Item]) -> Summary:
        opening = []
        for item in items:  # empty values do not show their kind
            opening.append(item)
            if self.kind:
                break
        if not opening:
            summary = Summary("table", "No entry of it could be read.")
        else:
            kind = opening[-1][1]
            pairs = ((key, value) for key, own, value in chain(opening, items) if own is kind)
            entries = Entries(self.source, pairs)
            summary = _by_kind(kind, entries)
            summary.facts = {"entries": entries.count, **summary.facts}
            summary.facts["stored as"] = "; ".join(self.storage)
        if self.faults:
            summary.facts["unread"] = len(self.faults)
        summary.notes += self.faults[:_FAULTS_NAMED]
        summary.keyed = True
        return summary


def _by_kind(kind: Kind[Any], entries: Entries[Any]) -> Summary:
    if kind is MATRIX:
        from ivadapt.inspection.matrices import matrix_table

        return matrix_table(entries)
    if kind is LATTICE:
        from ivadapt.inspection.lattices import lattice_table

        return lattice_table(entries)
    if kind in (INT_VECTOR, POSTERIOR):
        from ivadapt.inspection.alignments import integer_table, posterior_table

        return integer_table(entries) if kind is INT_VECTOR else posterior_table(entries)
    from ivadapt.inspection.audio import audio_table

    return audio_table(entries)


def archive(source: Source) -> Summary:
    walk = _Walk(source)
    return walk.summarize(walk.archive())


def single_value(source: Source) -> Summary:
    """What a line of a script file points at."""
    walk = _Walk(source)
    with open_scanner(source.path) as scanner:
        kind = walk.look(scanner)
        summary = walk.summarize(iter([("value", kind, kind.read(scanner))]))
    summary.keyed = False
    return summary


def script(source: Source) -> Summary:
    """Follow the lines that name files. Those that hold commands are counted and never run."""
    locations = source.chosen(read_keyed(source.path))
    if source.file_name.startswith("wav") or _is_audio(source, next(iter(locations.values()), "")):
        from ivadapt.inspection.audio import audio_list

        return audio_list(source, locations)
    walk = _Walk(source)
    entries = script_entries(cast(str, source.path))  # as a Path, it cannot be taken for a pipe
    return walk.summarize(walk.script(entry for entry in entries if entry.key in locations))


def _is_audio(source: Source, location: str) -> bool:
    if names.input_command(location) is not None:
        return any(program in location for program in _AUDIO_PROGRAMS)
    path = Path(locate_audio(location, source.folder))
    return os.path.isfile(path) and identify(Source(path, path, source.options)) == "audio"
