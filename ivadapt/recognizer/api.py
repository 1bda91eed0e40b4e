"""The public recogniser."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ivadapt.errors import IvadaptError
from ivadapt.io.audio import Audio, AudioSource
from ivadapt.recognizer.engine import Engine
from ivadapt.recognizer.model_dir import ModelDirectory
from ivadapt.recognizer.transcript import Transcript

_FULL_SCALE = 32768
_MAX_CHANNELS = 64
_RATES = range(1000, 384_001)


class Recognizer:
    """A loaded model directory. One instance may be called from several threads at once.

    >>> recognizer = Recognizer("work/model")
    >>> recognizer.transcribe(samples, 16000).text
    """

    def __init__(self, model_dir: str | os.PathLike[str]) -> None:
        self._engine = Engine(ModelDirectory.read(os.fspath(model_dir)))

    @property
    def systems(self) -> Sequence[str]:
        """The values that `adapt` takes; `si` is no adaptation."""
        return [name for name, s in self._engine.directory.systems.items() if not s.swapped]

    def transcribe(self, samples: ArrayLike, rate: int, *, adapt: str | None = None) -> Transcript:
        """Recognise one utterance, adapting to it alone; by default with the model's best system.

        `samples` is [n] or [n, channels]: floats from -1 to 1, or 16-bit integers.
        """
        return self._recognize(_as_audio(np.asarray(samples), rate), adapt)

    def transcribe_file(
        self, path: str | os.PathLike[str], *, adapt: str | None = None, channel: int | None = None
    ) -> Transcript:
        """The same for an audio file. Channels count from 0; None mixes them down."""
        return self._recognize(AudioSource(os.path.abspath(path), channel=channel), adapt)

    def _recognize(self, audio: Audio | AudioSource, adapt: str | None) -> Transcript:
        system = self._engine.system(adapt)
        system.check_is_not_control()
        [[outcome]] = self._engine.recognize(self._engine.hear([audio]), [system])
        if outcome.fault:
            raise IvadaptError(outcome.fault)
        return outcome.transcript


def _as_audio(samples: np.ndarray, rate: int) -> Audio:
    if rate not in _RATES:
        raise IvadaptError(f"the rate is {rate}; give it in Hz, from {_RATES[0]} to {_RATES[-1]}")
    if samples.ndim not in (1, 2) or (samples.ndim == 2 and samples.shape[1] > _MAX_CHANNELS):
        raise IvadaptError(f"the samples have the shape {samples.shape}; give [n] or [n, channels]")
    if samples.dtype.kind == "f":
        scaled = samples.astype(np.float32) * _FULL_SCALE
    elif (
        samples.dtype.kind == "i" and np.abs(samples, dtype=np.int64).max(initial=0) <= _FULL_SCALE
    ):
        scaled = samples.astype(np.float32)
    else:
        raise IvadaptError(f"the samples are {samples.dtype}; give floats, or 16-bit integers")
    if scaled.ndim == 1:
        return Audio(scaled, int(rate))
    mixed = (f"its {scaled.shape[1]} channels were mixed down to one",) * (scaled.shape[1] > 1)
    return Audio(scaled.mean(axis=1, dtype=np.float32), int(rate), mixed)
