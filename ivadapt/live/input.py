"""Audio that comes as bytes: from a pipe or a socket as it is spoken, or as a whole upload."""

import io
import re
import struct
from typing import Any

import numpy as np
import soundfile

from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.audio import streams
from ivadapt.io.audio.recording import FULL_SCALE, TooLongError
from ivadapt.io.audio.sources import decode_channels
from ivadapt.live.encodings import ENCODINGS, SUBTYPES

# The server reaches nothing below this layer.
__all__ = ["PcmReader", "TooLongError", "decode_channels"]

_SAMPLE_BYTES = {
    "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4,
    "DOUBLE": 8,
}  # fmt: skip
_CONTAINERS = {
    "Ogg": rb"OggS", "FLAC": rb"fLaC", "WebM": rb"\x1aE\xdf\xa3", "MP3": rb"ID3[\x02-\x04]",
    "MP4": rb"....(ftyp|styp|moof)", "AAC": rb"ADIF", "AMR": rb"#!AM", "SPHERE": rb"NIST",
    "AIFF": rb"FORM", "AU": rb"\.snd", "CAF": rb"caff", "WMA": rb"\x30\x26\xb2\x75",
    "FLV": rb"FLV\x01", "a rare kind of WAV": rb"RIFX|RF64|riff",
}  # fmt: skip
_MAGIC_BYTES = 4
_OPENING_BYTES = 8192  # MP3 and AAC have no magic number, and show only in several frames
_AAC_FRAMES_TO_TRUST = 4
# What is not samples: a WAV header, or the tags that may end a WAV file.
_MARK = re.compile(rb"RIFF.{4}WAVE|LIST.{4}(INFO|adtl)|(id3|ID3) .{4}ID3.", re.DOTALL)
_MARK_NAMES = (b"WAVE", b"LIST", b"ID3")  # each has one, and they are far quicker to look for
_MARK_BYTES = 12
_UNFINISHED_MARK = re.compile(
    rb"(RIFF|LIST|id3 |ID3 ).{0,7}\Z|(RI?F?|LI?S?|[iI][dD]?3?)\Z", re.DOTALL
)
_MAX_HEADER_BYTES = 1 << 16
_REMEDY = f"a live stream must be uncompressed WAV, or bare samples ({', '.join(ENCODINGS)})"


