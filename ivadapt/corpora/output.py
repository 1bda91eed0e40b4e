"""Writing a prepared corpus, and replacing what an earlier run left."""

import dataclasses
import shutil
import tempfile
from pathlib import Path

from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.headerless import wrap_raw
from ivadapt.corpora.language_model import copy_arpa
from ivadapt.errors import IvadaptError
from ivadapt.io.datadir import DataDir
from ivadapt.io.streams import write_text
from ivadapt.io.text import read_lines

OUTPUTS = ("train", "dev", "test", "dict", "audio", "lm.arpa", "about.txt")
MANIFEST = ".prepared"
MANIFEST_HEADER = "# ivadapt prepared corpus 1"


def check_destination(root: Path, destination: Path) -> None:
    """Refuse a destination whose writing would change the corpus."""
    root, real = root.resolve(), destination.resolve()
    if real.is_relative_to(root) or any(root.is_relative_to(real / name) for name in OUTPUTS):
        raise IvadaptError(
            f"{destination}: writing there would change the corpus {root}; choose another folder"
        )


def write_corpus(corpus: Corpus, destination: Path) -> None:
    """Write everything beside the old outputs, and only then put it in their place."""
    destination.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".preparing-", dir=destination) as name:
        staging = Path(name)
        for set_name, utterances in corpus.sets.items():
            if corpus.raw_rate:
                utterances = [_as_wav(u, corpus.raw_rate, staging, destination) for u in utterances]
            _data_dir(utterances, corpus.extras).write(staging / set_name)
            for file, content in corpus.attachments.get(set_name, {}).items():
                (staging / set_name / file).write_bytes(content)
        if corpus.dictionary:
            corpus.dictionary.write(staging / "dict")
        if corpus.lm:
            copy_arpa(corpus.lm, staging / "lm.arpa")
        write_text(staging / "about.txt", corpus.about + "\n")
        _install(staging, destination)


def _as_wav(utterance: Utterance, rate: int, staging: Path, destination: Path) -> Utterance:
    if not utterance.audio.endswith(".raw"):
        return utterance
    name = Path("audio", f"{utterance.key}.wav")
    (staging / "audio").mkdir(exist_ok=True)
    wrap_raw(Path(utterance.audio), staging / name, rate)
    return dataclasses.replace(utterance, audio=str(destination.absolute() / name))


def _data_dir(utterances: list[Utterance], extras: dict[str, dict[str, str]]) -> DataDir:
    wav = {u.recording: u.audio for u in utterances}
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
        segments={u.key: u.segment for u in utterances if u.segment} or None,
        extras={name: table for name, table in tables.items() if table},
    )


def _install(staging: Path, destination: Path) -> None:
    ours = _read_manifest(destination)
    fresh = {name for name in OUTPUTS if (staging / name).exists()}
    for name in sorted(fresh - ours):
        if (destination / name).is_dir() and any((destination / name).iterdir()):
            raise IvadaptError(
                f"{destination / name}: was not written by prepare-corpus and would be replaced; "
                "remove it, or choose another folder"
            )
    # Claim the new names first, so that a run that is killed here can still be repeated.
    _write_manifest(destination, ours | fresh)
    for name in OUTPUTS:
        old = destination / name
        if name in ours | fresh and (old.exists() or old.is_symlink()):
            shutil.move(old, staging / f"old-{name}")
        if name in fresh:
            (staging / name).rename(old)
    _write_manifest(destination, fresh)


def _read_manifest(destination: Path) -> set[str]:
    path = destination / MANIFEST
    lines = [line.strip() for _, line in read_lines(path)] if path.is_file() else []
    if lines and lines[0] != MANIFEST_HEADER:
        raise IvadaptError(f"{path}: is from another version of ivadapt; use an empty folder")
    return set(lines) & set(OUTPUTS)


def _write_manifest(destination: Path, names: set[str]) -> None:
    write_text(destination / MANIFEST, "\n".join([MANIFEST_HEADER, *sorted(names)]) + "\n")
