"""Writing a prepared corpus, and replacing what an earlier run left."""

import atexit
import dataclasses
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.files import children, own_credit
from ivadapt.corpora.language_model import copy_arpa
from ivadapt.corpora.summary import PASSED_OVER, is_too_long_to_log, passed_over_lines
from ivadapt.errors import IvadaptError
from ivadapt.io.data.directory import DataDir
from ivadapt.io.data.segments import Segment
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.outputs import write_text

OUTPUTS = ("train", "dev", "test", "dict", "audio", "lm.arpa", "about.txt", PASSED_OVER)
MANIFEST = ".prepared"
MANIFEST_HEADER = "# ivadapt prepared corpus 1"


def wrap_raw(raw: Path, wav: Path, rate: int) -> None:
    """Write a mono 16-bit file of either byte order as WAV."""
    data = raw.read_bytes()
    readings = [np.frombuffer(data, order, len(data) // 2) for order in ("<i2", ">i2")]
    # Read in the wrong order, speech turns into loud white noise.
    samples = min(readings, key=lambda x: float(np.abs(np.diff(x.astype(np.int32))).sum()))
    with wav.open("wb") as stream:
        soundfile.write(stream, samples.astype(np.int16), rate, format="WAV")


def wrap_raw_for_now(corpus: Corpus) -> None:
    """Give the corpus's raw files headers, in copies that last until the program ends."""
    if corpus.raw_rate and any(u.audio.endswith(".raw") for u in corpus.utterances):
        folder = Path(tempfile.mkdtemp(prefix="ivadapt-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for utterances in corpus.sets.values():
            utterances[:] = [_as_wav(u, corpus.raw_rate, folder, folder) for u in utterances]


def check_destination(root: Path, destination: Path) -> None:
    """Refuse a destination whose writing would change the corpus."""
    root, real = root.resolve(), destination.resolve()
    if real.is_relative_to(root) or any(root.is_relative_to(real / name) for name in OUTPUTS):
        raise IvadaptError(
            f"{destination}: writing there would change the corpus {root}; choose another folder"
        )


def write_corpus(corpus: Corpus, destination: Path) -> None:
    """Replace the outputs of an earlier run, all at once, and leave any other file alone."""
    with atomic_directory(destination, writer="prepare-corpus") as staging:
        for set_name, utterances in corpus.sets.items():
            if corpus.raw_rate:
                utterances = [_as_wav(u, corpus.raw_rate, staging, destination) for u in utterances]
            data_dir(utterances, corpus.extras).write_tables(staging / set_name)
            for file, content in corpus.attachments.get(set_name, {}).items():
                (staging / set_name / file).write_bytes(content)
        if corpus.dictionary:
            corpus.dictionary.write(staging / "dict")
        if corpus.lm:
            copy_arpa(corpus.lm, staging / "lm.arpa")
        write_text(staging / "about.txt", corpus.about + "\n")
        if is_too_long_to_log(corpus):
            write_text(staging / PASSED_OVER, "".join(f"{x}\n" for x in passed_over_lines(corpus)))
        write_text(staging / MANIFEST, MANIFEST_HEADER + "\n")


@contextmanager
def generated_corpus(destination: Path, about: str, parts: Sequence[str]) -> Iterator[Path]:
    """Yield a folder that becomes `destination`, which must be new or a corpus of this kind.

    Whatever an earlier run left in the folders `parts` is removed.
    """
    is_empty = not children(destination)
    is_ours = own_credit(destination, "") == about and not (destination / MANIFEST).exists()
    if not (is_empty or is_ours):
        raise IvadaptError(f"{destination}: holds other files; choose a new or empty folder")
    with atomic_directory(destination, owned=parts) as root:
        yield root
        write_text(root / "about.txt", about + "\n")


def _as_wav(utterance: Utterance, rate: int, staging: Path, destination: Path) -> Utterance:
    if not utterance.audio.endswith(".raw"):
        return utterance
    name = Path("audio", f"{utterance.key}.wav")
    (staging / "audio").mkdir(exist_ok=True)
    wrap_raw(Path(utterance.audio), staging / name, rate)
    return dataclasses.replace(utterance, audio=str(destination.absolute() / name))


def data_dir(utterances: list[Utterance], extras: dict[str, dict[str, str]]) -> DataDir:
    """The utterances as a Kaldi data directory. If any is a segment, all are."""
    wav = {u.recording: u.audio for u in utterances}
    segments = {u.key: u.segment or Segment(u.key, 0, u.seconds or -1) for u in utterances}
    utt2spk = {u.key: u.speaker for u in utterances}
    keys = {"spk": set(utt2spk.values()), "rec": set(wav), "utt": set(utt2spk)}
    tables = {
        name: {key: value for key, value in table.items() if key in keys.get(name[:3], ())}
        for name, table in extras.items()
    }
    return DataDir(
        wav=wav,
        utt2spk=utt2spk,
        text={u.key: list(u.words) for u in utterances},
        segments=segments if any(u.segment for u in utterances) else None,
        extras={name: table for name, table in tables.items() if table},
    )
