"""Decoding audio by its content, whatever its name. Audio that is cut short is an error."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ivadapt.errors import UtteranceError
from ivadapt.io import limits
from ivadapt.io.audio import ffmpeg, streams, truncation
from ivadapt.io.audio.headerless import (
    HEADERLESS,
    UNTOLD_FAULT,
    UNTOLD_SUFFIXES,
    Headerless,
    suffix_of,
)
from ivadapt.io.audio.recording import (
    FULL_SCALE,
    Allowance,
    Recording,
    Samples,
    check_format,
    from_blocks,
    join,
    sample_index,
)

_SPHERE_MAGIC = b"NIST_1A"
_HEAD_BYTES = 1024  # a whole SPHERE header
_BLOCK_SAMPLES = 1 << 20
_EXACT_SEEKS = ("PCM_S8", "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW")
_UNSCALED_PEAK = 64.0  # no float recording on the usual scale of 1 comes near this
_SHORTFALL_SECONDS = 0.1  # less is a codec's padding
_NEED_FFMPEG = {
    "M4A, AAC or 3GP": rb"....ftyp|\xff[\xf1\xf9]",
    "WebM or Matroska": rb"\x1a\x45\xdf\xa3",
    "AMR": rb"#!AMR",
    "WMA": rb"\x30\x26\xb2\x75",
}


class _Stream(NamedTuple):
    """One stream of a file. It is the file itself unless that had to be split or mended."""

    data: BinaryIO
    remarks: tuple[str, ...] = ()
    headerless: Headerless | None = None


class _Unreadable(UtteranceError):
    """libsndfile's reason for giving up."""


def decode(
    file: BinaryIO,
    name: str = "",
    start: float = 0.0,
    end: float = -1.0,
    max_seconds: float | None = None,
) -> Recording:
    """Decode a seekable file: only `start` to `end` where the format allows, else all of it.

    The extension of `name` counts only for a file with no header.
    """
    allowance = Allowance(min(limits.MAX_AUDIO_SECONDS, max_seconds or np.inf))
    if header := _shortened_header(file):
        replace(allowance).spend(header[2], *header[:2])
        recording = _decode_whole(_Stream(_unshorten(file)), allowance)
        return replace(recording, coding="NIST SPHERE, shorten")
    found = _streams(file, name)
    is_intact = len(found) == 1 and found[0].data is file
    if is_intact and (start > 0 or end >= 0) and (part := _decode_span(found[0], start, end)):
        return part
    return join([_decode_whole(stream, allowance) for stream in found])


def read_header(file: BinaryIO, name: str) -> tuple[int, int, int] | None:
    """Rate, channels and frames, if they can be had without decoding."""
    if (header := _shortened_header(file)) and all(header):
        return header
    found = _streams(file, name)
    try:
        with _open_sound(found[0]) as sound:
            known = len(found) == 1 and _states_length(sound)
            return (sound.samplerate, sound.channels, sound.frames) if known else None
    except _Unreadable:
        return None


def _head(file: BinaryIO) -> bytes:
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    return head


def _streams(file: BinaryIO, name: str) -> list[_Stream]:
    head, suffix = _head(file), suffix_of(name)
    if not head:
        raise UtteranceError("is empty; record or copy it again")
    # Quiet mu-law opens as MP3 does, so here the extension must come before a weak signature.
    if suffix in HEADERLESS and not streams.has_header(head):
        return [_Stream(file, (), HEADERLESS[suffix])]
    if streams.may_be_mp3(head) and (found := list(streams.mp3_streams(file.read()))):
        return [_Stream(io.BytesIO(data)) for data in found]
    if suffix in UNTOLD_SUFFIXES and not streams.has_header(head):
        raise UtteranceError(UNTOLD_FAULT)
    pieces = [file]
    if len(starts := streams.stream_starts(file, head)) > 1:
        file.seek(0)
        data = file.read()
        pieces = [io.BytesIO(data[a:b]) for a, b in pairwise([*starts, len(data)])]
    truncation.check_is_whole(pieces[-1])
    if head.startswith(b"RIFF"):
        return [_Stream(*streams.mend_wav(piece)) for piece in pieces]
    return [_Stream(piece) for piece in pieces]


@contextmanager
def _open_sound(stream: _Stream) -> Iterator[Any]:
    import soundfile

    told = {}
    if form := stream.headerless:
        if not form.subtype:
            raise _Unreadable(form.demuxer.upper())
        told = {"samplerate": form.rate, "channels": 1, "subtype": form.subtype}
        told |= {"format": "RAW", "endian": "LITTLE" if form.subtype == "PCM_16" else "FILE"}
    stream.data.seek(0)
    try:
        with soundfile.SoundFile(_Nameless(stream.data), **told) as sound:
            check_format(sound.samplerate, sound.channels)
            yield sound
    except soundfile.LibsndfileError as error:
        raise _Unreadable(error.error_string.rstrip(".")) from None


def _states_length(sound: Any) -> bool:
    return bool(sound.frames <= limits.MAX_AUDIO_SECONDS * sound.samplerate)


