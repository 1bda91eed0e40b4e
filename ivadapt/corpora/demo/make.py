"""Writing the demo corpus as Kaldi data directories with a lexicon."""

import logging
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile
from tqdm import tqdm

from ivadapt.corpora.channel import to_int16
from ivadapt.corpora.demo.espeak import Synthesiser, open_synthesiser
from ivadapt.corpora.demo.grammar import draw_query, vocabulary
from ivadapt.corpora.demo.voices import SAMPLE_RATE, VARIANTS, draw_voice, record
from ivadapt.corpora.dictionary import Dictionary
from ivadapt.corpora.options import DemoOptions
from ivadapt.corpora.output import generated_corpus
from ivadapt.io.datadir import DataDir

log = logging.getLogger(__name__)

ABOUT = (
    "Synthetic speech: voice-search queries made with espeak-ng, in voices that differ in vocal "
    "tract, pitch, speed, channel and noise. Its error rates say nothing about real speech."
)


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
