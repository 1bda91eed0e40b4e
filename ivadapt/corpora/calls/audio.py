"""Putting two speakers' utterances on the two lines of a call."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from ivadapt.arrays import Floats
from ivadapt.corpora.channel import Channel, to_int16
from ivadapt.corpora.corpus import Utterance
from ivadapt.io.audio import AudioSource, load_audio, resample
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
class Call:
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


def record_call(_shared: None, call: Call) -> tuple[list[list[Turn]], Tally]:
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
