"""From a location (a file, a place in an archive, a command) to decoded samples.

Calls of sph2pipe are understood, so that wav.scp lines work without that program.
"""

import getopt
import io
import os
import re
import shlex
import tempfile
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, BinaryIO, NamedTuple

import numpy as np
from cachetools import LRUCache

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io import limits
from ivadapt.io.audio import codecs
from ivadapt.io.audio.headerless import HEADERLESS
from ivadapt.io.audio.recording import Recording, sample_index
from ivadapt.io.files import names, pipes
from ivadapt.io.files.inputs import open_file, open_input
from ivadapt.io.files.scanner import Scanner
from ivadapt.io.kaldi.kinds import WAV

# One simple command (quoted text, or nothing special to the shell), then any further pipeline.
_FIRST_COMMAND = re.compile(
    r"""((?:'[^']*'|"[^"`]*"|\\.|[^'"\\|&;<>()`])*+)(?:\|(?!\|)(.+))?""", re.DOTALL
)
_RANGE = re.compile(r"([0-9]{1,12}\.?[0-9]*|\.[0-9]+)?:([0-9]{1,12}\.?[0-9]*|\.[0-9]+)?")

_cache = LRUCache[object, Recording](2)  # the two sides of a call, whose segments may alternate
_cache_lock = threading.Lock()


@dataclass(frozen=True)
class SphereCall:
    path: str
    options: tuple[str, ...]
    channel: int | None  # from 0
    start: float
    end: float | None
    in_samples: bool  # the range came from -s, not -t
    downstream: str | None  # the rest of the pipeline, which is given a WAV file

    @property
    def only_converts(self) -> bool:
        """Whether the output has the file's own time axis."""
        return not self.start and self.end is None and not self.downstream

    def located(self, beside: Path | None) -> "SphereCall":
        path = self.path if os.path.exists(self.path) else os.path.expandvars(self.path)
        return replace(self, path=names.locate(path, beside))

    def location(self) -> str:
        command = shlex.join(["sph2pipe", *self.options, self.path])
        return f"{command} | {self.downstream} |" if self.downstream else f"{command} |"


def parse_call(command: str) -> SphereCall | None:
    """A call of sph2pipe; None for another command, or for options that we do not emulate."""
    match = _FIRST_COMMAND.fullmatch(command) if "sph2pipe" in command else None
    if not match:
        return None
    try:
        program, *arguments = shlex.split(match[1])
        pairs, paths = getopt.gnu_getopt(arguments, "f:pc:t:s:ua")
    except (ValueError, getopt.GetoptError):
        return None
    flags = dict(pairs)
    span = _RANGE.fullmatch(flags.get("-s", flags.get("-t", ":")))
    if os.path.basename(program) not in ("sph2pipe", "sph2pipe.exe") or len(paths) != 1:
        return None
    if not span or flags.get("-c", "1") not in ("1", "2"):
        return None
    if match[2] and flags.get("-f") not in ("wav", "rif"):
        return None
    return SphereCall(
        paths[0],
        tuple(word for pair in pairs for word in pair if word),
        int(flags["-c"]) - 1 if "-c" in flags else None,
        float(span[1] or 0),
        float(span[2]) if span[2] else None,
        "-s" in flags,
        match[2].strip() if match[2] else None,
    )


class AudioInfo(NamedTuple):
    rate: int
    channels: int
    seconds: float


def command_of(location: str) -> str | None:
    """The command that a location runs. A file whose name ends in `|` is still a file."""
    return None if os.path.exists(location) else names.input_command(location)


def check_pipe(location: str) -> None:
    """Refuse a location that would start a program which a file may not start."""
    if (command := command_of(location)) is not None:
        call = parse_call(command)
        if call is None or call.downstream:
            pipes.embedded_chain(call.downstream or "" if call else command, command)


def locate_audio(location: str, beside: Path | None) -> str:
    """Make the path in a wav.scp line absolute, so that it works from any folder."""
    if (command := command_of(location)) is not None:
        call = parse_call(command)
        if call:
            return call.located(beside).location()
        return f"{pipes.locate_converters(command, beside)} |"
    if len(location) > 2 and location[0] == location[-1] in "\"'":
        location = location[1:-1]
    path, offset = names.split_offset(location)
    found = names.locate(path, beside)
    if not os.path.exists(found):  # the list, or the files, may come from Windows or macOS
        spellings = (
            unicodedata.normalize(form, path.replace("\\", "/")) for form in ("NFC", "NFD")
        )
        found = next(filter(os.path.exists, (names.locate(s, beside) for s in spellings)), found)
    return found if path == location else f"{found}:{offset}"


