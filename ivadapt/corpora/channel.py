"""A microphone or telephone line: filters, noise and a level."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from ivadapt.arrays import Floats

BAND_PASS_ORDER = 4
PEAK_Q = 1.0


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
        band = (self.low_cut, self.high_cut)
        band_pass = signal.butter(BAND_PASS_ORDER, band, "bandpass", fs=rate, output="sos")
        return np.vstack([band_pass, _peaking(self.peak_frequency / rate, self.peak_gain)])

    def apply(
        self, samples: Floats, rate: int, speech_samples: int, rng: np.random.Generator
    ) -> Floats:
        """Filter, add noise throughout, and scale.

        The speech power is taken over `speech_samples`, so that padding does not lower it.
        """
        filtered: Floats = signal.sosfilt(self.sections(rate), samples)
        power = float(filtered @ filtered) / max(speech_samples, 1)
        noise = _unit_noise(len(samples), self.pink, rng) * np.sqrt(power / 10 ** (self.snr / 10))
        scaled: Floats = (filtered + noise) * 10 ** (self.gain / 20)
        return scaled


def to_int16(samples: Floats) -> np.typing.NDArray[np.int16]:
    return np.clip(np.rint(samples), -32768, 32767).astype(np.int16)


def _peaking(cycles_per_sample: float, decibels: float) -> Floats:
    """The peaking equaliser of Bristow-Johnson's audio cookbook."""
    root_gain, angle = 10 ** (decibels / 40), 2 * np.pi * cycles_per_sample
    width, middle = np.sin(angle) / (2 * PEAK_Q), -2 * np.cos(angle)
    zeros = [1 + width * root_gain, middle, 1 - width * root_gain]
    poles = [1 + width / root_gain, middle, 1 - width / root_gain]
    section: Floats = np.array(zeros + poles) / poles[0]
    return section


def _unit_noise(length: int, pink: bool, rng: np.random.Generator) -> Floats:
    size = fft.next_fast_len(length + 2, real=True)
    noise = rng.standard_normal(size, dtype=np.float32)
    if pink:
        spectrum = fft.rfft(noise)
        # Nothing below about 20 Hz, where 1/f would put much of the power unheard.
        lowest = max(1, len(spectrum) // 400)
        spectrum[:lowest] = 0
        spectrum[lowest:] /= np.sqrt(np.arange(lowest, len(spectrum), dtype=np.float32))
        noise = fft.irfft(spectrum, size)
    unit: Floats = noise[:length] / noise.std()
    return unit