def _decode_span(stream: _Stream, start: float, end: float) -> Recording | None:
    """None unless a part can be read cheaply and exactly."""
    with suppress(_Unreadable), _open_sound(stream) as sound:
        if _states_length(sound) and sound.subtype in _EXACT_SEEKS:
            rate, length = sound.samplerate, sound.frames
            first = min(sample_index(start, rate), length)
            last = length if end < 0 else min(sample_index(end, rate), length)
            if first < last:
                sound.seek(first)
            part = sound.read(max(last - first, 0), "float32", always_2d=True)
            return Recording(part * np.float32(FULL_SCALE), rate, first, length)
    return None


def _decode_whole(stream: _Stream, allowance: Allowance) -> Recording:
    """By libsndfile, or by FFmpeg where that fails or stops short."""
    recording, cause, trial = None, "", replace(allowance)
    try:
        with _open_sound(stream) as sound:
            recording = _read_to_end(sound, trial, stream.remarks)
            missing = (sound.frames - recording.length) / sound.samplerate
            is_whole = missing < _SHORTFALL_SECONDS or not _states_length(sound)
    except _Unreadable as error:
        cause, is_whole = str(error), False
    head = _head(stream.data)
    # libsndfile has FLAC's own decoder, so a fault there is damage, which FFmpeg would hide.
    if not is_whole and ffmpeg.is_installed() and not head.startswith(b"fLaC"):
        demuxer = stream.headerless.demuxer if stream.headerless else None
        if other := ffmpeg.decode(stream.data.read(), replace(allowance), demuxer or None):
            recording, is_whole = replace(other, remarks=stream.remarks + other.remarks), True
    if recording is None:
        raise _undecodable(head, cause)
    if not is_whole:
        raise truncation.cut_short(f"{missing:.2f} s that its header states are missing")
    allowance.spend(recording.length, recording.rate, recording.samples.shape[1])
    return recording


def _undecodable(head: bytes, cause: str) -> UtteranceError:
    kinds = (kind for kind, opening in _NEED_FFMPEG.items() if re.match(opening, head, re.DOTALL))
    remedy = (
        "it is cut short, damaged or not audio: copy it again, or try: ffmpeg -i INPUT OUTPUT.wav"
    )
    if not ffmpeg.is_installed() and not head.startswith(b"fLaC"):
        remedy = f"for what browsers and phones record, {ffmpeg.INSTALL}"
    return UtteranceError(f"cannot be decoded ({next(kinds, cause)}); {remedy}")


def _read_to_end(sound: Any, allowance: Allowance, remarks: tuple[str, ...]) -> Recording:
    """Read block by block, so that memory follows the samples and not the header."""
    size = min(_BLOCK_SAMPLES // sound.channels, sound.frames + 1)
    # Else soundfile seeks after each read, which streamed FLAC fails.
    sound.seekable = lambda: False
    blocks: list[Samples] = []
    while not blocks or len(blocks[-1]) == size:
        blocks.append(sound.read(size, "float32", always_2d=True))
        allowance.spend(len(blocks[-1]), sound.samplerate, sound.channels)
    if sound.subtype in ("FLOAT", "DOUBLE"):
        peak = max(float(np.abs(block).max(initial=0)) for block in blocks)
        if _UNSCALED_PEAK < peak < np.inf:
            bits = 32 if peak > _UNSCALED_PEAK * FULL_SCALE else 16
            scale = np.float32(max(peak, 2.0**31) if bits == 32 else FULL_SCALE)
            blocks = [block / scale for block in blocks]
            remarks += (f"its float samples are far above 1, and were taken as {bits}-bit values",)
    coding = f"{sound.format_info}, {sound.subtype_info}"
    return from_blocks(blocks, sound.samplerate, coding, remarks)


def _shortened_header(file: BinaryIO) -> tuple[int, int, int] | None:
    """Rate, channels and frames of a shorten-coded SPHERE file, which is slow to decode."""
    head = _head(file)
    if not (head.startswith(_SPHERE_MAGIC) and b"embedded-shorten" in head):
        return None
    field = partial(truncation.sphere_field, head)
    return field(b"sample_rate", 8000), field(b"channel_count", 1), field(b"sample_count", 0)


def _unshorten(stream: BinaryIO) -> BinaryIO:
    import desphere

    stream.seek(0)
    try:
        return io.BytesIO(desphere.transcode_bytes(stream.read()))
    except (desphere.DesphereError, ValueError, OverflowError, MemoryError, struct.error) as error:
        raise UtteranceError(f"is a damaged SPHERE file ({error}); copy it again") from None


class _Nameless:
    """Hides a file's name, since soundfile takes any `*.raw` for headerless samples."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self.tell = stream, stream.tell
        self.readinto = stream.readinto  # type: ignore[attr-defined]

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            return self._stream.seek(offset, whence)
        except (OSError, ValueError, OverflowError):  # a damaged header; C cannot take exceptions
            return -1
