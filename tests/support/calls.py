"""Calls made of the first release's synthetic sentence, for its tiny model."""

from pathlib import Path

import numpy as np
import soundfile
import soxr

FILES = Path(__file__).parents[1] / "model/files/version1"
MODEL = FILES / "model"
WORDS = "find caps in luton"
RATE = 8000


def sentence(rate=RATE):
    samples, own_rate = soundfile.read(FILES / "synthetic.flac")
    return soxr.resample(samples, own_rate, rate)


def call(times=1, pause=1.2, rate=RATE, noise=0.0005, speech=None):
    """16-bit samples: the sentence several times over, with pauses, on a hissing line."""
    gap = np.zeros(round(pause * rate))
    samples = np.concatenate([gap, *[sentence(rate) if speech is None else speech, gap] * times])
    samples += noise * np.sqrt(rate / RATE) * np.random.default_rng(0).standard_normal(len(samples))
    return (32767 * samples.clip(-1, 1)).astype("<i2")


def pieces(data, size):
    return [data[first : first + size] for first in range(0, len(data), size)]
