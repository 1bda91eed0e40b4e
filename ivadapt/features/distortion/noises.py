"""Random kinds of background noise. Each is drawn once, and then gives any number of samples."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.features.distortion import signals
from ivadapt.features.distortion.sounds import Sounds

# Gives that many samples, at any level.
Noise = Callable[[int, np.random.Generator], Floats]

_KNOTS = np.geomspace(40, 10240, 9)  # an octave apart
_RECORDED_SHARE = 0.5


def draw_noise(sounds: Sounds, rng: np.random.Generator) -> Noise:
    """Half are the user's own, if there are any."""
    if sounds.noises and rng.random() < _RECORDED_SHARE:
        return partial(_looped, sounds.noise(rng), 1)
    kind = rng.choice(
        ["steady", "changing", "babble", "hum", "knocks"], p=[0.45, 0.2, 0.2, 0.07, 0.08]
    )
    steady = draw_coloured(sounds.rate, rng)
    if kind == "babble" and len(sounds.speech):
        return partial(_looped, sounds.speech, int(rng.integers(3, 9)))
    if kind == "changing":
        other, interval = draw_coloured(sounds.rate, rng), rng.uniform(0.1, 1) * sounds.rate
        return partial(_changing, (steady, other), interval, rng.uniform(2, 7))
    if kind == "hum":
        period = np.arange(round(sounds.rate / rng.uniform(48, 200)))
        buzz = (period / len(period)) ** rng.uniform(1, 8)
        return partial(_with_hum, steady, (buzz - buzz.mean()) / buzz.std())
    return partial(_knocking, steady, sounds.rate) if kind == "knocks" else steady


def draw_coloured(rate: int, rng: np.random.Generator) -> Noise:
    """A slope from a little above white to brown, with a random bump in each octave."""
    decibels = rng.uniform(-6, 1) * np.arange(len(_KNOTS))
    decibels += rng.normal(0, rng.uniform(0, 5), len(_KNOTS))
    decibels[0] = decibels[1]  # rumble would take the power, and mask nothing
    gains = 10 ** (decibels / 20)
    return partial(signals.noise, colour=lambda f: np.interp(f * rate, _KNOTS, gains))


def _looped(samples: Floats, layers: int, length: int, rng: np.random.Generator) -> Floats:
    places = rng.integers(len(samples), size=(layers, 1)) + np.arange(length)
    return np.asarray(samples.take(places, mode="wrap").sum(axis=0))


def _changing(
    parts: tuple[Noise, ...], interval: float, spread: float, length: int, rng: np.random.Generator
) -> Floats:
    """Each part's level wanders by `spread` dB, with a turn every `interval` samples."""
    places, total = np.arange(length) / interval, np.zeros(length)
    for part in parts:
        turns = 10 ** (rng.normal(0, spread, int(length / interval) + 2) / 20)
        total += part(length, rng) * np.interp(places, np.arange(len(turns)), turns)
    return total


def _with_hum(steady: Noise, period: Floats, length: int, rng: np.random.Generator) -> Floats:
    return _looped(period, 1, length, rng) + 0.3 * steady(length, rng)


def _knocking(steady: Noise, rate: int, length: int, rng: np.random.Generator) -> Floats:
    """About two bursts a second, each of which dies away within a few frames."""
    starts = np.sort(np.append(-rate, rng.integers(length, size=rng.poisson(2 * length / rate))))
    places = np.arange(length)
    since = places - starts[np.searchsorted(starts, places, "right") - 1]
    return np.asarray(steady(length, rng) * (1 + 10 * np.exp(-since / (0.015 * rate))))
