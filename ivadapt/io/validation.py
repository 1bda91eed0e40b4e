"""Finding all of a data directory's faults at once."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.audio import AudioInfo, audio_info, overrun_fault
from ivadapt.io.datadir import MAIN_FILES, DataDir, check_is_data_directory, extra_files
from ivadapt.io.findings import Finding, Listing
from ivadapt.io.recordings import locate_audio, read_recording
from ivadapt.io.segments import Segment
from ivadapt.io.text import split_fields, split_words

FEATURE_FILES = {"feats.scp": "utt", "cmvn.scp": "spk"}
_RESERVED_WORDS = ("<s>", "</s>", "#0", "<eps>")
_SHORTEST_USEFUL_SECONDS = 0.025  # one frame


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


def _require(keys: Listing, others: Listing | None) -> None:
    if others is not None and others.readable:
        for key in keys.lines:
            if key not in others.lines:
                keys.error(key, f"{key} is not in {others.path.name}; add it there, or remove it")


def _probe(wav: Listing, key: str, decode: bool) -> AudioInfo:
    if not decode:
        return audio_info(wav.values[key])
    recording = read_recording(wav.values[key])
    for remark in recording.remarks:
        wav.warn(key, f"{key}: {remark}")
    if recording.length and not recording.samples.any():
        wav.warn(key, f"{key}: is digital silence")
    return AudioInfo(recording.rate, recording.samples.shape[1], recording.length / recording.rate)


def _check_audio(wav: Listing, depth: str) -> dict[str, AudioInfo]:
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
    listing: Listing, wav: Listing, infos: dict[str, AudioInfo]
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
    wav: Listing, infos: dict[str, AudioInfo], segments: dict[str, Segment] | None
) -> None:
    unnamed = (
        infos if segments is None else {s.recording for s in segments.values() if s.channel is None}
    )
    mixed = [key for key, info in infos.items() if info.channels > 1 and key in unnamed]
    if mixed:
        wav.warn(
            mixed[0],
            f"{len(mixed)} with several channels, starting with {mixed[0]}, will be mixed down",
        )


def _check_speakers(utt2spk: Listing | None, spk2utt: Listing | None) -> dict[str, str]:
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


def _check_text(text: Listing) -> dict[str, list[str]]:
    transcripts = {key: split_words(value) for key, value in text.values.items()}
    for key, words in transcripts.items():
        if reserved := [word for word in words if word in _RESERVED_WORDS]:
            text.error(key, f"{key}: {reserved[0]} is reserved and cannot be a word; remove it")
            transcripts[key] = [word for word in words if word not in _RESERVED_WORDS]
    return transcripts


def _check_extra(extra: Listing, owners: Collection[str]) -> None:
    for key, value in list(extra.values.items()):
        if not value:
            extra.reject(key, "nothing follows the key")
        elif extra.path.name == "spk2gender" and value not in ("m", "f"):
            extra.warn(key, f"{key}: Kaldi takes only m or f, not {value[:40]!r}")
    if extra.readable and (missing := [key for key in owners if key not in extra.lines]):
        extra.warn(None, f"has no line for {missing[0]} ({len(missing)} missing in all)")


def _usable_extras(extras: list[Listing], data: DataDir) -> dict[str, dict[str, str]]:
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
    files = {p.name: Listing.read(p, findings) for p in paths if p.exists() or p.name == "wav.scp"}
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
