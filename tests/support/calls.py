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


def texts(finals):
    return [final.text for final in finals]


def tone(pitches, seconds, rate=RATE, level=0.1):
    times = np.arange(round(seconds * rate)) / rate
    return level * np.sin(2 * np.pi * np.outer(times, pitches)).sum(axis=1)


def dialled(keys, seconds=0.08, gap=0.08, rate=RATE, detuning=1.0):
    """Each key's two tones, by ITU-T Q.23, with a gap after them."""
    rows, parts = {"123A": 697, "456B": 770, "789C": 852, "*0#D": 941}, []
    for key in keys:
        [row] = (row for row in rows if key in row)
        pitches = np.array([rows[row], (1209, 1336, 1477, 1633)[row.index(key)]])
        parts += [tone(detuning * pitches, seconds, rate), np.zeros(round(gap * rate))]
    return np.concatenate(parts)
