"""Finding all of a data directory's faults at once, and writing its usable part."""

import shutil
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.audio.locations import AudioInfo, audio_info, locate_audio, read_recording
from ivadapt.io.audio.sources import overrun_fault
from ivadapt.io.data.directory import (
    FEATURE_FILES,
    MAIN_FILES,
    DataDir,
    absolute_entry,
    check_is_data_directory,
    extra_files,
)
from ivadapt.io.data.segments import Segment
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.outputs import writing
from ivadapt.io.text import (
    ODD_SPACE,
    byte_order,
    describe_character,
    key_fault,
    read_lines,
    split_fields,
    split_key,
    split_words,
    write_keyed,
)

_PATH_LISTS = ("wav.scp", "feats.scp", "cmvn.scp")  # an odd space may be part of a file's name
_RESERVED_WORDS = ("<s>", "</s>", "#0", "<eps>")
_SHORTEST_USEFUL_SECONDS = 0.025  # one frame


@dataclass(frozen=True)
class Finding:
    path: Path
    line: int  # 0 if it concerns the whole file
    message: str
    is_error: bool  # a warning does not stop the directory from being used

    def __str__(self) -> str:
        line = f"line {self.line}: " if self.line else ""
        return f"{'error' if self.is_error else 'warning'}: {self.path}: {line}{self.message}"


@dataclass
class KeyedFile:
    """One keyed file. `lines` has every key; `values` has those that are still usable."""

    path: Path
    findings: list[Finding]
    lines: dict[str, int] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)
    readable: bool = True

    def error(self, key: str | None, message: str) -> None:
        self.findings.append(Finding(self.path, self.lines.get(key or "", 0), message, True))

    def warn(self, key: str | None, message: str) -> None:
        self.findings.append(Finding(self.path, self.lines.get(key or "", 0), message, False))

    def reject(self, key: str, message: str) -> None:
        self.error(key, f"{key}: {message}")
        self.values.pop(key, None)

    def _add(self, number: int, line: str) -> None:
        def note(message: str, is_error: bool = True) -> None:
            self.findings.append(Finding(self.path, number, message, is_error))

        key, value = split_key(line)
        searched = key if self.path.name in _PATH_LISTS else line
        if odd := ODD_SPACE.search(searched):
            in_key = ODD_SPACE.search(key) is not None
            note(f"holds {describe_character(odd[0])}; use a plain space", in_key)
            key, value = split_key(_plain_spaces(searched) + line[len(searched) :])
        if fault := key_fault(key):
            note(fault)
        elif key in self.lines:
            note(f"the key {key} is repeated, on line {self.lines[key]} and line {number}")
            if self.values.get(key, "").split() != value.split():
                self.values.pop(key, None)  # nothing says which of the two is right
        else:
            self.lines[key], self.values[key] = number, value

    @classmethod
    def read(cls, path: Path, findings: list[Finding]) -> "KeyedFile":
        listing = cls(path, findings)
        try:
            for number, line in read_lines(path, warn=False):
                listing._add(number, line)
        except IvadaptError as error:
            listing.error(None, str(error).removeprefix(f"{path}: "))
            listing.readable = False

        for previous, key in pairwise(listing.lines):
            if byte_order(key) < byte_order(previous):
                listing.warn(key, "is not in byte order, which only Kaldi's own scripts need")
                break
        return listing


def _plain_spaces(text: str) -> str:
    """A zero-width space shows no gap, so it is dropped rather than widened."""
    return ODD_SPACE.sub(" ", text.replace("\u200b", ""))


@dataclass
class Validation:
    folder: Path
    findings: list[Finding]
    usable: DataDir | None  # what is left without the faults; None if a file cannot be read
    utterances: int  # as many as any file names
    seconds: float | None  # of the usable audio, if that was looked at

    @property
    def errors(self) -> int:
        return sum(finding.is_error for finding in self.findings)


def _require(keys: KeyedFile, others: KeyedFile | None) -> None:
    if others is not None and others.readable:
        for key in keys.lines:
            if key not in others.lines:
                keys.error(key, f"{key} is not in {others.path.name}; add it there, or remove it")


def _probe(wav: KeyedFile, key: str, decode: bool) -> AudioInfo:
    if not decode:
        return audio_info(wav.values[key])
    recording = read_recording(wav.values[key])
    for remark in recording.remarks:
        wav.warn(key, f"{key}: {remark}")
    if recording.length and not recording.samples.any():
        wav.warn(key, f"{key}: is digital silence")
    return AudioInfo(recording.rate, recording.samples.shape[1], recording.length / recording.rate)


