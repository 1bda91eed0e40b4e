"""Telling from a container's own sizes that it was cut short, which decoders pass over in silence.

Each function gives the offset at which the stream should end, or 0 if nothing states that.
"""

import io
import re
import struct
from collections.abc import Callable
from typing import BinaryIO

from ivadapt.errors import UtteranceError

STREAMED_SIZES = 0x7F000000  # writers that cannot seek leave 0, or a size from here up

_MAX_CHUNKS = 1000
_LONGEST_OGG_PAGE = 65307
_SEGMENT, _CLUSTER = b"\x18\x53\x80\x67", b"\x1f\x43\xb6\x75"
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_AMR_FRAME_BYTES = (13, 14, 16, 18, 20, 21, 27, 32, 6, 1, 1, 1, 1, 1, 1, 1)
_WIDE_AMR_FRAME_BYTES = (18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 1, 1, 1, 1, 1, 1)


def cut_short(detail: str) -> UtteranceError:
    return UtteranceError(f"is cut short: {detail}; copy or send the whole file again")


def _at(stream: BinaryIO, offset: int, count: int) -> bytes:
    stream.seek(offset)
    return stream.read(count).ljust(count, b"\0")


def _chunk_end(
    stream: BinaryIO, size: int, position: int, form: str, name: bytes, alignment: int
) -> int:
    """The end of the chunk `name`, in a file of chunks whose headers unpack by `form`."""
    width = struct.calcsize(form)
    for _ in range(_MAX_CHUNKS):
        found, length = struct.unpack(form, _at(stream, min(position, size), width))
        if found == name:
            is_stated = length < (STREAMED_SIZES if width == 8 else 1 << 62)
            return position + width + length if is_stated else 0
        position += width + length + -length % alignment
        if position >= size:
            break
    return 0


def _riff_end(stream: BinaryIO, size: int) -> int:
    order = "<" if _at(stream, 0, 4) == b"RIFF" else ">"
    (whole,) = struct.unpack(f"{order}I", _at(stream, 4, 4))
    is_streamed = not 0 < whole < STREAMED_SIZES
    return 0 if is_streamed else _chunk_end(stream, size, 12, f"{order}4sI", b"data", 2)


def _stated(stream: BinaryIO, offset: int, form: str) -> int:
    (number,) = struct.unpack(form, _at(stream, offset, struct.calcsize(form)))
    return int(number) if number < (STREAMED_SIZES if form[-1] == "I" else 1 << 62) else 0


def _au_end(stream: BinaryIO, _: int) -> int:
    return (length := _stated(stream, 8, ">I")) and length + _stated(stream, 4, ">I")


def sphere_field(head: bytes, name: bytes, default: int) -> int:
    match = re.search(rb"\n%s -(?:i|s1) ([1-9][0-9]{0,12})\s" % name, head)
    return int(match[1]) if match else default


def _sphere_end(stream: BinaryIO, _: int) -> int:
    head = _at(stream, 0, 1024)
    samples = sphere_field(head, b"sample_count", 0)
    # Some corpora count the samples of all channels together, so those are not multiplied.
    whole = 1024 + samples * sphere_field(head, b"sample_n_bytes", 1)
    if (size := stream.seek(0, io.SEEK_END)) == whole:
        return size
    return 1024 + (whole - 1024) * sphere_field(head, b"channel_count", 1)


def _asf_end(stream: BinaryIO, _: int) -> int:
    found = _at(stream, 0, 4096).find(_ASF_FILE_PROPERTIES)
    is_live = found < 0 or _stated(stream, found + 88, "<I") & 1
    return 0 if is_live else _stated(stream, found + 40, "<Q")


def _ogg_end(stream: BinaryIO, size: int) -> int:
    start = max(size - _LONGEST_OGG_PAGE, 0)
    page = start + _at(stream, start, size - start).rfind(b"OggS\0")
    count = _at(stream, page + 26, 1)[0]
    return page + 27 + count + sum(_at(stream, page + 27, count)) if page >= start else 0


