"""Decoding audio by its content, whatever its name or its header's claims."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ivadapt.errors import UtteranceError
from ivadapt.io import limits

FULL_SCALE = 32768.0

_SPHERE_MAGIC = b"NIST_1A"
_SPHERE_HEADER_BYTES = 1024
_STREAMED_SIZES = 0x7FFF0000  # writers that cannot seek leave 0, or a size from here up
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_MAX_CHUNKS = 1000
_BLOCK_SAMPLES = 1 << 20
_EXACT_SEEKS = ("PCM_S8", "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW")
_UNSCALED_PEAK = 64.0  # no float recording on the usual scale of 1 comes near this


@dataclass(frozen=True, eq=False)
class Recording:
    """Frames `first` onwards of a recording that has `length` frames in all."""

    samples: NDArray[np.float32]  # [frames, channels], on the 16-bit scale
    rate: int
    first: int
    length: int
    remarks: tuple[str, ...] = ()


def sample_index(seconds: float, rate: int) -> int:
    return int(seconds * rate + 0.5)


def _wav_repair(stream: BinaryIO) -> tuple[int, int, int] | None:
    """If a WAV header misstates its data's size: where that stands, the claim and the truth."""
    size, position = stream.seek(0, io.SEEK_END), 12
    for _ in range(_MAX_CHUNKS):
        stream.seek(position)
        name, claimed = struct.unpack("<4sI", stream.read(8).ljust(8, b"\0"))
        position += 8
        if name == b"data" or position >= size:
            break
        position += claimed + claimed % 2
    if name != b"data" or position > size:
        return None
    present = size - position
    if 0 <= present - claimed < 8:
        return None
    for padding in {0, claimed % 2} if claimed < present else ():
        stream.seek(position + claimed + padding)
        following, length = struct.unpack("<4sI", stream.read(8).ljust(8, b"\0"))
        is_chunk = _CHUNK_NAME.fullmatch(following) and length <= present - claimed
        if is_chunk or following[:3] in (b"ID3", b"TAG"):
            return None
    return position - 4, claimed, present


def _mend_wav(stream: BinaryIO) -> tuple[BinaryIO, tuple[str, ...]]:
    repair = _wav_repair(stream)
    if repair is None or repair[2] >= 1 << 32:
        return stream, ()
    position, claimed, present = repair
    stream.seek(0)
    data = bytearray(stream.read())
    struct.pack_into("<I", data, 4, min(len(data) - 8, 0xFFFFFFFF))
    struct.pack_into("<I", data, position, present)
    remark = f"its header states {claimed} bytes of audio, but {present} were found and used"
    return io.BytesIO(data), (remark,) if 0 < claimed < _STREAMED_SIZES else ()


def _unshorten(stream: BinaryIO) -> BinaryIO:
    import desphere

    stream.seek(0)
    try:
        return io.BytesIO(desphere.transcode_bytes(stream.read()))
    except (desphere.DesphereError, ValueError, OverflowError, MemoryError, struct.error) as error:
        raise UtteranceError(f"is a damaged SPHERE file ({error}); copy it again") from None


def _is_shortened(head: bytes) -> bool:
    return head.startswith(_SPHERE_MAGIC) and b"embedded-shorten" in head


def shortened_header(stream: BinaryIO) -> tuple[int, int, int] | None:
    """Rate, channels and frames of a shorten-coded SPHERE file, which is slow to decode."""
    head = stream.read(_SPHERE_HEADER_BYTES)
    fields = (b"sample_rate", b"channel_count", b"sample_count")
    found = [re.search(rb"\n%s -i ([1-9][0-9]{0,12})\s" % field, head) for field in fields]
    numbers = [int(match[1]) for match in found if match]
    return (numbers[0], numbers[1], numbers[2]) if _is_shortened(head) and all(found) else None


