"""The model directory: everything that turns audio into words, in one movable folder."""

import logging
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import FeatureAdapter
from ivadapt.adapt.options import parse_phone_list
from ivadapt.adapt.registry import METHODS, build_adapter
from ivadapt.errors import IvadaptError
from ivadapt.features.front_end import FrontEnd
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.reading import read_grammar
from ivadapt.io.files.record import check_has_no_zero_tail, check_undamaged
from ivadapt.io.kaldi.fst import Fst, read_fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.settings import (
    build_options,
    dump_options,
    read_versioned,
    suggestion,
    write_settings,
)
from ivadapt.model.calibration import CONFIDENCE_FILE, Calibration
from ivadapt.model.systems import (
    UNADAPTED,
    Pass,
    Step,
    System,
    SystemDefinition,
    parse_step,
    parse_systems,
)
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_spans import SpanFinder, span_finder
from ivadapt.search.words import check_words

log = logging.getLogger(__name__)

VERSION = 3  # version 1 has no graph/lexicon/, and 2 no `pair-frames` or `rivals`
SETTINGS_FILE = "model.yaml"
GRAPH_FOLDER = "graph"
ADAPTER_FOLDER = "adapters"
GRAMMAR_FILE = "grammar.grxml"
PREFERRED_SYSTEM = "best"
# What an earlier model in the same place must not leave behind.
OPTIONAL_PARTS = ("final.mat", "tree", CONFIDENCE_FILE, GRAPH_FOLDER, ADAPTER_FOLDER)

_KEYS = ("version", "silence-phones", "search", "default-system", "systems")
_GRAPH_EXTRAS = ("phones.txt", "phones/word_boundary.int", "phones/align_lexicon.int", GRAMMAR_FILE)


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
        settings = read_versioned(path, "model", VERSION, {"search": dict, "systems": dict})
        for key in sorted(settings.keys() - set(_KEYS)):
            raise IvadaptError(f"{path}: there is no setting {key}; {suggestion(key, _KEYS)}")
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
class Graph:
    """HCLG, its words, and a function that gives the way to find words among phones.

    `matcher` is there if it was compiled from a grammar.
    """

    name: str
    fst: Fst
    words: SymbolTable
    span_finder: Callable[[], SpanFinder]
    matcher: Matcher | None = None

    @classmethod
    def read(cls, name: str | Path, words_name: str | Path) -> "Graph":
        check_has_no_zero_tail(Path(name))
        fst, words = read_fst(name), SymbolTable.read(words_name)
        check_words(fst.olabels, words, str(name), str(words_name))
        folder = Path(words_name).parent
        matcher = Matcher(read_grammar(path)) if (path := folder / GRAMMAR_FILE).is_file() else None
        return cls(str(name), fst, words, partial(span_finder, folder), matcher)


