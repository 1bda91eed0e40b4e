"""Writing the demo corpus: its queries, its synthetic speakers, and its data directories."""

import logging
import re
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile
import soxr
from tqdm import tqdm

from ivadapt.arrays import Floats
from ivadapt.corpora.channel import Channel
from ivadapt.corpora.demo.espeak import Synthesiser, open_synthesiser
from ivadapt.corpora.options import DemoOptions
from ivadapt.corpora.output import generated_corpus
from ivadapt.features.distortion.signals import to_int16
from ivadapt.graph.dictionary import Dictionary
from ivadapt.io.data.directory import DataDir

log = logging.getLogger(__name__)

SLOTS = {
    "name": "mary harry barry larry gary terry jerry perry jenny penny benny kenny danny "
    "tim jim kim tom don dan ben ken jen pam sam nick rick mick jan jean joan john",
    "town": "austin boston aston dalton walton bolton dayton layton newton luton",
    "street": "bay may gray lake oak park bark mill hill bell dell pine vine main lane",
    "way": "street road drive",
    "digit": "one two three four five six seven eight nine",
    "number": "thirteen thirty fourteen forty fifteen fifty sixteen sixty "
    "seventeen seventy eighteen eighty nineteen ninety",
    "thing": "bats cats hats mats maps caps cups pans pens pins fans vans boats coats boots "
    "beans beads seeds peas keys",
    "letter": "b c d e g p t v",
}
TEMPLATES = (
    "call {name} and {name}",
    "text {name} in {town}",
    "find {name} on {street} {way}",
    "go past {number} {street} {way}",
    "{number} {street} {way} in {town}",
    "buy {number} {thing} and {thing}",
    "find {thing} in {town}",
    "send {name} {number} {thing}",
    "show {thing} {thing} and {thing}",
    "flight {letter} {letter} {number}",
    "gate {letter} {digit} from {town}",
    "dial {digit} {digit} {number}",
)
_SLOT = re.compile(r"\{(\w+)\}")
SAMPLE_RATE = 16000
SPEECH_LEVEL = 2000.0  # root mean square, on the 16-bit scale

# espeak-ng's variants, by set: dev and test hear none that training heard.
VARIANTS = {
    "train": "m1 m2 m3 m4 m5 f1 f2 f3 Andy Annie Denis Gene Lee Mario aunty belinda "
    "michel norbert quincy steph",
    "dev": "m6 m8 f4 Alex Hugo anika",
    "test": "m7 f5 Michael Andrea linda travis",
}
ABOUT = (
    "Synthetic speech: voice-search queries made with espeak-ng, in voices that differ in vocal "
    "tract, pitch, speed, channel and noise. Its error rates say nothing about real speech."
)


def vocabulary() -> list[str]:
    return sorted(set(_SLOT.sub("", " ".join([*TEMPLATES, *SLOTS.values()])).split()))


def draw_query(rng: np.random.Generator) -> str:
    template = TEMPLATES[rng.integers(len(TEMPLATES))]
    return _SLOT.sub(lambda slot: str(rng.choice(SLOTS[slot[1]].split())), template)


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


def make_demo_corpus(destination: Path, options: DemoOptions) -> None:
    """Write audio/, train/, dev/, test/, dict/ and about.txt. Audio paths are relative."""
    voices = {"train": options.train_voices, "dev": options.dev_voices, "test": options.test_voices}
    with (
        generated_corpus(destination, ABOUT, ["audio", "dict", *voices]) as root,
        open_synthesiser() as synthesiser,
    ):
        dictionary = Dictionary()
        for word in vocabulary():
            dictionary.add(word, synthesiser.phonemes(word))
        dictionary.write(root / "dict")
        for name, count in voices.items():
            seconds = _write_set(synthesiser, root, name, count, options)
            log.info("%s: %d synthetic voices, %.1f minutes", name, count, seconds / 60)


def _write_set(
    synthesiser: Synthesiser, root: Path, name: str, count: int, options: DemoOptions
) -> float:
    wav, utt2spk, text, samples = {}, {}, {}, 0
    variants = cycle(VARIANTS[name].split())
    for number in tqdm(range(count), desc=name, unit="voice", disable=None, leave=False):
        rng = np.random.default_rng([options.seed, list(VARIANTS).index(name), number])
        speaker, voice = f"{name}{number:03d}", draw_voice(next(variants), rng)
        (root / "audio" / speaker).mkdir(parents=True)
        for take in range(options.queries):
            key, query = f"{speaker}-{take:03d}", draw_query(rng)
            wav[key], utt2spk[key], text[key] = f"audio/{speaker}/{key}.wav", speaker, query.split()
            audio = to_int16(record(synthesiser, voice, query, rng))
            with (root / wav[key]).open("wb") as stream:
                soundfile.write(stream, audio, SAMPLE_RATE, format="WAV")
            samples += len(audio)
    DataDir(wav=wav, utt2spk=utt2spk, text=text, segments=None, extras={}).write(root / name)
    return samples / SAMPLE_RATE
