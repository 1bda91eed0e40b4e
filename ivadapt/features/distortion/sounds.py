"""Recorded sound for the random family: babble, and a user's noises and impulse responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.distortion import signals
from ivadapt.features.distortion.options import DistortionOptions
from ivadapt.io.audio.locations import audio_info
from ivadapt.io.audio.sources import Audio, AudioSource, load_channels, resample

_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aif", ".aiff", ".au")
_TALKER_SECONDS = 3
_NOISE_SECONDS = 30.0
_RESPONSE_SECONDS = 2.0

# A file, and its length in seconds.
Clip = tuple[str, float]


@dataclass(frozen=True, eq=False)
class Sounds:
    """`speech` is a sample of the corpus, end to end at level 1. Clips are read when drawn."""

    rate: int
    speech: Floats
    noises: Sequence[Clip] = ()
    responses: Sequence[Clip] = ()

    @classmethod
    def gather(cls, sample: Sequence[Audio], rate: int, options: DistortionOptions) -> "Sounds":
        talkers = [np.zeros(0, np.float32)]
        for audio in sample:
            samples = resample(audio, rate).samples[: _TALKER_SECONDS * rate]
            if 0 < (level := signals.level(samples)) < np.inf:
                talkers.append(samples / np.float32(level))
        clips = _clips(options.noises), _clips(options.impulse_responses)
        return cls(rate, np.concatenate(talkers), *clips)

    def noise(self, rng: np.random.Generator) -> Floats:
        """An excerpt of one of the user's noises."""
        path, seconds = self.noises[int(rng.integers(len(self.noises)))]
        start = rng.uniform(0, max(seconds - _NOISE_SECONDS, 0))
        return self._read(AudioSource(path, start, min(start + _NOISE_SECONDS, seconds)))

    def response(self, rng: np.random.Generator) -> Floats:
        """One of the user's impulse responses, from its direct sound, so that it adds no delay."""
        path, _ = self.responses[int(rng.integers(len(self.responses)))]
        samples = self._read(AudioSource(path, channel=0))
        if not samples.any():
            raise IvadaptError(f"{path}: the impulse response is silent; remove it")
        direct = int(np.abs(samples).argmax())
        return samples[max(direct - self.rate // 1000, 0) :][: round(_RESPONSE_SECONDS * self.rate)]

    def _read(self, source: AudioSource) -> Floats:
        try:
            samples = resample(load_channels(source)[0], self.rate).samples
        except UtteranceError as error:  # not the fault of the utterance at hand
            raise IvadaptError(f"{error}; remove that file from its folder") from None
        if not len(samples) or not np.isfinite(samples).all():
            raise IvadaptError(f"{source.location}: is empty or holds NaN; remove it")
        return samples


def _clips(folder: str | None) -> list[Clip]:
    if folder is None:
        return []
    if not Path(folder).is_dir():
        raise IvadaptError(f"{folder}: no such folder; name one that holds audio files")
    paths = sorted(
        str(path)
        for path in Path(folder).absolute().rglob("*")
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".") and path.is_file()
    )
    if not paths:
        raise IvadaptError(f"{folder}: holds no audio; files must end in {', '.join(_SUFFIXES)}")
    try:
        return [(path, audio_info(path).seconds) for path in paths]
    except UtteranceError as error:
        raise IvadaptError(f"{error}; remove that file from {folder}") from None