class PcmReader:
    """Turns bytes that are cut anywhere into samples. They are mono, in `encoding`, at `rate` Hz.

    A WAV header overrides all three. It may come again, as on every message from a browser.
    """

    def __init__(self, rate: int | None, encoding: str = "s16le") -> None:
        self.rate, self.encoding = rate, encoding
        self.has_begun = False
        self._header: Any = None  # libsndfile's account of the last WAV header
        self._opening = self._held = b""
        self._to_skip = 0
        self._bytes_stated = self._bytes_read = 0  # of samples, by that header and since it

    def read(self, data: bytes) -> Floats | Ints:
        """The samples that `data` completes, as [n] or [n, channels]."""
        if len(self._opening) < _OPENING_BYTES:
            self._opening += data[: _OPENING_BYTES - len(self._opening)]
            if name := _compressed_format(self._opening):
                raise IvadaptError(f"the audio is {name}; {_REMEDY}")
        data, parts = self._held + data, []
        while self.has_begun or len(data) >= _MAGIC_BYTES:
            skipped = min(self._to_skip, len(data))
            data, self._to_skip = data[skipped:], self._to_skip - skipped
            mark = _MARK.search(data) if any(map(data.__contains__, _MARK_NAMES)) else None
            end = mark.start() if mark else self._certain_bytes(data)
            self.has_begun |= end > 0
            whole = end - end % self._frame_bytes
            if whole:
                parts.append(self._decode(data[:whole]))
            data = data[end if mark else whole :]
            if not (mark and (size := self._read_mark(data))):
                break
            self._to_skip = size
        self._held = data
        if len(parts) > 1:
            scaled = [part / FULL_SCALE if part.dtype.kind == "i" else part for part in parts]
            return np.concatenate(scaled, dtype=np.float32)
        return parts[0] if parts else np.zeros(0, np.int16)

    @property
    def _subtype(self) -> str:
        if self.encoding not in ENCODINGS:
            raise IvadaptError(f"the encoding is {self.encoding!r}; give one of {ENCODINGS}")
        return str(self._header.subtype) if self._header else SUBTYPES[self.encoding]

    @property
    def channels(self) -> int:
        return int(self._header.channels) if self._header else 1

    @property
    def _frame_bytes(self) -> int:
        return _SAMPLE_BYTES[self._subtype] * self.channels

    def _certain_bytes(self, data: bytes) -> int:
        """How many of the first bytes cannot be the start of a header that is still coming."""
        if self._opening.startswith(b"RIFF") and (
            unfinished := _UNFINISHED_MARK.search(data, max(len(data) - _MARK_BYTES, 0))
        ):
            return unfinished.start()
        return len(data)

    def _decode(self, data: bytes) -> Floats | Ints:
        padding = self._bytes_stated - self._bytes_read
        self._bytes_read += len(data)
        if self._bytes_stated % 2 and self._frame_bytes == 1 and data[padding:] == b"\0":
            data = data[:padding]  # it evens the file's length, and would be a loud click
        if self._subtype == "PCM_16" or not data:
            samples: Ints = np.frombuffer(data, "<i2")
            return samples if self.channels == 1 else samples.reshape(-1, self.channels)
        layout = {"subtype": self._subtype, "channels": self.channels, "endian": "LITTLE"}
        floats: Floats = soundfile.read(
            io.BytesIO(data), dtype="float32", format="RAW", samplerate=self.rate or 1, **layout
        )[0]
        return floats

    def _read_mark(self, data: bytes) -> int | None:
        """The length of the header or tags that open `data`, or None if more must come first."""
        if not data.startswith(b"RIFF"):
            size = min(int.from_bytes(data[4:8], "little"), _MAX_HEADER_BYTES)
            return 8 + size + size % 2
        position = _MARK_BYTES
        while position + 8 <= len(data):
            name, size = struct.unpack_from("<4sI", data, position)
            if name == b"data":
                self._read_header(data[: position + 8])
                self._bytes_stated, self._bytes_read = size, 0
                return position + 8
            position += 8 + size + size % 2
            if position > _MAX_HEADER_BYTES:
                raise IvadaptError(f"the WAV header is damaged; {_REMEDY}")
        return None

    def _read_header(self, header: bytes) -> None:
        try:
            found = soundfile.info(io.BytesIO(header))
        except soundfile.LibsndfileError:
            raise IvadaptError(f"the WAV header is damaged; {_REMEDY}") from None
        if found.subtype not in _SAMPLE_BYTES:
            raise IvadaptError(f"the audio is {found.subtype_info}; {_REMEDY}")
        if self.has_begun and (found.samplerate, found.channels) != (self.rate, self.channels):
            raise IvadaptError(
                f"a WAV header changes the audio from {self.channels} x {self.rate} Hz to "
                f"{found.channels} x {found.samplerate} Hz; open another stream for that"
            )
        self.rate, self._header, self.has_begun = found.samplerate, found, True


def _compressed_format(opening: bytes) -> str | None:
    """The name of the format whose files open with these bytes, unless that is WAV or none."""
    for name, magic in _CONTAINERS.items():
        if re.match(magic, opening, re.DOTALL):
            return name
    return "MP3" if _is_mp3(opening) else "AAC" if _is_adts(opening) else None


def _is_mp3(data: bytes) -> bool:
    try:
        return streams.may_be_mp3(data) and any(streams.mp3_streams(data))
    except IvadaptError:  # its frames were found, and the last of them is still to come
        return True


def _is_adts(data: bytes) -> bool:
    """Whether frames of AAC follow one another, each as long as its header says."""
    position = 0
    for _ in range(_AAC_FRAMES_TO_TRUST):
        header = data[position : position + 7]
        length = int.from_bytes(header[3:6], "big") >> 5 & 0x1FFF
        if header[:3] != data[:3] or not 7 <= length <= 2048:
            return False
        position += length
    return data[0] == 0xFF and data[1] & 0xF6 == 0xF0 and data[2] >> 6 == 1  # the profile LC
