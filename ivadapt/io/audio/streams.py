"""Finding the streams in a file, and mending the headers that misstate their length.

Decoders believe a header, and stop at the end of the first stream. Recorders that write to a pipe
cannot go back to fill in a length, and `cat a.ogg b.ogg` makes one file of two streams.
"""

import io
import mmap
import os
import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import BinaryIO

from ivadapt.io.audio.truncation import STREAMED_SIZES, cut_short

_OPENINGS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        rb"RIFF.{4}WAVE[A-Za-z][A-Za-z0-9 ]{3}",
        rb"fLaC[\0\x80]\0\0\x22",
        rb"OggS\0[\x02\x06]\0{8}.{4}\0{4}",
        rb"FORM.{4}AIF[FC]",
        rb"NIST_1A\n +[0-9]",
        rb"caff\0\x01\0\0desc",
        rb"\.snd\0\0..{5}\0\0\0[\x01-\x1b]\0",
        rb"\x1a\x45\xdf\xa3(?:[\x80-\xff]|\x01\0{6}.)\x42[\x82\x86]",  # WebM
        rb"#!AMR(?:-WB)?\n",
        rb"\0\0\0[\x10-\x40]ftyp[A-Za-z0-9]{3}",  # M4A and 3GP
    )
]
_RARER_OPENINGS = re.compile(rb"(RF64|RIFX).{4}WAVE|riff\x2e\x91\xcf\x11", re.DOTALL)
_ID3 = re.compile(rb"ID3[\x02-\x04]\0.([\0-\x7f]{4})", re.DOTALL)
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_MAX_CHUNKS = 1000

_MP3_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]|ID3")
_MP3_RATES = (44100, 48000, 32000)
_MP3_KILOBITS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),  # MPEG-1
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}
_MP3_FRAMES_TO_TRUST = 3  # fewer in a row turn up by chance in tags and pictures
_MP3_LEAST_SHARE = 0.1  # of a file's bytes

# By device, inode, size and time: a long file is searched once, not for each of its segments.
_searched: dict[tuple[int, ...], list[int]] = {}


def has_header(head: bytes) -> bool:
    """Whether a file opens in a way that bare samples all but never do."""
    return any(opening.match(head) for opening in (*_OPENINGS, _ID3, _RARER_OPENINGS))


def stream_starts(stream: BinaryIO, head: bytes) -> list[int]:
    """The offset of each stream in a file that is not MP3."""
    opening = next((opening for opening in _OPENINGS if opening.match(head)), None)
    size = stream.seek(0, io.SEEK_END)
    if opening is None or head[:8] == struct.pack("<4sI", b"RIFF", (size - 8) % 2**32):
        return [0]
    if isinstance(stream, io.BytesIO):
        return _search(stream.getvalue(), opening)
    status = os.fstat(stream.fileno())
    key = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)
    if (starts := _searched.get(key)) is None:
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
            starts = _search(data, opening)
        if size > 1 << 20:
            _searched[key] = starts
    return starts


def _search(data: bytes | mmap.mmap, opening: re.Pattern[bytes]) -> list[int]:
    starts = [match.start() for match in opening.finditer(data)]
    if data[:4] == b"OggS":  # the first pages of a film's sound and picture lie side by side
        return [0, *(b for a, b in pairwise(starts) if data.find(b"OggS", a + 4, b) >= 0)]
    return starts


def mend_wav(stream: BinaryIO) -> tuple[BinaryIO, tuple[str, ...]]:
    """The stream itself, or a copy whose header states the size that its samples have."""
    repair = _wav_repair(stream)
    if repair is None or repair[2] >= 1 << 32:
        return stream, ()
    position, claimed, present = repair
    stream.seek(0)
    data = bytearray(stream.read())
    struct.pack_into("<I", data, 4, min(len(data) - 8, 0xFFFFFFFF))
    struct.pack_into("<I", data, position, present)
    remark = f"its header states {claimed} bytes of audio, but {present} were found and used"
    return io.BytesIO(data), (remark,) if 0 < claimed < STREAMED_SIZES else ()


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


