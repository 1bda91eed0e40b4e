"""A data directory cut into simulated calls, and the data directory of their audio.

A call is a few utterances of one speaker in one environment. It counts as a speaker of its own, so
that what is trained by speaker can learn a channel.
"""

import io
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.distortion.signals import to_int16
from ivadapt.io.audio.recording import BROKEN_SAMPLES
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.io.data.directory import DataDir, Segment
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.kaldi.kinds import WAV
from ivadapt.io.kaldi.tables import TableWriter, index_table
from ivadapt.io.text import write_keyed

ORIGINALS = "utt2uniq"
AUDIO = "wav.ark"
_SAMPLE_SIZE = 48


class SimulatedCall(NamedTuple):
    """`number` counts within the speaker, from 1."""

    speaker: str
    number: int
    utterances: list[tuple[str, AudioSource]]


def seeded(seed: int, *names: object) -> np.random.Generator:
    """A generator that depends on nothing else, so that sharding cannot change a result."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


def split_into_calls(data: DataDir, size: int, seed: int) -> list[SimulatedCall]:
    """Each speaker's utterances are shuffled first, since corpora list them word by word."""
    sources, calls = data.sources(), []
    for speaker, keys in data.spk2utt.items():
        order = seeded(seed, speaker).permutation(len(keys))
        for number, part in enumerate(np.array_split(order, -(-len(keys) // size)), 1):
            calls.append(
                SimulatedCall(speaker, number, [(keys[n], sources[keys[n]]) for n in sorted(part)])
            )
    return calls


class Sample(NamedTuple):
    """A few utterances from all over a corpus, and the corpus's length as they suggest it."""

    audio: list[Audio]
    corpus_seconds: float

    @classmethod
    def of(cls, sources: Sequence[AudioSource]) -> "Sample":
        audio = []
        for source in sources[:: len(sources) // _SAMPLE_SIZE + 1]:
            with suppress(UtteranceError):  # it is named when it is copied
                audio.append(load_audio(source))
        return cls(audio, sum(part.seconds for part in audio) * len(sources) / max(len(audio), 1))


def check_distortable(audio: Audio) -> None:
    if not len(audio.samples):
        raise UtteranceError("its audio is empty")
    if not np.isfinite(audio.samples).all():
        raise UtteranceError(BROKEN_SAMPLES)


def wav_bytes(audio: Audio) -> bytes:
    wav = io.BytesIO()
    soundfile.write(wav, to_int16(audio.samples), audio.rate, format="WAV")
    return wav.getvalue()


@dataclass
class CopyWriter:
    """Gathers copies of a data directory's utterances. `folder` is the unfinished output."""

    folder: Path
    audio: TableWriter[bytes]
    originals: dict[str, str] = field(default_factory=dict)
    prefixes: dict[str, str] = field(default_factory=dict)

    def add(self, prefix: str, key: str, wav: bytes | None = None) -> None:
        """List the utterance `key` under a prefix. With no `wav`, its audio is the original's."""
        self.originals[prefix + key], self.prefixes[prefix + key] = key, prefix
        if wav is not None:
            self.audio.write(prefix + key, wav)


@contextmanager
def writing_copies(
    data_dir: Path, data: DataDir, out_dir: Path, owned: Sequence[str] = ()
) -> Iterator[CopyWriter]:
    """Write `out_dir` whole. It gets wav.scp only if some copy has audio of its own."""
    if out_dir.resolve() == data_dir.resolve():
        raise IvadaptError(f"{out_dir}: is the input; give another folder for the output")
    with atomic_directory(out_dir, ("wav.scp", "segments", "text", AUDIO, *owned)) as folder:
        with TableWriter(f"ark:{folder / AUDIO}", WAV) as audio:
            yield (writer := CopyWriter(folder, audio))
        with index_table(f"ark:{folder / AUDIO}", WAV) as entries:
            stored = {e.key: f"{out_dir.absolute() / AUDIO}:{e.offset}" for e in entries}
        tables = _listing(data, writer, stored).tables()
        if not stored:
            (folder / AUDIO).unlink()
            tables = {name: tables[name] for name in tables.keys() - {"wav.scp", "segments"}}
        for name, table in tables.items():
            write_keyed(folder / name, table)


def _listing(data: DataDir, writer: CopyWriter, stored: Mapping[str, str]) -> DataDir:
    originals = writer.originals
    kept = data.subset(key for copy, key in originals.items() if copy not in stored)
    segments = None
    if kept.segments:
        segments = kept.segments | {copy: Segment(copy, 0, -1) for copy in stored}
    speakers = {copy: writer.prefixes[copy] + data.utt2spk[key] for copy, key in originals.items()}
    text = data.text and {c: data.text[key] for c, key in originals.items() if key in data.text}
    return DataDir(kept.wav | dict(stored), speakers, text, segments, {ORIGINALS: originals})
