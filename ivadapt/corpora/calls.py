"""Simulated telephone calls: speechocean762 in the layout of Switchboard and Hub5."""

import hashlib
import io
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from ivadapt.arrays import Floats
from ivadapt.corpora.channel import Channel
from ivadapt.corpora.corpus import Utterance
from ivadapt.corpora.layouts.speechocean762 import CREDIT
from ivadapt.corpora.layouts.switchboard import DICTIONARY_NAME
from ivadapt.corpora.ldc.switchboard import SIDES
from ivadapt.corpora.options import CorpusOptions
from ivadapt.corpora.output import check_destination, generated_corpus
from ivadapt.corpora.prepare import divided_corpus
from ivadapt.features.distortion.signals import to_int16
from ivadapt.graph.dictionary import Dictionary
from ivadapt.io.audio.sources import AudioSource, load_audio, resample
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

SOURCE_RATE = 16000
TELEPHONE_RATE = 8000
GAP_SAMPLES = SOURCE_RATE // 2
SPHERE_HEADER_BYTES = 1024


@dataclass(frozen=True)
class Turn:
    """An utterance's place in its call, in seconds."""

    start: float
    end: float
    words: tuple[str, ...]


@dataclass(frozen=True)
class Conversation:
    """The file to write, and the utterances of its one or two speakers."""

    path: Path
    sides: list[list[Utterance]]


def speaker_generator(speaker: str) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(hashlib.sha256(speaker.encode()).digest()))


def draw_line(rng: np.random.Generator) -> Channel:
    return Channel(
        low_cut=rng.uniform(200, 400),
        high_cut=rng.uniform(3000, 3600),
        peak_gain=rng.uniform(-6, 6),
        peak_frequency=rng.uniform(500, 2500),
        pink=bool(rng.integers(2)),
        snr=rng.uniform(15, 30),
        gain=rng.uniform(-12, 0),
    )


def record_call(_shared: None, call: Conversation) -> tuple[list[list[Turn]], Tally]:
    """Write the call's SPHERE file, and return each side's turns. A lone speaker's B is silent."""
    tally = Tally()
    sides = [_lay_out(utterances, tally) for utterances in call.sides]
    length = max(len(samples) for samples, _ in sides)
    lines = np.zeros((length, 2), np.float32)
    for index, (samples, turns) in enumerate(sides):
        rng = speaker_generator(call.sides[index][0].speaker)
        speech = round(sum(turn.end - turn.start for turn in turns) * SOURCE_RATE)
        padded = np.pad(samples, (0, length - len(samples)))
        lines[:, index] = draw_line(rng).apply(padded, SOURCE_RATE, speech, rng)
    write_mu_law_sphere(call.path, to_int16(soxr.resample(lines, SOURCE_RATE, TELEPHONE_RATE)))
    return [turns for _, turns in sides], tally


def write_mu_law_sphere(path: Path, samples: NDArray[np.int16]) -> None:
    """Write samples [n, channels] at the telephone's rate."""
    header = (
        f"NIST_1A\n{SPHERE_HEADER_BYTES:7d}\n"
        f"channel_count -i {samples.shape[1]}\nsample_count -i {len(samples)}\n"
        f"sample_rate -i {TELEPHONE_RATE}\nsample_n_bytes -i 1\nsample_byte_format -s1 1\n"
        "sample_coding -s4 ulaw\nsample_sig_bits -i 8\nend_head\n"
    )
    body = io.BytesIO()
    soundfile.write(body, samples, TELEPHONE_RATE, format="RAW", subtype="ULAW")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header.encode().ljust(SPHERE_HEADER_BYTES) + body.getvalue())


def _lay_out(utterances: list[Utterance], tally: Tally) -> tuple[Floats, list[Turn]]:
    gap = np.zeros(GAP_SAMPLES, np.float32)
    pieces: list[Floats] = [gap]
    turns, position = [], len(gap)
    for utterance in utterances:
        with tally.attempt(utterance.key):
            samples = resample(load_audio(AudioSource(utterance.audio)), SOURCE_RATE).samples
            end = position + len(samples)
            turns.append(Turn(position / SOURCE_RATE, end / SOURCE_RATE, utterance.words))
            pieces += [samples, gap]
            position = end + len(gap)
    return np.concatenate(pieces), turns