def _walk(size: int, position: int, length_at: Callable[[int], int]) -> int:
    """The end of a run of records. A length of 0 stands for something that is no record."""
    while position < size:
        if not (length := length_at(position)):
            return 0
        position += length
    return position


def _mp4_end(stream: BinaryIO, size: int) -> int:
    def box(position: int) -> int:
        length, name, long_length = struct.unpack(">I4sQ", _at(stream, position, 16))
        return int(long_length if length == 1 else length) if name.isalnum() else 0

    return _walk(size, 0, box)


def _matroska_end(stream: BinaryIO, size: int) -> int:
    """A browser states no size for the segment or its clusters, but each block has one."""

    def element(position: int) -> int:
        head = _at(stream, position, 17)
        name = 9 - head[0].bit_length()
        digits = 9 - head[name].bit_length()
        if name > 4 or digits > 8:
            return 0
        unknown = (1 << 7 * digits) - 1
        length = int.from_bytes(head[name : name + digits]) & unknown
        if length == unknown:
            return name + digits if head[:4] in (_SEGMENT, _CLUSTER) else 0
        return name + digits + length

    return _walk(size, 0, element)


def _adts_end(stream: BinaryIO, size: int) -> int:
    def frame(position: int) -> int:
        head = _at(stream, position, 6)
        is_frame = head[0] == 0xFF and head[1] & 0xF6 == 0xF0
        return int.from_bytes(head[3:]) >> 5 & 0x1FFF if is_frame else 0

    return _walk(size, 0, frame)


def _amr_end(stream: BinaryIO, size: int) -> int:
    is_wide = _at(stream, 0, 8) == b"#!AMR-WB"
    lengths = _WIDE_AMR_FRAME_BYTES if is_wide else _AMR_FRAME_BYTES
    return _walk(size, 9 if is_wide else 6, lambda at: lengths[_at(stream, at, 1)[0] >> 3 & 15])


# Headers that are written by hand or ahead of a resampler are often a little out.
_STATED_AHEAD: dict[bytes, Callable[[BinaryIO, int], int]] = {
    rb"RIF[FX]....WAVE": _riff_end,
    rb"RF64....WAVEds64": lambda stream, _: _stated(stream, 28, "<Q"),
    rb"riff\x2e\x91\xcf\x11": lambda stream, _: _stated(stream, 16, "<Q"),
    rb"FORM....AIF": lambda stream, size: _chunk_end(stream, size, 12, ">4sI", b"SSND", 2),
    rb"caff": lambda stream, size: _chunk_end(stream, size, 8, ">4sQ", b"data", 1),
    rb"\.snd": _au_end,
    rb"NIST_1A": _sphere_end,
}
_FRAMED: dict[bytes, Callable[[BinaryIO, int], int]] = {
    rb"OggS": _ogg_end,
    rb"....ftyp": _mp4_end,
    rb"\x1a\x45\xdf\xa3": _matroska_end,
    rb"\xff[\xf0\xf1\xf8\xf9]": _adts_end,
    rb"#!AMR(-WB)?\n": _amr_end,
    rb"\x30\x26\xb2\x75": _asf_end,
}
_FORGIVEN_SHARE = 0.02
_FORGIVEN_BYTES = range(64, 4096)


def check_is_whole(stream: BinaryIO) -> None:
    """Raise `UtteranceError` if the stream ends before its own sizes say that it does."""
    size, head = stream.seek(0, io.SEEK_END), _at(stream, 0, 16)
    for opening, find_end in (_STATED_AHEAD | _FRAMED).items():
        if re.match(opening, head, re.DOTALL):
            forgiven = min(max(_FORGIVEN_SHARE * size, _FORGIVEN_BYTES.start), _FORGIVEN_BYTES.stop)
            if (missing := find_end(stream, size) - size) > (0 if opening in _FRAMED else forgiven):
                raise cut_short(f"it ends after {size} bytes, at least {missing} too soon")
