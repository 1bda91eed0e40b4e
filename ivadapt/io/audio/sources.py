"""Utterances of audio: where they are, and their samples."""

import atexit
import io
import logging
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ivadapt.errors import UtteranceError
from ivadapt.io import limits
from ivadapt.io.audio import codecs
from ivadapt.io.audio.channels import group_channels
from ivadapt.io.audio.locations import (
    audio_info,
    check_pipe,
    locate_audio,
    pick_channel,
    read_recording,
)
from ivadapt.io.audio.recording import Recording, Samples, sample_index
from ivadapt.io.data.segments import Segment, read_segments
from ivadapt.io.files import names
from ivadapt.io.files.names import Name
from ivadapt.io.kaldi.kinds import WAV
from ivadapt.io.kaldi.specifiers import parse_rspecifier
from ivadapt.io.kaldi.tables import index_table
from ivadapt.io.text import read_keyed

log = logging.getLogger(__name__)

_ROUNDING_SECONDS = 0.01  # segment times are usually rounded to this; less draws no remark


@dataclass(frozen=True)
class AudioSource:
    """A span, in seconds, of a file or of `command |`. Channels count from 0; None takes all."""

    location: str
    start: float = 0.0
    end: float = -1.0
    channel: int | None = None
    fault: str | None = None  # why it cannot be loaded, if its listing already shows that


@dataclass(frozen=True, eq=False)
class Audio:
    """`channel` is set where a recording's channels carry different speech, and this is one."""

    samples: Samples  # [n], mono, on the 16-bit scale
    rate: int
    remarks: tuple[str, ...] = ()
    channel: int | None = None

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate


def overrun_fault(start: float, end: float, seconds: float) -> str | None:
    """Why a segment does not fit a recording of this length, if it does not."""
    if end - seconds > limits.MAX_SEGMENT_OVERRUN_SECONDS or 0 < start >= seconds:
        return (
            f"the segment from {start:g} to {end:g} s lies past the end of the audio, "
            f"at {seconds:.2f} s; mend its times"
        )
    return None


def _cut(source: AudioSource, recording: Recording) -> list[Audio]:
    rate, remarks = recording.rate, recording.remarks
    seconds = recording.length / rate
    if fault := overrun_fault(source.start, source.end, seconds):
        raise UtteranceError(fault)
    if source.end - seconds > _ROUNDING_SECONDS:
        remarks += (f"ends {source.end - seconds:.2f} s past its audio, and was clipped",)
    if source.channel is not None:
        recording = pick_channel(recording, source.channel)
    last = None if source.end < 0 else sample_index(source.end, rate) - recording.first
    samples = recording.samples[sample_index(source.start, rate) - recording.first : last]
    return split_channels(samples, rate, remarks)


def split_channels(samples: Samples, rate: int, remarks: tuple[str, ...] = ()) -> list[Audio]:
    """[frames, channels] as one mix if the channels carry the same speech, else as several."""
    if (count := samples.shape[1]) == 1:
        return [Audio(samples[:, 0].copy(), rate, remarks)]
    mixes = group_channels(samples, rate)
    if len(mixes) > 1:
        remarks += ("its channels carry different speech, and were recognised apart",)
        return [Audio(mix.samples, rate, remarks, mix.channels[0]) for mix in mixes]
    remark = f"its {count} channels were mixed down to one"
    if silent := [str(channel) for channel in range(count) if channel not in mixes[0].channels]:
        remark += f", leaving out channel {', '.join(silent)}, where no one speaks"
    return [Audio(mixes[0].samples, rate, (*remarks, remark))]


def _only(channels: list[Audio], location: str) -> Audio:
    if len(channels) > 1:
        raise UtteranceError(
            f"{location or 'the audio'}: its channels carry different speech, which a mix would "
            "garble; choose one, with --channel or with a fifth field in `segments`"
        )
    return channels[0]


def load_channels(source: AudioSource) -> list[Audio]:
    """Decode one utterance, as `split_channels` gives it. Any fault is an `UtteranceError`."""
    if fault := source.fault or Segment("", source.start, source.end).fault():
        raise UtteranceError(fault)
    recording = read_recording(str(source.location), source.start, source.end)
    try:
        return _cut(source, recording)
    except UtteranceError as error:
        raise UtteranceError(f"{source.location}: {error}") from None


def load_audio(source: AudioSource) -> Audio:
    """The same for work that takes one channel, to which channels that differ are a fault."""
    return _only(load_channels(source), source.location)


def decode_channels(
    data: bytes, name: str = "", *, max_seconds: float | None = None
) -> list[Audio]:
    """Decode a file that is in memory, such as an upload, and stop early if it is too long.

    Nothing is opened: `name` only lends its extension to a format that has no header.
    """
    return _cut(AudioSource(name), codecs.decode(io.BytesIO(data), name, max_seconds=max_seconds))


def resample(audio: Audio, rate: int) -> Audio:
    if audio.rate == rate:
        return audio
    import soxr

    remark = f"resampled from {audio.rate} to {rate} Hz"
    if audio.rate < rate:
        remark += (
            f": it has less bandwidth than the model, with nothing above {audio.rate // 2} Hz, "
            f"so expect more errors; a model trained at {audio.rate} Hz suits it better"
        )
    samples = soxr.resample(np.ascontiguousarray(audio.samples, np.float32), audio.rate, rate)
    return Audio(samples, rate, (*audio.remarks, remark), audio.channel)


def sources_of(
    wav: Mapping[str, str], segments: Mapping[str, Segment] | None
) -> dict[str, AudioSource]:
    """Each utterance's source, given each recording's location."""
    for location in wav.values():
        check_pipe(location)
    if segments is None:
        return {key: AudioSource(location) for key, location in wav.items()}
    return {
        key: AudioSource(wav[segment.recording], segment.start, segment.end, segment.channel)
        if segment.recording in wav
        else AudioSource("", fault=f"its recording {segment.recording} is not in wav.scp")
        for key, segment in segments.items()
    }


def read_wav_scp(name: Name) -> dict[str, str]:
    """Each recording's location, with paths made absolute."""
    folder = names.folder_of(name)
    return {key: locate_audio(location, folder) for key, location in read_keyed(name).items()}


def _index_wav_archive(rspec: str) -> dict[str, str]:
    # Sources outlive this call, so a copy of a piped archive must last until the program ends.
    stack = ExitStack()
    atexit.register(stack.close)
    entries = stack.enter_context(index_table(rspec, WAV))
    return {entry.key: f"{entry.location}:{entry.offset}" for entry in entries}


def _is_readable(key: str, location: str) -> bool:
    try:
        audio_info(location)
    except UtteranceError as error:
        log.warning("%s: %s (passed over, as the option p asks)", key, error)
        return False
    return True


def audio_sources(wav_rspec: str, segments: Name | None = None) -> dict[str, AudioSource]:
    """The utterances of `scp:wav.scp` or of an archive of WAV files, in the order listed."""
    spec = parse_rspecifier(wav_rspec)
    wav = read_wav_scp(spec.name) if spec.is_script else _index_wav_archive(wav_rspec)
    if spec.permissive:
        wav = {key: location for key, location in wav.items() if _is_readable(key, location)}
    return sources_of(wav, None if segments is None else read_segments(segments))
