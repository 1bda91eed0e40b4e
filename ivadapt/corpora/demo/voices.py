"""Drawing synthetic speakers, and recording them."""

from dataclasses import dataclass

import numpy as np
import soxr

from ivadapt.arrays import Floats
from ivadapt.corpora.channel import Channel
from ivadapt.corpora.demo.espeak import Synthesiser

SAMPLE_RATE = 16000
SPEECH_LEVEL = 2000.0  # root mean square, on the 16-bit scale

# espeak-ng's variants, by set: dev and test hear none that training heard.
VARIANTS = {
    "train": "m1 m2 m3 m4 m5 f1 f2 f3 Andy Annie Denis Gene Lee Mario aunty belinda "
    "michel norbert quincy steph",
    "dev": "m6 m8 f4 Alex Hugo anika",
    "test": "m7 f5 Michael Andrea linda travis",
}


@dataclass(frozen=True)
class Voice:
    """A speaker with their microphone and room."""

    variant: str
    words_per_minute: float
    pitch: int
    pitch_range: int
    tract_scale: float  # multiplies every frequency, as a shorter vocal tract does
    channel: Channel


def draw_voice(variant: str, rng: np.random.Generator) -> Voice:
    channel = Channel(
        low_cut=rng.uniform(60, 350),
        high_cut=rng.uniform(3400, 7500),
        peak_frequency=rng.uniform(400, 3500),
        peak_gain=rng.uniform(-12, 12),
        pink=bool(rng.integers(2)),
        snr=rng.uniform(6, 20),
        gain=rng.uniform(-12, 0),
    )
    return Voice(
        variant,
        words_per_minute=rng.uniform(150, 220),
        pitch=int(rng.integers(20, 80)),
        pitch_range=int(rng.integers(30, 80)),
        tract_scale=float(np.exp(rng.uniform(np.log(0.72), np.log(1.4)))),
        channel=channel,
    )


def record(synthesiser: Synthesiser, voice: Voice, text: str, rng: np.random.Generator) -> Floats:
    """Say `text` at SAMPLE_RATE. A voice's pace and pitch vary a little from query to query."""
    # Playing the samples faster raises the formants; slower speech makes up for the time.
    pace = voice.words_per_minute * rng.uniform(0.92, 1.08) / voice.tract_scale
    pitch = voice.pitch + int(rng.integers(-8, 9))
    synthesiser.set_voice(voice.variant, round(pace), pitch, voice.pitch_range)
    spoken = synthesiser.speak(text, seed=int(rng.integers(2**31)))
    speech = soxr.resample(spoken, synthesiser.rate * voice.tract_scale, SAMPLE_RATE)
    speech *= SPEECH_LEVEL / speech.std()
    before, after = (rng.uniform(0.1, 0.25, size=2) * SAMPLE_RATE).astype(int)
    return voice.channel.apply(np.pad(speech, (before, after)), SAMPLE_RATE, len(speech), rng)