def may_be_mp3(head: bytes) -> bool:
    return bool(_MP3_SYNC.match(head.lstrip(b"\0")))


def mp3_streams(data: bytes) -> Iterator[bytes]:
    """Each stream of an MP3 file, headed by its true number of frames.

    Without that number, libsndfile guesses the length from the first frame and stops there.
    """
    found = list(_mp3_frames(data))
    if _MP3_LEAST_SHARE * len(data) > sum(map(len, found)) + _tag_size(data, 0):
        return  # a tag in front of another format, or samples that only open like a frame
    frames: list[bytes] = []
    stated: int | None = None
    for frame in found:
        count = _stated_frames(frame)
        if frames and (
            count is not None
            or _mp3_format(frame) != _mp3_format(frames[0])
            or (stated and len(frames) > stated)
        ):
            yield from _counted(frames, stated)
            frames = []
        if not frames:
            stated = count
        frames.append(frame)
    rest = data[data.rfind(frames[-1]) + len(frames[-1]) :] if frames else b""
    if not stated and _mp3_frame_size(rest[:4]) > len(rest):
        raise cut_short("it ends in the middle of a frame")
    yield from _counted(frames, stated)


def _counted(frames: list[bytes], stated: int | None) -> Iterator[bytes]:
    sound = frames if stated is None else frames[1:]
    if not sound:
        return
    if stated == len(sound):  # it may also state the encoder's padding, so it is kept
        yield b"".join(frames)
        return
    first = sound[0]
    header = bytes([0xFF, first[1] | 1, 0x90 | first[2] & 0x0C, first[3]])
    info = header.ljust(_xing_offset(header), b"\0") + struct.pack(">4sII", b"Xing", 1, len(sound))
    if stated and stated > len(sound) + 1:  # some encoders count the header as a frame
        raise cut_short(f"it has {len(sound)} of the {stated} frames that it states")
    yield info.ljust(_mp3_frame_size(header), b"\0") + b"".join(sound)


def _mp3_frames(data: bytes) -> Iterator[bytes]:
    position = 0
    while sync := _MP3_SYNC.search(data, position):
        position = sync.start()
        if size := _tag_size(data, position):
            position += size
            continue
        edges = [position]
        while size := _mp3_frame_size(data[edges[-1] : edges[-1] + 4]):
            if edges[-1] + size > len(data):
                break
            edges.append(edges[-1] + size)
        if len(edges) > _MP3_FRAMES_TO_TRUST:
            yield from (data[start:end] for start, end in pairwise(edges))
            position = edges[-1]
        else:
            position += 1


def _tag_size(data: bytes, position: int) -> int:
    tag = _ID3.match(data, position)
    return 10 + sum(byte << 7 * i for i, byte in enumerate(tag[1][::-1])) if tag else 0


def _mp3_frame_size(header: bytes) -> int:
    """The bytes of a layer III frame, or 0 if these four do not open one."""
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return 0
    version, rate_index, _ = _mp3_format(header)
    kilobits = _MP3_KILOBITS[version == 3][header[2] >> 4]
    if version == 1 or rate_index == 3 or not kilobits:
        return 0
    rate = _MP3_RATES[rate_index] >> {3: 0, 2: 1, 0: 2}[version]
    return (144_000 if version == 3 else 72_000) * kilobits // rate + (header[2] >> 1 & 1)


def _mp3_format(frame: bytes) -> tuple[int, int, bool]:
    """The codes of the MPEG version and of the rate, and whether there is one channel."""
    return frame[1] >> 3 & 3, frame[2] >> 2 & 3, frame[3] >> 6 == 3


def _xing_offset(frame: bytes) -> int:
    version, _, is_mono = _mp3_format(frame)
    return 4 + ((32, 17) if version == 3 else (17, 9))[is_mono]


def _stated_frames(frame: bytes) -> int | None:
    """The count in a Xing header: 0 if that has none, and None for a frame of sound."""
    tag = frame[_xing_offset(frame) :][:12]
    if tag[:4] not in (b"Xing", b"Info") or len(tag) < 12:
        return None
    return int.from_bytes(tag[8:], "big") if tag[7] & 1 else 0
