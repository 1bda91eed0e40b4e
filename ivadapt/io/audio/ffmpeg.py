"""What browsers and phones record, decoded by FFmpeg's libraries through PyAV."""

import importlib.util
import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ivadapt.errors import UtteranceError
from ivadapt.io.audio.recording import (
    Allowance,
    Recording,
    Samples,
    check_format,
    from_blocks,
    join,
)
from ivadapt.io.audio.truncation import cut_short

if TYPE_CHECKING:
    from av import AudioFrame
    from av.container import InputContainer

INSTALL = """install PyAV with 'pip install ".[audio]"' in ivadapt's folder"""

# Only containers that hold their own samples, and no protocol: a playlist, a concat script or a
# reference to another file can open nothing.
_LOCAL_DATA = {
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,flv,g722,g729,ilbc,matroska,mov,mp3,"
    "mpeg,mpegts,ogg,w64,wav,wv",
    "protocol_whitelist": "none",
}
_MAX_DAMAGED_SHARE = 0.1
# These are read in blocks of any size, so a short last one means nothing.
_UNFRAMED = ("aiff", "au", "caf", "g722", "w64", "wav")


def is_installed() -> bool:
    return importlib.util.find_spec("av") is not None


def decode(data: bytes, allowance: Allowance, demuxer: str | None = None) -> Recording | None:
    """The first sound track, or None if FFmpeg finds none that it can read.

    Gaps in the timestamps are closed, as the ffmpeg program closes them.
    """
    import av

    try:
        with av.open(
            io.BytesIO(data), "r", demuxer, container_options=_LOCAL_DATA, metadata_errors="ignore"
        ) as container:
            return _decode_track(container, allowance)
    except (av.FFmpegError, ValueError, OverflowError):  # the last two from a seek to nowhere
        return None


def _decode_track(container: "InputContainer", allowance: Allowance) -> Recording | None:
    import av

    tracks = container.streams.audio
    if not tracks or tracks[0].codec_context is None:
        return None
    coding = f"{container.format.long_name}, {tracks[0].codec_context.codec.long_name}"
    packets = damaged = 0
    ends_badly = False

    def frames() -> Iterator["AudioFrame"]:
        nonlocal packets, damaged, ends_badly
        for packet in container.demux(tracks[0]):
            packets += 1
            if packet.size:
                ends_badly = packet.is_corrupt
            try:
                yield from tracks[0].decode(packet)
            except av.FFmpegError:
                damaged += 1

    parts = []
    for (rate, channels), run in groupby(frames(), lambda f: (f.rate, f.layout.nb_channels)):
        check_format(rate, channels)
        blocks = []
        for frame in run:
            allowance.spend(frame.samples, rate, channels)
            blocks.append(_samples(frame, channels))
        parts.append(from_blocks(blocks, rate, coding))
    if not parts:
        return None
    if ends_badly and container.format.name not in _UNFRAMED:
        raise cut_short("it ends in the middle of a packet")
    recording = join(parts)
    if damaged:
        fault = f"{damaged} of its {packets} packets are damaged"
        if damaged > max(1, _MAX_DAMAGED_SHARE * packets):
            raise UtteranceError(f"cannot be decoded ({fault}); copy it again")
        recording = replace(recording, remarks=(*recording.remarks, f"{fault}, and were left out"))
    if len(tracks) > 1:
        remark = f"has {len(tracks)} sound tracks, of which the first was read"
        recording = replace(recording, remarks=(*recording.remarks, remark))
    return recording


def _samples(frame: "AudioFrame", channels: int) -> Samples:
    """[frames, channels] on the scale of 1."""
    array = frame.to_ndarray()
    samples = (array.T if frame.format.is_planar else array.reshape(-1, channels)).astype(
        np.float32, order="C"
    )
    if array.dtype.kind != "f":
        samples /= 2 ** (8 * array.itemsize - 1)
    return samples - np.float32(1) if array.dtype.kind == "u" else samples
