"""A caller's array as audio."""

import numpy as np
from numpy.typing import ArrayLike

from ivadapt.errors import IvadaptError
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio, split_channels

_LOUDEST_FLOAT = 4.0  # filters and lossy codecs overshoot 1 a little
_MAX_CHANNELS = 64
_RATES = range(1000, 384_001)


def as_channels(given: ArrayLike, rate: int) -> list[Audio]:
    """The mix of [n] or [n, channels] samples, or else each speaker's channel."""
    scaled, remarks = _checked(given, rate)
    return split_channels(scaled if scaled.ndim == 2 else scaled[:, None], int(rate), remarks)


def as_audio(given: ArrayLike, rate: int) -> Audio:
    """A piece of a stream, which is too short to show whose its channels are."""
    scaled, remarks = _checked(given, rate)
    if scaled.ndim == 2:
        if scaled.shape[1] > 1:
            remarks += (f"its {scaled.shape[1]} channels were mixed down to one",)
        scaled = scaled.mean(axis=1, dtype=np.float32)
    return Audio(scaled, int(rate), remarks)


def _checked(given: ArrayLike, rate: int) -> tuple[np.ndarray, tuple[str, ...]]:
    samples = np.asarray(given)
    if rate not in _RATES:
        raise IvadaptError(f"the rate is {rate}; give it in Hz, from {_RATES[0]} to {_RATES[-1]}")
    if samples.dtype.kind in "SUO":
        raise IvadaptError(
            "the samples are not numbers; for bytes use numpy.frombuffer, and for a file call "
            "transcribe_file"
        )
    if samples.ndim != 1 and not (samples.ndim == 2 and 0 < samples.shape[1] <= _MAX_CHANNELS):
        raise IvadaptError(f"the samples have the shape {samples.shape}; give [n] or [n, channels]")
    is_float = samples.dtype.kind == "f"
    if is_float or (samples.dtype.kind == "i" and samples.dtype.itemsize > 1):
        peak = max(-float(samples.min(initial=0)), float(samples.max(initial=0)))
        if not np.isfinite(peak):
            raise IvadaptError("the samples hold NaN or infinity; check the step that made them")
        if is_float:
            loud = f"its samples reach {peak:g}, but floats should run from -1 to 1"
            return samples.astype(np.float32) * FULL_SCALE, (loud,) * (peak > _LOUDEST_FLOAT)
        if peak <= FULL_SCALE:
            return samples.astype(np.float32), ()
    raise IvadaptError(f"the samples are {samples.dtype}; give floats, or 16-bit integers")
