"""Audio that comes as bytes: from a pipe or a socket as it is spoken, or as a whole upload."""

import io
import struct

import numpy as np
import soundfile

from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.recording import TooLongError
from ivadapt.io.audio.sources import decode_audio

# The server reaches nothing below this layer.
__all__ = ["PcmReader", "TooLongError", "decode_audio"]

_SAMPLE_BYTES = {
    "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4,
    "DOUBLE": 8,
}  # fmt: skip
_CONTAINERS = {
    b"OggS": "Ogg", b"fLaC": "FLAC", b"\x1aE\xdf\xa3": "WebM", b"ID3\x03": "MP3", b"ID3\x04": "MP3",
    b"#!AM": "AMR", b"NIST": "SPHERE", b"FORM": "AIFF", b".snd": "AU",
}  # fmt: skip
_MAGIC_BYTES = 4
_MAX_HEADER_BYTES = 1 << 16
_REMEDY = "a live stream must be 16-bit little-endian samples, or uncompressed WAV"


class PcmReader:
    """Samples from bytes that are cut anywhere. They are mono and 16-bit, at `rate` Hz.

    If a WAV header comes first, it says what they are, and replaces `rate`.
    """

    def __init__(self, rate: int | None) -> None:
        self.rate = rate
        self.has_begun = False
        self._subtype, self._channels = "PCM_16", 1
        self._held = b""

    def read(self, data: bytes) -> Floats | Ints:
        data = self._held + data
        if not self.has_begun:
            if (start := self._first_sample(data)) is None:
                self._held = data
                return np.zeros(0, np.int16)
            self.has_begun, data = True, data[start:]
        whole = len(data) - len(data) % (_SAMPLE_BYTES[self._subtype] * self._channels)
        data, self._held = data[:whole], data[whole:]
        if self._subtype == "PCM_16":
            samples: Ints = np.frombuffer(data, "<i2")
            return samples if self._channels == 1 else samples.reshape(-1, self._channels)
        layout = {"subtype": self._subtype, "channels": self._channels, "endian": "LITTLE"}
        floats: Floats = soundfile.read(
            io.BytesIO(data), dtype="float32", format="RAW", samplerate=self.rate, **layout
        )[0]
        return floats

    def _first_sample(self, data: bytes) -> int | None:
        """Where the samples start, or None if that is not known yet."""
        if (magic := data[:_MAGIC_BYTES]) in _CONTAINERS:
            raise IvadaptError(f"the audio is {_CONTAINERS[magic]}; {_REMEDY}")
        if magic != b"RIFF":
            return 0 if len(magic) == _MAGIC_BYTES else None
        position = len(b"RIFFsizeWAVE")
        while position + 8 <= len(data):
            name, size = struct.unpack_from("<4sI", data, position)
            if name == b"data":
                self._read_header(data[: position + 8])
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
        self.rate, self._subtype, self._channels = found.samplerate, found.subtype, found.channels