@contextmanager
def open_sound(stream: BinaryIO) -> Iterator[tuple[Any, bool, tuple[str, ...]]]:
    """Yield a `SoundFile`, whether a part of it can be read cheaply and exactly, and remarks."""
    import soundfile

    stream.seek(0)
    head, original = stream.read(_SPHERE_HEADER_BYTES), stream
    remarks: tuple[str, ...] = ()
    if not head:
        raise UtteranceError("is empty; record or copy it again")
    if _is_shortened(head):
        stream = _unshorten(stream)
    elif head.startswith(b"RIFF"):
        stream, remarks = _mend_wav(stream)
    stream.seek(0)
    try:
        with soundfile.SoundFile(_Nameless(stream)) as sound:
            _check_format(sound.samplerate, sound.channels)
            known = sound.frames <= limits.MAX_AUDIO_SECONDS * sound.samplerate
            yield sound, known and stream is original and sound.subtype in _EXACT_SEEKS, remarks
    except soundfile.LibsndfileError as error:
        cause = "M4A, AAC or 3GP" if head[4:8] == b"ftyp" else error.error_string.rstrip(".")
        raise UtteranceError(
            f"cannot be decoded ({cause}); give WAV, FLAC, Ogg, MP3, AIFF or SPHERE, "
            "for example through: ffmpeg -i INPUT OUTPUT.wav"
        ) from None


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


def _check_format(rate: int, channels: int) -> None:
    if not limits.MIN_SAMPLE_RATE <= rate <= limits.MAX_SAMPLE_RATE:
        raise UtteranceError(
            f"claims a sample rate of {rate} Hz, outside {limits.MIN_SAMPLE_RATE} to "
            f"{limits.MAX_SAMPLE_RATE}; mend its header"
        )
    if channels > limits.MAX_CHANNELS:
        raise UtteranceError(f"has {channels} channels, past the limit of {limits.MAX_CHANNELS}")


def _read_to_end(sound: Any) -> NDArray[np.float32]:
    """Read block by block, so that memory follows the samples and not the header."""
    most = min(
        limits.MAX_AUDIO_SECONDS * sound.samplerate, limits.MAX_AUDIO_BYTES // 4 // sound.channels
    )
    size = min(_BLOCK_SAMPLES // sound.channels, sound.frames + 1)
    sound.seekable = lambda: (
        False
    )  # else soundfile seeks after each read, which streamed FLAC fails
    blocks: list[NDArray[np.float32]] = []
    while not blocks or len(blocks[-1]) == size:
        blocks.append(sound.read(size, "float32", always_2d=True))
        if (len(blocks) - 1) * size + len(blocks[-1]) > most:
            hours = most / sound.samplerate / 3600
            raise UtteranceError(f"is longer than the limit of {hours:.3g} hours; split it")
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def decode(stream: BinaryIO, start: float = 0.0, end: float = -1.0) -> Recording:
    """Decode a seekable stream: only `start` to `end` where the format allows, else all of it."""
    with open_sound(stream) as (sound, can_seek, remarks):
        rate, length = sound.samplerate, sound.frames
        if can_seek and (start > 0 or end >= 0):
            first = min(sample_index(start, rate), length)
            last = length if end < 0 else min(sample_index(end, rate), length)
            if first < last:
                sound.seek(first)
            part = sound.read(max(last - first, 0), "float32", always_2d=True)
            return Recording(part * np.float32(FULL_SCALE), rate, first, length, remarks)
        samples = _read_to_end(sound)
        is_float = sound.subtype in ("FLOAT", "DOUBLE")
    peak = max(float(samples.max(initial=0)), -float(samples.min(initial=0)))
    if not np.isfinite(peak):
        raise UtteranceError("holds NaN or infinite samples; export it again")
    if is_float and peak > _UNSCALED_PEAK * FULL_SCALE:
        samples *= FULL_SCALE / max(peak, 2.0**31)
        remarks += ("its float samples are far above 1, and were taken as 32-bit values",)
    elif is_float and peak > _UNSCALED_PEAK:
        remarks += ("its float samples are far above 1, and were taken as 16-bit values",)
    else:
        samples *= FULL_SCALE
    return Recording(samples, rate, 0, len(samples), remarks)
