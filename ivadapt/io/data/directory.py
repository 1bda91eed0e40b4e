"""Kaldi data directories."""

import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import AudioSource, read_wav_scp, sources_of
from ivadapt.io.data.segments import Segment, read_segments
from ivadapt.io.files import names
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.names import Name
from ivadapt.io.text import (
    byte_order,
    read_keyed,
    read_keyed_lines,
    read_spk2utt,
    read_transcripts,
    split_fields,
    write_keyed,
)

__all__ = ["DataDir", "Segment"]

log = logging.getLogger(__name__)

T = TypeVar("T")

_EXTRA_PREFIXES = ("utt2", "spk2", "reco2")
MAIN_FILES = ("wav.scp", "utt2spk", "spk2utt", "text", "segments")
FEATURE_FILES = {"feats.scp": "utt", "cmvn.scp": "spk"}  # with what each is keyed by


def _in_order(mapping: Mapping[str, T], keys: Collection[str] | None = None) -> dict[str, T]:
    return {
        key: mapping[key] for key in sorted(mapping, key=byte_order) if keys is None or key in keys
    }


def extra_files(folder: Path) -> list[Path]:
    """Tables such as spk2gender and utt2dur, leaving out backups such as utt2spk.bak."""
    return [
        path
        for path in sorted(folder.iterdir())
        if path.name.startswith(_EXTRA_PREFIXES)
        and path.name.isidentifier()
        and path.name not in MAIN_FILES
        and path.is_file()
    ]


def check_is_data_directory(folder: Path) -> None:
    if not folder.is_dir():
        raise IvadaptError(f"{folder}: is not a folder; give a data directory, which holds wav.scp")


def absolute_entry(location: str, folder: Path) -> str:
    """An scp value, with its offset and ranges, that works from any folder."""
    if names.input_command(location) is not None:
        return location
    path = names.split_offset(location.rpartition("[")[0] if location[-1] == "]" else location)[0]
    return names.locate(path, folder) + location[len(path) :]


def _read_speakers(folder: Path) -> dict[str, str] | None:
    if (folder / "utt2spk").exists():
        utt2spk = {}
        for number, key, speaker in read_keyed_lines(folder / "utt2spk"):
            if len(split_fields(speaker)) != 1:
                raise IvadaptError(
                    f"{folder / 'utt2spk'}: line {number}: expected an utterance and one speaker"
                )
            utt2spk[key] = speaker
        return utt2spk
    if (folder / "spk2utt").exists():
        spk2utt = read_spk2utt(folder / "spk2utt")
        return {key: speaker for speaker, keys in spk2utt.items() for key in keys}
    return None


@dataclass
class DataDir:
    """`wav` is keyed by recording if there are `segments`, and otherwise by utterance."""

    wav: dict[str, str]
    utt2spk: dict[str, str]
    text: dict[str, list[str]] | None = None
    segments: dict[str, Segment] | None = None
    extras: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Name) -> "DataDir":
        """Read files in any order into byte order, with audio paths made absolute.

        Only wav.scp is required. `utt2spk` gets exactly the keys of `sources()`: an utterance
        with no speaker is its own, and one with no audio is named and left out.
        """
        folder = Path(path)
        check_is_data_directory(folder)
        wav = _in_order(read_wav_scp(folder / "wav.scp"))
        segments = text = None
        if (folder / "segments").exists():
            segments = _in_order(read_segments(folder / "segments"))
        if (folder / "text").exists():
            text = _in_order(read_transcripts(folder / "text"))
        utterances = wav if segments is None else segments
        listed = _read_speakers(folder)
        speakers = {key: key for key in utterances} if listed is None else listed
        for key in sorted({*speakers, *(text or ())} - utterances.keys(), key=byte_order):
            log.warning("%s: %s has no audio; see ivadapt validate-data", folder, key)
        for key in sorted(utterances.keys() - speakers.keys(), key=byte_order):
            log.warning("%s: %s has no speaker, and is taken as its own", folder, key)
        extras = {file.name: read_keyed(file) for file in extra_files(folder)}
        return cls(wav, {key: speakers.get(key, key) for key in utterances}, text, segments, extras)

    def tables(self) -> dict[str, Mapping[str, str | Iterable[str]]]:
        """The content of each file, by its name."""
        tables: dict[str, Mapping[str, str | Iterable[str]]] = dict(self.extras)
        tables |= {"wav.scp": self.wav, "utt2spk": self.utt2spk, "spk2utt": self.spk2utt}
        if self.text is not None:
            tables["text"] = self.text
        if self.segments is not None:
            tables["segments"] = {key: segment.format() for key, segment in self.segments.items()}
        return tables

    def write(self, path: Name, writer: str = "") -> None:
        """Replace the directory's tables as a whole. Other files in it are kept."""
        stale = [file.name for file in extra_files(Path(path))] if Path(path).is_dir() else []
        with atomic_directory(path, (*MAIN_FILES, *stale), writer) as folder:
            self.write_tables(folder)

    def write_tables(self, folder: Path) -> None:
        """Write into a folder that is itself being made."""
        folder.mkdir(exist_ok=True)
        for name, table in self.tables().items():
            write_keyed(folder / name, table)

    def sources(self) -> dict[str, AudioSource]:
        return _in_order(sources_of(self.wav, self.segments))

    @property
    def spk2utt(self) -> dict[str, list[str]]:
        spk2utt: dict[str, list[str]] = {}
        for key, speaker in _in_order(self.utt2spk).items():
            spk2utt.setdefault(speaker, []).append(key)
        return _in_order(spk2utt)

    def subset(self, keys: Iterable[str]) -> "DataDir":
        """These utterances, with only their recordings and speakers."""
        wanted = set(keys)
        utt2spk = _in_order(self.utt2spk, wanted)
        segments = None if self.segments is None else _in_order(self.segments, wanted)
        recordings = wanted if segments is None else {s.recording for s in segments.values()}
        owners = {"utt": wanted, "spk": set(utt2spk.values()), "reco": recordings}
        extras = {
            name: _in_order(table, owners.get(FEATURE_FILES.get(name, name.partition("2")[0])))
            for name, table in self.extras.items()
        }
        text = None if self.text is None else _in_order(self.text, wanted)
        return DataDir(_in_order(self.wav, recordings), utt2spk, text, segments, extras)
