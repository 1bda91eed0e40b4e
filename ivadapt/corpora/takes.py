"""Measuring one take: whether it is silent or clipped, and enough to recognise a copy of it."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ivadapt.arrays import Floats
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio

# Of 13,000 words and sentences in four public corpora, none passes these limits.
STEADY_DECIBELS = 3.5
BADLY_CLIPPED_SHARE = 0.04

_FRAMES_A_SECOND = 50
_DITHER = 2.0
_ENVELOPE_POINTS = 32
_SKETCH_POINTS = 512
_AROUND_PEAK = 128


@dataclass(frozen=True, eq=False)
class Take:
    seconds: float
    peak: float  # on the 16-bit scale, about the mean
    swing: float  # dB from the quiet frames to the loud ones; infinite if it is too short to tell
    clipped_share: float  # of the samples, those within a tenth of the peak
    digest: bytes  # of the samples
    peak_digest: bytes  # of those around the peak, which trimming or padding leaves as they are
    # Each has length 1 and spans the take, so neither depends on gain, rate or coding.
    envelope: Floats  # the level of 32 equal parts
    sketch: NDArray[np.float16]  # the waveform at 512 instants

    @property
    def is_silent(self) -> bool:
        return self.peak <= _DITHER

    @property
    def is_steady(self) -> bool:
        """Whether it holds one level throughout, as hiss and hum do and speech does not."""
        return self.swing < STEADY_DECIBELS

    @property
    def is_badly_clipped(self) -> bool:
        return not self.is_silent and self.clipped_share > BADLY_CLIPPED_SHARE


def measure(audio: Audio) -> Take:
    loudest = int(np.abs(audio.samples).argmax()) if len(audio.samples) else 0
    samples = audio.samples if len(audio.samples) > _ENVELOPE_POINTS else np.zeros(_SKETCH_POINTS)
    samples = samples - samples.mean()
    count, peak = len(samples), float(np.abs(samples).max())
    starts = np.arange(_ENVELOPE_POINTS) * count // _ENVELOPE_POINTS
    instants = np.arange(_SKETCH_POINTS) * count / _SKETCH_POINTS
    before, share = instants.astype(int), instants % 1
    sketch = (1 - share) * samples[before] + share * samples[np.minimum(before + 1, count - 1)]
    return Take(
        audio.seconds,
        peak,
        # Rumble rises and falls at low frequencies, which the differences leave out.
        min(_swing(samples, audio.rate, 0.2), _swing(np.diff(samples), audio.rate, 0.3)),
        float(np.mean(np.abs(samples) >= 0.9 * min(peak, FULL_SCALE))),
        _digest(audio.samples),
        _digest(audio.samples[max(loudest - _AROUND_PEAK, 0) : loudest + _AROUND_PEAK]),
        _unit(np.sqrt(np.add.reduceat(np.square(samples), starts))),
        _unit(sketch).astype(np.float16),
    )


def _digest(samples: Floats) -> bytes:
    return hashlib.sha1(np.rint(samples).astype(np.int32).tobytes()).digest()


def _swing(samples: Floats, rate: int, least_seconds: float) -> float:
    if len(samples) < least_seconds * rate:  # it may be one steady vowel
        return math.inf
    size = rate // _FRAMES_A_SECOND
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    levels = np.sort(10 * np.log10(np.square(frames).mean(axis=1) + 0.1))
    return float(levels[-2] - levels[len(levels) // 10])  # the loudest frame may be a click


def _unit(vector: Floats) -> Floats:
    return (vector / (np.linalg.norm(vector) or 1.0)).astype(np.float32)