def _check_audio(wav: KeyedFile, depth: str) -> dict[str, AudioInfo]:
    infos = {}
    for key, location in list(wav.values.items()):
        try:
            if not location:
                raise IvadaptError("no file or command follows the key")
            wav.values[key] = locate_audio(location, wav.path.parent)
            if depth != "none":
                infos[key] = _probe(wav, key, depth == "decode")
        except IvadaptError as error:
            wav.reject(key, str(error))
    for key, info in infos.items():
        if info.seconds < _SHORTEST_USEFUL_SECONDS:
            wav.warn(key, f"{key}: lasts {info.seconds:.3f} s, which is less than a frame")
    rates = Counter(info.rate for info in infos.values())
    for rate, count in rates.most_common()[1:]:
        first = next(key for key, info in infos.items() if info.rate == rate)
        usual = rates.most_common(1)[0][0]
        wav.warn(first, f"{count} at {rate} Hz, starting with {first}, among {usual} Hz audio")
    return infos


def _fit_segment(segment: Segment, info: AudioInfo) -> Segment:
    """The segment with its end inside the audio."""
    if fault := overrun_fault(segment.start, segment.end, info.seconds):
        raise IvadaptError(fault)
    if (segment.channel or 0) >= info.channels:
        raise IvadaptError(f"its audio has no channel {segment.channel}; they count from 0")
    return segment if 0 <= segment.end <= info.seconds else replace(segment, end=info.seconds)


def _check_segments(
    listing: KeyedFile, wav: KeyedFile, infos: dict[str, AudioInfo]
) -> dict[str, Segment]:
    segments = {}
    for key, value in list(listing.values.items()):
        try:
            stated = segment = Segment.parse(value)
            if fault := segment.fault():
                raise IvadaptError(fault)
            if wav.readable and segment.recording not in wav.lines:
                raise IvadaptError(f"its recording {segment.recording} is not in wav.scp")
            if segment.recording in infos:
                segment = _fit_segment(segment, infos[segment.recording])
        except IvadaptError as error:
            listing.reject(key, str(error))
            continue
        if (overrun := stated.end - segment.end) > 0.01:
            listing.warn(key, f"{key}: ends {overrun:.2f} s past its audio, and will be clipped")
        if segment.recording in wav.values:
            segments[key] = segment
    return segments


def _check_channels(
    wav: KeyedFile, infos: dict[str, AudioInfo], segments: dict[str, Segment] | None
) -> None:
    unnamed = (
        infos if segments is None else {s.recording for s in segments.values() if s.channel is None}
    )
    mixed = [key for key, info in infos.items() if info.channels > 1 and key in unnamed]
    if mixed:
        wav.warn(
            mixed[0],
            f"{len(mixed)} with several channels, starting with {mixed[0]}, will be mixed down "
            "if those carry the same speech; if not, name a channel in segments",
        )


def _check_speakers(utt2spk: KeyedFile | None, spk2utt: KeyedFile | None) -> dict[str, str]:
    speakers = {}
    if utt2spk:
        for key, value in list(utt2spk.values.items()):
            if len(split_fields(value)) != 1:
                utt2spk.reject(key, "expected one speaker after the utterance")
        speakers = dict(utt2spk.values)
    if not spk2utt or (utt2spk and not utt2spk.readable):
        return speakers
    listed: dict[str, str] = {}
    for speaker, value in spk2utt.values.items():
        for key in split_fields(value):
            if key in listed:
                spk2utt.error(speaker, f"{key} is also listed under {listed[key]}")
            elif (
                utt2spk
                and speakers.get(key) != speaker
                and (key in speakers or key not in utt2spk.lines)
            ):
                found = f"gives {speakers[key]}" if key in speakers else "lacks it"
                spk2utt.error(speaker, f"{key} is under {speaker}, but utt2spk {found}")
            listed.setdefault(key, speaker)
    if utt2spk and spk2utt.readable:
        for key in speakers.keys() - listed.keys():
            utt2spk.error(key, f"{key} is not in spk2utt; make that file again")
    return listed | speakers


def _check_text(text: KeyedFile) -> dict[str, list[str]]:
    transcripts = {key: split_words(value) for key, value in text.values.items()}
    for key, words in transcripts.items():
        if reserved := [word for word in words if word in _RESERVED_WORDS]:
            text.error(key, f"{key}: {reserved[0]} is reserved and cannot be a word; remove it")
            transcripts[key] = [word for word in words if word not in _RESERVED_WORDS]
    return transcripts


