"""Synthetic speech: words of vowel-like phones, each two formants on a buzz, from a seed."""

from typing import NamedTuple

import numpy as np
import soundfile

RATE = 16000
FORMANTS = {
    "a": (750, 1250),
    "e": (520, 1900),
    "i": (300, 2300),
    "o": (520, 900),
    "u": (310, 800),
    "y": (310, 1650),
    "r": (480, 1380),
    "s": (2600, 4300),
}
WORDS = ("AI", "AIR", "EAR", "EURO", "IO", "OAR", "OSA", "RAY", "RISE", "ROSY", "SEA", "SUE", "YU")


class Voice(NamedTuple):
    """`tract` multiplies every formant, and `tilt` is the channel's slope in dB an octave."""

    tract: float = 1.0
    tilt: float = 0.0
    pitch: float = 130.0


class Utterance(NamedTuple):
    """Samples from -1 to 1, and each word's start and end in seconds."""

    samples: np.ndarray
    text: str
    times: list


def _phone(name, voice, rng):
    length = int(RATE * rng.uniform(0.07, 0.12))
    buzz = np.diff(np.floor(np.arange(length + 1) * voice.pitch * rng.uniform(0.9, 1.1) / RATE))
    hertz = np.fft.rfftfreq(length, 1 / RATE)
    peaks = np.array(FORMANTS[name])[:, None] * voice.tract * rng.normal(1, 0.03, (2, 1))
    shape = (1 / np.hypot(1, (hertz - peaks) / (40 + peaks / 30)) ** 2).sum(axis=0)
    sound = np.fft.irfft(np.fft.rfft(buzz + rng.normal(0, 0.04, length)) * shape, length)
    return sound / sound.std() * rng.uniform(0.06, 0.1)


def speak(text, voice=Voice(), seed=0):  # noqa: B008
    rng, parts, times = np.random.default_rng(seed), [np.zeros(RATE // 5)], []
    for word in text.split():
        start = sum(map(len, parts))
        parts += [_phone(phone, voice, rng) for phone in word.lower()]
        times.append((start / RATE, sum(map(len, parts)) / RATE))
        parts.append(np.zeros(int(RATE * rng.uniform(0.05, 0.15))))
    samples = np.concatenate([*parts, np.zeros(RATE // 10)])
    octaves = np.log2(np.fft.rfftfreq(len(samples), 1 / RATE).clip(200) / 1000)
    samples = np.fft.irfft(np.fft.rfft(samples) * 10 ** (voice.tilt * octaves / 20), len(samples))
    return Utterance(samples + rng.normal(0, 0.004, len(samples)), text, times)


def sentences(voice, count, seed):
    """Three or four random words each."""
    rng = np.random.default_rng(seed)
    texts = [" ".join(rng.choice(WORDS, rng.integers(3, 5))) for _ in range(count)]
    return [speak(text, voice, rng.integers(2**31)) for text in texts]


def write_lexicon(path):
    path.write_text("".join(f"{word} {' '.join(word.lower())}\n" for word in WORDS))


def write_data(folder, by_speaker):
    """A data directory with its audio. The keys are SPEAKER-NN."""
    folder.mkdir(parents=True)
    tables = {"wav.scp": "", "text": "", "utt2spk": "", "spk2utt": ""}
    for speaker, utterances in sorted(by_speaker.items()):
        keys = [f"{speaker}-{number:02d}" for number in range(len(utterances))]
        tables["spk2utt"] += f"{speaker} {' '.join(keys)}\n"
        for key, (samples, text, _) in zip(keys, utterances, strict=True):
            soundfile.write(folder / f"{key}.flac", samples, RATE)
            for name, value in (
                ("wav.scp", folder / f"{key}.flac"),
                ("text", text),
                ("utt2spk", speaker),
            ):
                tables[name] += f"{key} {value}\n"
    for name, lines in tables.items():
        (folder / name).write_text(lines)
