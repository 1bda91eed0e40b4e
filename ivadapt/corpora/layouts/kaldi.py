"""A user's Kaldi data directories: train/ [dev/] [test/], also under data/, or just one."""

import filecmp
import logging
import os
from pathlib import Path

from ivadapt.corpora.companions import LM_NAMES, NOT_A_WORD, find_dictionary, user_credit
from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.files import children, first_file, locate_audio
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.set_names import SET_NAMES
from ivadapt.errors import IvadaptError
from ivadapt.io.data.directory import DataDir
from ivadapt.io.text import read_keyed
from ivadapt.tally import Tally

log = logging.getLogger(__name__)


def recognises(files: Contents) -> bool:
    return any((folder / "wav.scp").is_file() for folder in (files.root, *_candidates(files.root)))


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    root = files.root
    homes = [root, root / "data"]
    corpus = read_sets(root, user_credit(root), tally)
    corpus.dictionary = find_dictionary(homes, options)
    corpus.lm = first_file(homes, LM_NAMES)
    return corpus


def read_sets(root: Path, about: str, tally: Tally) -> Corpus:
    """Read the data directories in `root`, making their audio paths absolute."""
    corpus = Corpus(about, {}, has_commands=True)
    for name, folder in _set_folders(root).items():
        corpus.sets[name], data = read_utterances(folder, root, tally)
        for table, values in data.extras.items():
            corpus.extras.setdefault(table, {}).update(values)
        references = [folder / file for file in ("stm", "glm") if (folder / file).is_file()]
        corpus.attachments[name] = {path.name: path.read_bytes() for path in references}
    return corpus


def _candidates(root: Path) -> list[Path]:
    folders = children(root) + children(root / "data") + [root / "data"]
    return [folder for folder in folders if (folder / "wav.scp").is_file()]


def _set_folders(root: Path) -> dict[str, Path]:
    if (root / "wav.scp").is_file():
        return {SET_NAMES.get(root.name.lower(), "train"): root}
    candidates = _candidates(root)
    if len(candidates) == 1:
        return {"train": candidates[0]}
    sets: dict[str, Path] = {}
    # A folder that is called "test" comes before one called "eval".
    for folder in sorted(candidates, key=lambda path: path.name not in SET_NAMES.values()):
        name = SET_NAMES.get(folder.name.lower())
        if name and name not in sets:
            sets[name] = folder
        else:
            log.warning("%s: left out; only one train, dev and test directory is used", folder)
    if "train" not in sets:
        raise IvadaptError(
            f"{root}: has no train/wav.scp; name or link your data directories train, dev and test"
        )
    return sets


def read_utterances(
    folder: Path, root: Path, tally: Tally, has_words: bool = True
) -> tuple[list[Utterance], DataDir]:
    """The utterances of one data directory of the corpus at `root`, and the directory as read."""
    data = DataDir.read(folder)
    text = data.text if has_words else {key: [] for key in data.utt2spk}
    if text is None:
        raise IvadaptError(f"{folder}: has no file 'text'; add a key and its words on each line")
    # Kaldi's paths count from wherever its recipe ran, usually the folder above data/.
    bases = [root, folder, folder.parent, folder.parent.parent, Path.cwd()]
    audio = dict(data.wav)
    for key, listed in read_keyed(folder / "wav.scp").items():
        if not listed.endswith("|") and (found := _only_file(listed, bases, folder / "wav.scp")):
            audio[key] = str(found)
    if data.segments == {}:
        raise IvadaptError(f"{folder / 'segments'}: is empty; fill it, or remove it")
    segments = data.segments or {}
    utterances = []
    for key in sorted({*(segments or data.wav), *text}):
        segment = segments.get(key)
        recording = segment.recording if segment else key
        if segments and not segment:
            tally.skip(key, f"no line in {folder / 'segments'}")
        elif recording not in audio:
            tally.skip(key, f"no line for {recording} in {folder / 'wav.scp'}")
        elif key not in text:
            tally.skip(key, f"no line in {folder / 'text'}")
        elif NOT_A_WORD.fullmatch(" ".join(text[key])):
            log.warning("%s: left out, as %s is not a word", key, text[key][0])
        else:
            words = tuple(text[key])
            utterances.append(Utterance(key, data.utt2spk[key], audio[recording], words, segment))
    return utterances, data


def _only_file(listed: str, bases: list[Path], wav_scp: Path) -> Path | None:
    """The file that a path names from any of `bases`. Two different files are an error."""
    exact = [Path(os.path.abspath(base / listed)) for base in dict.fromkeys(bases)]
    first, *others = list(filter(os.path.isfile, exact)) or [locate_audio(listed, bases)]
    for other in others:
        if not (first.samefile(other) or filecmp.cmp(first, other, shallow=False)):
            raise IvadaptError(
                f"{wav_scp}: {listed} names both {first} and {other}; write the whole path"
            )
    return first if os.path.isfile(first) else None
