"""A microphone or telephone line: filters, noise and a level."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from ivadapt.arrays import Floats
from ivadapt.features.distortion import signals


@dataclass(frozen=True)
class Channel:
    """Frequencies are in hertz; levels and ratios in decibels."""

    low_cut: float
    high_cut: float
    peak_frequency: float
    peak_gain: float
    pink: bool
    snr: float
    gain: float

    def sections(self, rate: int) -> Floats:
        """Second-order sections [n, 6] of the Butterworth band-pass and the peaking filter."""
        band = signals.band_pass(self.low_cut, self.high_cut, rate)
        return np.vstack([band, signals.peaking(self.peak_frequency, self.peak_gain, rate)])

    def apply(
        self, samples: Floats, rate: int, speech_samples: int, rng: np.random.Generator
    ) -> Floats:
        """Filter, add noise throughout, and scale.

        The speech power is taken over `speech_samples`, so that padding does not lower it.
        """
        filtered: Floats = signal.sosfilt(self.sections(rate), samples)
        power = float(filtered @ filtered) / max(speech_samples, 1)
        noise = signals.noise(len(samples), rng, _pink if self.pink else None)
        noisy = filtered + noise * np.sqrt(power) * signals.amplitude(-self.snr)
        scaled: Floats = noisy * signals.amplitude(self.gain)
        return scaled


def _pink(frequencies: Floats) -> Floats:
    # Nothing below about 20 Hz, where 1/f would put much of the power unheard.
    lowest = max(1, len(frequencies) // 400)
    return np.pad(frequencies[lowest:] ** -0.5, (lowest, 0))