ABOUT = (
    f"Simulated telephone calls, not Switchboard: the read speech of {CREDIT}, "
    "with a line, a level and noise drawn for each speaker, as 8 kHz mu-law."
)
TRANSCRIPTS = "swb_ms98_transcriptions"
HUB5_AUDIO = "LDC2002S09/hub5e_00/english"
HUB5_REFERENCES = "LDC2002T43/reference"
AUDIO_NAMES = {
    "train": "LDC97S62/swb1/sw0{}.sph",
    "dev": f"dev/{HUB5_AUDIO}/sw_{{}}.sph",
    "test": f"{HUB5_AUDIO}/sw_{{}}.sph",
}
PARTS = ("LDC97S62", TRANSCRIPTS, "LDC2002S09", "LDC2002T43", "dev")
FIRST_CALL = {"train": 2001, "dev": 3001, "test": 4001}
STM_HEADER = """;; Simulated calls
;; CATEGORY "0" "" ""
;; LABEL "O" "Overall" "All segments"
"""
# Read speech has no hesitations, so this GLM's one rule changes no count.
GLM = """;; Simulated calls
* name "simulated.glm"
* desc "Rules for scoring simulated calls"
* format = 'NIST1'
* max_nrules = '10'
* copy_no_hit = 'T'
* case_sensitive = 'F'
ERM => %HESITATION / [ ] __ [ ]
"""

Turns = dict[tuple[str, str], list[Turn]]  # by the call's file name and the side


def simulate_calls(source: Path, destination: Path, workers: Workers) -> None:
    """Write a Switchboard-1 tree, a Hub5 tree for test, and another for dev under dev/."""
    check_destination(source, destination)
    corpus = divided_corpus(source, CorpusOptions(layout="speechocean762"))
    tally = Tally()
    with generated_corpus(destination, ABOUT, PARTS) as root:
        for name, utterances in corpus.sets.items():
            calls = [
                Conversation(root / AUDIO_NAMES[name].format(number), sides)
                for number, sides in enumerate(pair_speakers(utterances), FIRST_CALL[name])
            ]
            turns: Turns = {}
            results = workers.map(record_call, None, calls, label=f"{name} calls")
            for call, (sides, losses) in zip(calls, results, strict=True):
                turns |= {(call.path.stem, SIDES[index]): side for index, side in enumerate(sides)}
                tally += losses
            if name == "train":
                _write_transcripts(root / TRANSCRIPTS, turns)
            else:
                _write_hub5(root / "dev" if name == "dev" else root, turns)
        _write_dictionary(root / TRANSCRIPTS / DICTIONARY_NAME, corpus.dictionary or Dictionary())
        tally.finish(str(destination))


def pair_speakers(utterances: list[Utterance]) -> list[list[list[Utterance]]]:
    """Group utterances into sides, and the sides into calls, both in sorted order."""
    by_speaker = defaultdict(list)
    for utterance in sorted(utterances, key=lambda utterance: utterance.key):
        by_speaker[utterance.speaker].append(utterance)
    sides = [by_speaker[speaker] for speaker in sorted(by_speaker)]
    return [sides[first : first + 2] for first in range(0, len(sides), 2)]


def _write_transcripts(folder: Path, turns: Turns) -> None:
    for (file, side), spoken in turns.items():
        call = file.removeprefix("sw0")
        spans, last_end = [], 0.0
        for turn in spoken:
            spans.append(f"{last_end:.6f} {turn.start:.6f} [silence]")
            spans.append(f"{turn.start:.6f} {turn.end:.6f} {' '.join(turn.words).lower()}")
            last_end = turn.end
        name = f"sw{call}{side}-ms98-a"
        lines = (f"{name}-{number:04d} {span}\n" for number, span in enumerate(spans, 1))
        _write(folder / call[:2] / call / f"{name}-trans.text", "".join(lines))


def _write_hub5(root: Path, turns: Turns) -> None:
    pem, stm = [";; Simulated calls\n"], [STM_HEADER]
    for (file, side), spoken in turns.items():
        for turn in spoken:
            span = f"{turn.start:.2f} {turn.end:.2f}"
            pem.append(f"{file} {side} unknown_speaker {span}\n")
            stm.append(f"{file} {side} {file}_{side} {span} <O> {' '.join(turn.words).upper()}\n")
    _write(root / HUB5_AUDIO / "hub5e_00.pem", "".join(pem))
    _write(root / HUB5_REFERENCES / "hub5e00.english.000405.stm", "".join(stm))
    _write(root / HUB5_REFERENCES / "en20000405_hub5.glm", GLM)


def _write_dictionary(path: Path, dictionary: Dictionary) -> None:
    entries = (
        f"{word} {' '.join(phones)}\n".lower() for word, phones in sorted(dictionary.entries)
    )
    _write(path, f" file: {DICTIONARY_NAME}\n# The lexicon of {CREDIT}\n\n" + "".join(entries))


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
