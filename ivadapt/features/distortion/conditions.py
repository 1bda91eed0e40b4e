"""Four fixed conditions under which a model is measured. No recipe trains or tunes on them."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from ivadapt.arrays import Floats
from ivadapt.features.distortion import signals
from ivadapt.features.distortion.calls import seeded
from ivadapt.io.audio.sources import Audio, resample

RATE = 16000
_PINK_CORNER = 100 / RATE


def _with_pink_noise(samples: Floats, level: float, rng: np.random.Generator) -> Floats:
    pink = signals.noise(len(samples), rng, lambda f: np.maximum(f, _PINK_CORNER) ** -0.5)
    return samples + level * pink


def _line(samples: Floats, rng: np.random.Generator) -> Floats:
    filtered = signal.sosfilt(signals.band_pass(350, 3200, RATE), samples)
    return _with_pink_noise(filtered, signals.level(filtered) * signals.amplitude(-20), rng)


def _noise(samples: Floats, rng: np.random.Generator) -> Floats:
    return _with_pink_noise(samples, signals.level(samples) * signals.amplitude(-10), rng)


def _room(samples: Floats, rng: np.random.Generator) -> Floats:
    response = np.append(1.0, 0.04 * signals.decaying_noise(0.5, RATE, rng))
    return np.asarray(signal.fftconvolve(samples, response)[: len(samples) + 2000])


def _pauses(samples: Floats, rng: np.random.Generator) -> Floats:
    padded = np.pad(samples, round(1.5 * RATE))
    return _with_pink_noise(padded, signals.background_level(samples, RATE), rng)


CONDITIONS: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "line": _line,
    "noise": _noise,
    "room": _room,
    "pauses": _pauses,
}


def under_condition(audio: Audio, condition: str, key: str, seed: int = 0) -> Audio:
    """The recording at 16 kHz under a condition. Its noise depends only on `key` and `seed`."""
    samples = resample(audio, RATE).samples
    if len(samples):
        rng = seeded(seed, key)
        samples = CONDITIONS[condition](samples, rng).astype(np.float32)
    return Audio(samples, RATE)
