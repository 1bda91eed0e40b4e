"""The public recogniser."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import Audio, AudioSource
from ivadapt.recognizer.model_dir import ModelDirectory
from ivadapt.recognizer.pipeline import Pipeline
from ivadapt.recognizer.transcribe import file_source
from ivadapt.recognizer.transcript import Transcript

_FULL_SCALE = 32768
_LOUDEST_FLOAT = 4.0  # filters and lossy codecs overshoot 1 a little
_MAX_CHANNELS = 64
_RATES = range(1000, 384_001)


class Recognizer:
    """A loaded model directory. One instance may be called from several threads at once.

    >>> recognizer = Recognizer("work/model")
    >>> recognizer.transcribe(samples, 16000).text
    """

    def __init__(self, model_dir: str | os.PathLike[str]) -> None:
        self._directory = ModelDirectory.read(os.fspath(model_dir))
        self._pipeline = Pipeline.of(self._directory)

    @property
    def systems(self) -> Sequence[str]:
        """The values that `adapt` takes; `si` is no adaptation."""
        return [name for name, s in self._directory.systems.items() if not s.swapped]

    def transcribe(self, samples: ArrayLike, rate: int, *, adapt: str | None = None) -> Transcript:
        """Recognise one utterance, adapting to it alone; by default with the model's best system.

        `samples` is [n] or [n, channels]: floats from -1 to 1, or 16-bit integers.
        """
        return self._recognize(_as_audio(np.asarray(samples), rate), adapt)

    def transcribe_file(
        self, path: str | os.PathLike[str], *, adapt: str | None = None, channel: int | None = None
    ) -> Transcript:
        """The same for an audio file. Channels count from 0; None mixes them down."""
        return self._recognize(file_source(path, channel), adapt)

    def _recognize(self, audio: Audio | AudioSource, adapt: str | None) -> Transcript:
        system = self._directory.system(adapt)
        system.check_is_not_control()
        [[outcome]] = self._pipeline.recognize(self._pipeline.frames([audio]), [system])
        if outcome.fault:
            raise IvadaptError(outcome.fault)
        return outcome.transcript


def _as_audio(samples: np.ndarray, rate: int) -> Audio:
    if rate not in _RATES:
        raise IvadaptError(f"the rate is {rate}; give it in Hz, from {_RATES[0]} to {_RATES[-1]}")
    if samples.dtype.kind in "SUO":
        raise IvadaptError("the samples are not numbers; for a file, call transcribe_file")
    if samples.ndim != 1 and not (samples.ndim == 2 and 0 < samples.shape[1] <= _MAX_CHANNELS):
        raise IvadaptError(f"the samples have the shape {samples.shape}; give [n] or [n, channels]")
    scaled, remarks = _on_integer_scale(samples)
    if scaled.ndim == 2:
        if scaled.shape[1] > 1:
            remarks += (f"its {scaled.shape[1]} channels were mixed down to one",)
        scaled = scaled.mean(axis=1, dtype=np.float32)
    return Audio(scaled, int(rate), remarks)


def _on_integer_scale(samples: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    is_float = samples.dtype.kind == "f"
    if is_float or (samples.dtype.kind == "i" and samples.dtype.itemsize > 1):
        peak = max(-float(samples.min(initial=0)), float(samples.max(initial=0)))
        if not np.isfinite(peak):
            raise IvadaptError("the samples hold NaN or infinity; check the step that made them")
        if is_float:
            loud = f"its samples reach {peak:g}, but floats should run from -1 to 1"
            return samples.astype(np.float32) * _FULL_SCALE, (loud,) * (peak > _LOUDEST_FLOAT)
        if peak <= _FULL_SCALE:
            return samples.astype(np.float32), ()
    raise IvadaptError(f"the samples are {samples.dtype}; give floats, or 16-bit integers")
