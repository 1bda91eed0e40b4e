"""Synthetic calls for the tiny system, in which its own sounds stand for some English words."""

import io

import numpy as np
import soundfile
import soxr

from support import speech
from support.calls import RATE, call

_ANSWERS = "zero oh one two three four five six seven eight nine yes no"
SOUNDS = dict(zip(_ANSWERS.split(), map(str.lower, speech.WORDS), strict=True)) | {
    "send": "ure", "money": "au", "my": "oi", "balance": "yaro", "pay": "eo", "a": "e",
    "bill": "iua", "call": "ari", "john": "oyo", "mary": "eui",
}  # fmt: skip
LEXICON = "".join(f"{word} {' '.join(sounds)}\n" for word, sounds in SOUNDS.items())
WORDS = "RAY AIR EURO"  # of the model's own
_NOISE = 0.003
_KEY_ROWS, _KEY_COLUMNS = (697, 770, 852, 941), (1209, 1336, 1477)


def saying(text, pause=1.2, rate=RATE):
    """16-bit samples of the words between pauses, on a hissing line."""
    samples = speech.speak(" ".join(SOUNDS.get(word, word) for word in text.split())).samples
    return call(1, pause, rate, _NOISE, soxr.resample(samples, speech.RATE, rate))


def hiss(seconds):
    return call(0, seconds, noise=_NOISE)


def encoded(samples, subtype):
    """Bytes with no header, in one of libsndfile's encodings."""
    soundfile.write(file := io.BytesIO(), samples / 32768, RATE, subtype, format="RAW")
    return file.getvalue()


def tones(keys):
    """The same for some keys, each of which sounds for 80 ms."""
    times, parts = np.arange(round(0.08 * RATE)) / RATE, []
    for key in keys:
        row, column = divmod("123456789*0#".index(key), 3)
        pair = [np.sin(2 * np.pi * f * times) for f in (_KEY_ROWS[row], _KEY_COLUMNS[column])]
        parts += [0.2 * sum(pair), np.zeros(len(times))]
    return call(speech=np.concatenate(parts), pause=0.4, noise=_NOISE)