@dataclass(frozen=True, eq=False)
class ModelDirectory:
    """`missing` has the reason for each system whose plug-in is not installed."""

    path: Path
    settings: ModelSettings
    systems: dict[str, SystemDefinition]
    front_end: FrontEnd
    model: AcousticModel
    graph: Graph
    calibration: Calibration | None = None
    missing: Mapping[str, str] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)
    _passes: dict[tuple[Step, ...], tuple[Pass, ...]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: str | Path, calibrated: bool = True) -> "ModelDirectory":
        path = Path(path).absolute()
        settings = ModelSettings.read(path / SETTINGS_FILE)
        for part in _checked_parts(path):
            check_undamaged(part)
        front_end, model = FrontEnd.read(path), AcousticModel.read(path / "final.mdl")
        if front_end.dim != model.gmm.dim:
            raise IvadaptError(
                f"{path}: the front end gives {front_end.dim} dimensions, but final.mdl takes "
                f"{model.gmm.dim}; make the model again with the features that it was trained on"
            )
        graph = Graph.read(path / GRAPH_FOLDER / "HCLG.fst", path / GRAPH_FOLDER / "words.txt")
        missing: dict[str, str] = {}
        systems = parse_systems(settings.definitions, str(path / SETTINGS_FILE), missing)
        for name, reason in missing.items():
            instead = f", and {UNADAPTED} is the default" * (name == settings.default_system)
            log.warning("%s. That system is left out%s", reason.rstrip("?."), instead)
        fitted = path / CONFIDENCE_FILE
        calibration = Calibration.read(fitted) if calibrated and fitted.is_file() else None
        return cls(path, settings, systems, front_end, model, graph, calibration, missing)

    @property
    def graph_folder(self) -> Path:
        return self.path / GRAPH_FOLDER

    def system(self, name: str | None = None) -> System:
        """The default system, another of the model's, or any method that needs no trained file.

        A setting that cannot be obeyed only draws a warning here, so that a stored model opens.
        """
        default = self.settings.default_system
        system = self._system(name or (UNADAPTED if default in self.missing else default))
        if system.name not in self._warned:
            self._warned.add(system.name)
            try:
                system.check_obeyed(str(self.path / SETTINGS_FILE))
            except IvadaptError as error:
                log.warning("%s", error)
        return system

    def check_system(self, name: str, source: str) -> None:
        """Build a new system, and refuse a setting of it that cannot be obeyed."""
        self._system(name).check_obeyed(source)

    def _system(self, name: str) -> System:
        if name in self.missing:
            raise IvadaptError(self.missing[name])
        if name in self.systems:
            found = self.systems[name]
        elif name in METHODS and METHODS[name].adapter_class().file_kind is None:
            found = SystemDefinition(name, (parse_step({"method": name}, name),))
        else:
            raise IvadaptError(
                f"{self.path}: has no system {name!r}; {suggestion(name, self.systems)}"
            )
        return System(name, found.steps, found.swapped, passes=self._built(found.steps))

    def model_under(self, steps: tuple[Step, ...]) -> AcousticModel:
        """The model that the last of `steps` adapts: the one that the step before it leaves."""
        if len(steps) == 1 or steps[-1].options.restart:
            return self.model
        if not isinstance(previous := self._built(steps[:-1])[-1].adapter, FeatureAdapter):
            raise IvadaptError(
                f"{steps[-2].options.method} changes the Gaussians, so it must be the last step of "
                "its system; put feature transforms first, or give the next step `restart: true`"
            )
        return previous.canonical

    def _built(self, steps: tuple[Step, ...]) -> tuple[Pass, ...]:
        """Each adapter is built once."""
        if steps and steps not in self._passes:
            earlier, step, model = (
                self._built(steps[:-1]),
                steps[-1].options,
                self.model_under(steps),
            )
            path = self.path / ADAPTER_FOLDER / step.adapter if step.adapter else None
            if path:
                check_undamaged(path)
            adapter = build_adapter(step.method, model, path, steps[-1].method_options)
            if earlier and adapter.input_dim != model.gmm.dim:
                raise IvadaptError(f"{step.method} starts from the audio; put it first")
            self._passes[steps] = (*earlier, Pass(step, adapter))
        return self._passes.get(steps, ())


def _checked_parts(path: Path) -> list[Path]:
    """Adapters are checked as they are built, the encoder by its front end, and settings never."""
    graph = (part for part in (path / GRAPH_FOLDER).rglob("*") if part.suffix != ".yaml")
    return [path / "final.mdl", path / "final.mat", path / "tree", *sorted(graph)]


def copy_parts(exp_dir: Path, graph_dir: Path, model_dir: Path) -> None:
    """Copy Kaldi's files, byte for byte, into a model directory."""
    required = [(exp_dir, "final.mdl", ""), (graph_dir, "HCLG.fst", GRAPH_FOLDER)]
    required += [(graph_dir, "words.txt", GRAPH_FOLDER)]
    optional = [(exp_dir, "tree", ""), (exp_dir, CONFIDENCE_FILE, "")]
    optional += [(graph_dir, name, GRAPH_FOLDER) for name in _GRAPH_EXTRAS]
    for folder, name, _ in required:
        if not (folder / name).is_file():
            raise IvadaptError(f"{folder}: has no {name}; check the order of the arguments")
    for folder, name, destination in required + optional:
        if (folder / name).is_file():
            if name != CONFIDENCE_FILE:
                check_undamaged(folder / name)
            (model_dir / destination / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / name, model_dir / destination / name)
