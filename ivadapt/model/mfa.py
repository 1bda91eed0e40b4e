"""Montreal Forced Aligner's acoustic models, rewritten as Kaldi experiments.

An archive holds one folder, with Kaldi's model files and a `meta.json` (once `meta.yaml`) that
stands for Kaldi's option files. MFA normalises means by speaker, and splices if there is an
`lda.mat`, whatever the metadata say.
"""

import json
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.errors import IvadaptError
from ivadapt.features.kaldi_files import NO_PITCH
from ivadapt.io import limits
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.objects import open_object
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.settings import read_settings
from ivadapt.io.text import read_text

_META_FILES = ("meta.json", "meta.yaml")
_FILES = {name: name for name in ("final.mdl", "final.alimdl", "tree", "phones.txt", *_META_FILES)}
_FILES["lda.mat"] = "final.mat"
_MAX_FILE_BYTES = 2**31
_Options = dict[str, tuple[str, object]]
# MFA's name for each of Kaldi's options, and what MFA takes if an archive does not say.
_MFCC: _Options = {
    "sample-frequency": ("sample-frequency", 16000),
    "frame-shift": ("frame-shift", 10),
    "frame-length": ("frame-length", 25),
    "snip-edges": ("snip-edges", True),
    "dither": ("dither", 0.0001),
    "preemphasis-coefficient": ("preemphasis-coefficient", 0.97),
    "num-mel-bins": ("num-mel-bins", 23),
    "low-freq": ("low-frequency", 20),
    "high-freq": ("high-frequency", 7800),
    "num-ceps": ("num-coefficients", 13),
    "use-energy": ("use-energy", False),
    "energy-floor": ("energy-floor", 1.0),
    "raw-energy": ("raw-energy", True),
    "cepstral-lifter": ("cepstral-lifter", 22),
}
_SPLICE: _Options = {f"{side}-context": (f"splice-{side}-context", 3) for side in ("left", "right")}
_PITCH = ("pitch", "use-pitch", "use-voicing", "use-delta-pitch")
_PLACES = ("_B", "_E", "_I", "_S")


def is_mfa_model(path: Path) -> bool:
    """An archive, or the folder that was unpacked from one."""
    return path.is_file() or any((path / name).is_file() for name in _META_FILES)


def write_experiment(source: Path, folder: Path) -> None:
    """Fill `folder` with what Kaldi's scripts would have left."""
    _copy_files(source, folder)
    meta = _read_meta(source, folder)
    features = meta.get("features")
    features = _hyphenated(features) if isinstance(features, Mapping) else {}
    if any(features.get(name) for name in _PITCH):
        raise IvadaptError(f"{source}: its metadata say that it was trained with {NO_PITCH}")
    if (kind := features.get("type", "mfcc")) != "mfcc":
        raise IvadaptError(f"{source}: takes {kind} features; only MFA's mfcc can be imported")
    cmvn: _Options = {"norm-means": ("uses-cmvn", True)}
    for file, options in {"mfcc.conf": _MFCC, "splice_opts": _SPLICE, "cmvn_opts": cmvn}.items():
        values = {
            name: default if features.get(key) is None else features[key]
            for name, (key, default) in options.items()
        }
        write_text(folder / file, "".join(f"--{k}={v}\n" for k, v in values.items()))
    if not (folder / "phones.txt").is_file():
        _number_phones(source, meta, folder).write(folder / "phones.txt")
    quiet = {*_silence_names(meta), "sp", "noise"} - set(_speech_phones(meta))
    phones = SymbolTable.read(folder / "phones.txt").ids
    silence = (str(n) for phone, n in phones.items() if phone.partition("_")[0] in quiet)
    (folder / "phones").mkdir()
    write_text(folder / "phones/silence.csl", ":".join(silence) + "\n")


def _copy_files(source: Path, folder: Path) -> None:
    """Members are taken by their base names, so none can be written outside `folder`."""
    if source.is_dir():
        for theirs, ours in _FILES.items():
            if (source / theirs).is_file():
                shutil.copyfile(source / theirs, folder / ours)
        return
    try:
        with zipfile.ZipFile(source) as archive:
            for member in archive.infolist():
                if not (name := _FILES.get(PurePosixPath(member.filename).name)):
                    continue
                if member.file_size > _MAX_FILE_BYTES or (folder / name).exists():
                    raise zipfile.BadZipFile(f"{member.filename} is repeated or too large")
                with archive.open(member) as packed, open(folder / name, "wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError) as error:
        raise IvadaptError(
            f"{source}: cannot be unpacked ({error}); give a Kaldi experiment's folder, or a whole "
            "acoustic model of Montreal Forced Aligner"
        ) from None


def _read_meta(source: Path, folder: Path) -> dict[str, Any]:
    found = [folder / name for name in _META_FILES if (folder / name).is_file()]
    if not (found and (folder / "final.mdl").is_file() and (folder / "tree").is_file()):
        raise IvadaptError(
            f"{source}: lacks final.mdl, tree or meta.json; of Montreal Forced Aligner's "
            "archives, give an acoustic model"
        )
    if found[0].suffix == ".yaml":
        return read_settings(found[0])
    try:
        text = read_text(found[0])[: limits.MAX_SETTINGS_CHARACTERS]
        return _hyphenated(json.loads(text))
    except (ValueError, AttributeError, RecursionError):
        raise IvadaptError(f"{source}: its meta.json is damaged; download it again") from None


def _hyphenated(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name.replace("_", "-"): value for name, value in settings.items()}


def _speech_phones(meta: Mapping[str, Any]) -> list[str]:
    phones = meta.get("phones")
    return sorted(map(str, phones)) if isinstance(phones, list) else []


def _silence_names(meta: Mapping[str, Any]) -> list[str]:
    names = (meta.get("optional-silence-phone", "sil"), meta.get("oov-phone", "spn"))
    return sorted({str(name) for name in (*names, meta.get("other-noise-phone")) if name})


def _number_phones(source: Path, meta: Mapping[str, Any], folder: Path) -> SymbolTable:
    """Old archives have no table. Silence comes first, each kind in sorted order."""
    with open_object(folder / "final.mdl") as reader:
        count = len(TransitionModel.read(reader).topology.phones)
    for silence in (_silence_names(meta), ["sil", "sp", "spn"]):
        for places in (_PLACES, ()):
            names = [phone + place for phone in silence for place in ("", *places)]
            names += [phone + place for phone in _speech_phones(meta) for place in places or [""]]
            if len(set(names)) == len(names) == count:
                return SymbolTable(["<eps>", *names])
    raise IvadaptError(
        f"{source}: has no phones.txt, and its list of phones does not fit the model's {count}; "
        "use a newer release of the model"
    )