@contextmanager
def _open_seekable(location: str) -> Iterator[BinaryIO]:
    exists = os.path.exists(location)
    # Bare samples may open with the same two bytes as gzip.
    is_bare = os.path.isfile(location) and Path(location).suffix.lower() in HEADERLESS
    name = Path(location) if exists else location
    with open_file(name) if is_bare else open_input(name, embedded=True) as stream:
        if not exists and names.split_offset(location)[1]:
            yield io.BytesIO(WAV.read(Scanner(stream, location)))
        elif stream.seekable():
            yield stream
        else:
            yield _read_within_limit(stream)


def _read_within_limit(stream: IO[bytes]) -> io.BytesIO:
    data = io.BytesIO()
    while chunk := stream.read(1 << 20):
        data.write(chunk)
        if data.tell() > limits.MAX_AUDIO_BYTES:
            raise UtteranceError(f"is over the limit of {limits.MAX_AUDIO_BYTES >> 30} GiB")
    return data


@contextmanager
def _naming(location: str) -> Iterator[None]:
    """Confine any fault to the utterance, and name the audio once."""
    try:
        yield
    except IvadaptError as error:
        named = (command_of(location) or location) in str(error)
        prefix = "" if named and location != "-" else f"{names.describe(location)}: "
        raise UtteranceError(f"{prefix}{error}") from None


def pick_channel(recording: Recording, channel: int) -> Recording:
    channels = recording.samples.shape[1]
    if not 0 <= channel < channels:
        raise UtteranceError(f"has no channel {channel}; it has {channels}, counted from 0")
    return replace(recording, samples=recording.samples[:, channel : channel + 1])


def _filter_through(command: str, recording: Recording) -> Recording:
    import soundfile

    samples = recording.samples.clip(-32768, 32767).astype(np.int16)
    with tempfile.TemporaryFile(buffering=0) as wav:
        soundfile.write(wav, samples, recording.rate, format="WAV")
        wav.seek(0)
        with pipes.start_pipe(command, pipes.embedded_chain(command), wav) as pipe:
            data = _read_within_limit(pipe.output)
            pipe.check_status()
    return codecs.decode(data)


def _emulate(call: SphereCall, start: float, end: float) -> Recording:
    path = call.located(None).path
    recording = read_recording(path, start, end) if call.only_converts else read_recording(path)
    if call.channel is not None and recording.samples.shape[1] > 1:
        recording = pick_channel(recording, call.channel)
    if call.only_converts:
        return recording
    scale = 1 if call.in_samples else recording.rate
    last = None if call.end is None else sample_index(call.end, scale)
    samples = recording.samples[sample_index(call.start, scale) : last].copy()
    recording = replace(recording, samples=samples, length=len(samples))
    return _filter_through(call.downstream, recording) if call.downstream else recording


def _identity(location: str) -> object:
    """A cache key that changes with the location's file, or with any that its command names."""
    stamps = []
    words = [word.strip("'\"<|") for word in location.split()] + location.split("'")[1::2]
    for path in (names.split_offset(location)[0], *words):
        with suppress(OSError, ValueError):
            status = os.stat(path)
            stamps.append((status.st_ino, status.st_size, status.st_mtime_ns))
    return location, os.getcwd(), tuple(stamps)


def read_recording(location: str, start: float = 0.0, end: float = -1.0) -> Recording:
    """Samples that cover at least `start` to `end`. Callers must not change them.

    Where a segment needs the whole recording decoded, that is kept for the next segment.
    """
    check_pipe(location)
    key = _identity(location) if start > 0 or end >= 0 else None
    with _cache_lock:
        if key in _cache:
            return _cache[key]
    command = command_of(location)
    call = parse_call(command) if command else None
    with _naming(call.path if call else location):
        if call:
            recording = _emulate(call, start, end)
        else:
            with _open_seekable(location) as stream:
                # What came through a pipe cannot be had again cheaply, so decode all of it.
                span = () if isinstance(stream, io.BytesIO) else (start, end)
                recording = codecs.decode(stream, location, *span)
    kept_already = call and call.only_converts  # under the file's own name
    if key and len(recording.samples) == recording.length and not kept_already:
        with _cache_lock:
            _cache[key] = recording
    return recording


def _header_info(location: str) -> AudioInfo | None:
    with _naming(location), _open_seekable(location) as stream:
        header = codecs.read_header(stream, location)
    return AudioInfo(header[0], header[1], header[2] / header[0]) if header else None


def audio_info(location: str | Path) -> AudioInfo:
    """Rate, channels and duration: from the header where it can be trusted, else by decoding."""
    location = str(location)
    command = command_of(location)
    call = parse_call(command) if command else None
    if call and call.only_converts:
        whole = audio_info(call.located(None).path)
        return whole if call.channel is None else whole._replace(channels=1)
    if os.path.isfile(location) and (info := _header_info(location)):
        return info
    recording = read_recording(location)
    return AudioInfo(recording.rate, recording.samples.shape[1], recording.length / recording.rate)
