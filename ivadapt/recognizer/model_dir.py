"""The model directory: everything that turns audio into words, in one movable folder."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ivadapt.acoustic.mismatch import check_graph
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.options import parse_phone_list
from ivadapt.errors import IvadaptError
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.kaldi.fst import Fst, read_fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.settings import (
    build_options,
    dump_options,
    read_settings,
    suggestion,
    write_settings,
)
from ivadapt.recognizer.systems import UNADAPTED, System, parse_systems
from ivadapt.search.options import SearchOptions
from ivadapt.search.words import check_words

VERSION = 1
SETTINGS_FILE = "model.yaml"
GRAPH_FOLDER = "graph"
ADAPTER_FOLDER = "adapters"
PREFERRED_SYSTEM = "best"

_KEYS = ("version", "silence-phones", "search", "default-system", "systems")
_GRAPH_EXTRAS = ("phones.txt", "phones/word_boundary.int", "phones/align_lexicon.int")


@dataclass(frozen=True)
class ModelSettings:
    """The content of `model.yaml`. `definitions` is `systems:` as it was written."""

    silence_phones: tuple[int, ...]
    search: SearchOptions
    definitions: Mapping[str, Any]
    default_system: str

    @classmethod
    def read(cls, path: Path) -> "ModelSettings":
        if not path.parent.exists():
            raise IvadaptError(f"{path.parent}: no such folder; check the path of the model")
        if not path.is_file():
            raise IvadaptError(
                f"{path.parent}: has no {path.name}, so is not a model directory; name the model/ "
                "folder of a recipe, or make one with import-kaldi or make-model"
            )
        settings = read_settings(path)
        if isinstance(version := settings.get("version"), int) and version > VERSION:
            raise IvadaptError(
                f"{path}: has model format version {version}, but this release reads up to "
                f"version {VERSION}; upgrade ivadapt"
            )
        for key in sorted(settings.keys() - set(_KEYS)):
            raise IvadaptError(f"{path}: there is no setting {key}; {suggestion(key, _KEYS)}")
        for key, kind in {"version": int, "search": dict, "systems": dict}.items():
            if not isinstance(settings.get(key), kind):
                raise IvadaptError(f"{path}: `{key}` is missing or damaged; make the model again")
        return cls(
            parse_phone_list(str(settings.get("silence-phones") or ""), f"{path}: silence-phones"),
            build_options(SearchOptions, settings["search"], f"{path}: search"),
            settings["systems"],
            str(settings.get("default-system", UNADAPTED)),
        )

    def write(self, path: Path) -> None:
        settings = {
            "version": VERSION,
            "silence-phones": ":".join(map(str, self.silence_phones)),
            "search": dump_options(self.search),
            "default-system": self.default_system,
            "systems": dict(self.definitions),
        }
        write_settings(path, settings)


@dataclass(frozen=True, eq=False)
class ModelDirectory:
    path: Path
    settings: ModelSettings
    systems: dict[str, System]
    front_end: FrontEnd
    model: AcousticModel
    graph: Fst
    words: SymbolTable

    @classmethod
    def read(cls, path: str | Path) -> "ModelDirectory":
        path = Path(path).absolute()
        settings = ModelSettings.read(path / SETTINGS_FILE)
        front_end, model = FrontEnd.read(path), AcousticModel.read(path / "final.mdl")
        if front_end.dim != model.gmm.dim:
            raise IvadaptError(
                f"{path}: the front end gives {front_end.dim} dimensions, but final.mdl takes "
                f"{model.gmm.dim}; make the model again with the features that it was trained on"
            )
        graph_name, words_name = path / GRAPH_FOLDER / "HCLG.fst", path / GRAPH_FOLDER / "words.txt"
        graph, words = read_fst(graph_name), SymbolTable.read(words_name)
        check_graph(model, graph, str(graph_name))
        check_words(graph.olabels, words, str(graph_name), str(words_name))
        systems = parse_systems(settings.definitions, str(path / SETTINGS_FILE))
        return cls(path, settings, systems, front_end, model, graph, words)

    @property
    def graph_folder(self) -> Path:
        return self.path / GRAPH_FOLDER

    def adapter_path(self, name: str | None) -> Path | None:
        return None if name is None else self.path / ADAPTER_FOLDER / name


def copy_parts(exp_dir: Path, graph_dir: Path, model_dir: Path) -> None:
    """Copy Kaldi's files, byte for byte, into a model directory."""
    required = [(exp_dir, "final.mdl", ""), (graph_dir, "HCLG.fst", GRAPH_FOLDER)]
    required += [(graph_dir, "words.txt", GRAPH_FOLDER)]
    optional = [(exp_dir, "tree", ""), *((graph_dir, name, GRAPH_FOLDER) for name in _GRAPH_EXTRAS)]
    for folder, name, _ in required:
        if not (folder / name).is_file():
            raise IvadaptError(f"{folder}: has no {name}; check the order of the arguments")
    for folder, name, destination in required + optional:
        if (folder / name).is_file():
            (model_dir / destination / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / name, model_dir / destination / name)
