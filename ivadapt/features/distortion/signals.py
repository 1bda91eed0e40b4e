"""The filters, noises and codecs from which channels are built. Samples are on the 16-bit scale."""

import io
from collections.abc import Callable

import numpy as np
import soundfile
import soxr
from scipy import fft, signal

from ivadapt.arrays import Floats

TELEPHONE_RATE = 8000
BLOCK_SECONDS = 0.02  # a packet of a telephone call, and the span over which a level is steady
_PEAK_Q = 1.0


def level(samples: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(samples, dtype=np.float64)))) if len(samples) else 0.0


def amplitude(decibels: float) -> float:
    return float(10 ** (decibels / 20))


def to_int16(samples: Floats) -> np.typing.NDArray[np.int16]:
    return np.clip(np.rint(samples), -32768, 32767).astype(np.int16)


def blocks(samples: Floats, rate: int) -> Floats:
    """The whole blocks of 20 ms, as a view [blocks, samples]."""
    size = round(BLOCK_SECONDS * rate)
    return samples[: len(samples) // size * size].reshape(-1, size)


def background_level(samples: Floats, rate: int) -> float:
    """The level of the third quietest 20 ms."""
    quietest = np.sort(np.square(blocks(samples, rate), dtype=np.float64).mean(axis=1))[:3]
    return float(np.sqrt(quietest[-1])) if len(quietest) else 0.0


def band_pass(low: float, high: float, rate: int, order: int = 4) -> Floats:
    """Second-order sections [order, 6] of a Butterworth filter."""
    return np.asarray(signal.butter(order, (low, high), "bandpass", fs=rate, output="sos"))


def peaking(frequency: float, decibels: float, rate: int) -> Floats:
    """The section [6] of the peaking equaliser in Bristow-Johnson's audio cookbook."""
    root_gain, angle = 10 ** (decibels / 40), 2 * np.pi * frequency / rate
    width, middle = np.sin(angle) / (2 * _PEAK_Q), -2 * np.cos(angle)
    zeros = [1 + width * root_gain, middle, 1 - width * root_gain]
    poles = [1 + width / root_gain, middle, 1 - width / root_gain]
    section: Floats = np.array(zeros + poles) / poles[0]
    return section


def noise(
    length: int, rng: np.random.Generator, colour: Callable[[Floats], Floats] | None = None
) -> Floats:
    """Gaussian noise of level 1. `colour` gives amplitudes for frequencies in cycles a sample."""
    size = fft.next_fast_len(length + 2, real=True)
    samples = rng.standard_normal(size, dtype=np.float32)
    if colour:
        gains = colour(fft.rfftfreq(size)).astype(np.float32)
        samples = fft.irfft(fft.rfft(samples) * gains, size)
    unit: Floats = samples[:length] / samples.std()
    return unit


def decaying_noise(seconds: float, rate: int, rng: np.random.Generator) -> Floats:
    """The diffuse tail of a room: noise that starts at level 1 and falls by 60 dB."""
    length = round(seconds * rate)
    return np.asarray(rng.standard_normal(length) * 10 ** (-3 * np.arange(length) / length))


def through_codec(samples: Floats, rate: int, codec: str) -> Floats:
    """Encode at 8 kHz with one of libsndfile's subtypes, and decode again."""
    narrow = soxr.resample(samples, rate, TELEPHONE_RATE) if rate != TELEPHONE_RATE else samples
    coded, layout = io.BytesIO(), {"format": "RAW", "subtype": codec}
    soundfile.write(coded, to_int16(narrow), TELEPHONE_RATE, **layout)
    coded.seek(0)
    with soundfile.SoundFile(coded, samplerate=TELEPHONE_RATE, channels=1, **layout) as sound:
        decoded: Floats = sound.read(len(narrow), dtype="int16").astype(np.float32)
    if rate != TELEPHONE_RATE:
        decoded = soxr.resample(decoded, TELEPHONE_RATE, rate)
    return np.pad(decoded[: len(samples)], (0, max(len(samples) - len(decoded), 0)))