def _check_extra(extra: KeyedFile, owners: Collection[str]) -> None:
    for key, value in list(extra.values.items()):
        if not value:
            extra.reject(key, "nothing follows the key")
        elif extra.path.name == "spk2gender" and value not in ("m", "f"):
            extra.warn(key, f"{key}: Kaldi takes only m or f, not {value[:40]!r}")
    if extra.readable and (missing := [key for key in owners if key not in extra.lines]):
        extra.warn(None, f"has no line for {missing[0]} ({len(missing)} missing in all)")


def _usable_extras(extras: list[KeyedFile], data: DataDir) -> dict[str, dict[str, str]]:
    owners: dict[str, Collection[str]] = {
        "utt": data.utt2spk,
        "spk": data.spk2utt,
        "reco": data.wav,
    }
    tables = {}
    for extra in extras:
        name = extra.path.name
        keys = owners[FEATURE_FILES.get(name, name.partition("2")[0])]
        _check_extra(extra, keys)
        tables[name] = {key: value for key, value in extra.values.items() if key in keys}
    return tables


def validate(folder: Path, audio: str = "headers") -> Validation:
    """Check every file, and the audio to the depth `none`, `headers` or `decode`."""
    check_is_data_directory(folder)
    findings: list[Finding] = []
    paths = [folder / name for name in (*MAIN_FILES, *FEATURE_FILES)] + extra_files(folder)
    files = {
        p.name: KeyedFile.read(p, findings) for p in paths if p.exists() or p.name == "wav.scp"
    }
    wav, cuts, text, utt2spk = files["wav.scp"], *map(files.get, ("segments", "text", "utt2spk"))
    infos = _check_audio(wav, audio)
    segments = _check_segments(cuts, wav, infos) if cuts else None
    _check_channels(wav, infos, segments)
    speakers = _check_speakers(utt2spk, files.get("spk2utt"))
    transcripts = _check_text(text) if text else None
    spoken = cuts or wav
    for listing in filter(None, (text, utt2spk)):
        _require(spoken, listing)
        _require(listing, spoken)
    if not utt2spk and not speakers:
        findings.append(
            Finding(folder / "utt2spk", 0, "absent; each utterance is its own speaker", False)
        )
    if spoken.readable and not spoken.lines:
        spoken.error(None, "lists no utterances")

    keys = [
        k
        for k in (wav.values if segments is None else segments)
        if transcripts is None or k in transcripts
    ]
    data = DataDir(
        wav.values, {key: speakers.get(key, key) for key in keys}, transcripts, segments
    ).subset(keys)
    data.extras = _usable_extras([f for name, f in files.items() if name not in MAIN_FILES], data)
    findings.sort(key=lambda finding: (finding.path, finding.line))
    named = {key for listing in (spoken, text, utt2spk) if listing for key in listing.lines}
    usable = data if all(listing.readable for listing in files.values()) else None
    return Validation(
        folder, findings, usable, len(named), _seconds(data, infos) if infos else None
    )


def _seconds(data: DataDir, infos: dict[str, AudioInfo]) -> float:
    if data.segments is None:
        return sum(infos[key].seconds for key in data.wav)
    return sum(segment.end - segment.start for segment in data.segments.values())


def write_repaired(validation: Validation, out: Path) -> None:
    """Write the usable part as clean UTF-8 in byte order, with the folder's other files."""
    source, data = validation.folder, validation.usable
    if out.resolve() == source.resolve():
        raise IvadaptError(f"{out}: is the directory being checked; give another for the copy")
    if data is None or not data.utt2spk:
        cause = "a file cannot be read" if data is None else "no utterance is usable"
        raise IvadaptError(f"{source}: cannot be repaired, as {cause}; mend the errors above")
    tables = data.tables()
    for name in FEATURE_FILES.keys() & tables.keys():
        tables[name] = {
            key: absolute_entry(value, source) for key, value in data.extras[name].items()
        }
    stale = [file.name for file in extra_files(out)] if out.is_dir() else []
    with atomic_directory(out, (*MAIN_FILES, *FEATURE_FILES, *stale), "validate-data") as folder:
        for name, table in tables.items():
            write_keyed(folder / name, table)
        for file in source.iterdir():
            if file.is_file() and file.name not in tables and not file.name.startswith("."):
                with writing(out / file.name):
                    shutil.copyfile(file, folder / file.name)
