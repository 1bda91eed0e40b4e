"""Making a model directory from an experiment, ours or Kaldi's, and its graph."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.options import parse_phone_list
from ivadapt.errors import IvadaptError
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.text import read_text
from ivadapt.recognizer.model_dir import (
    ADAPTER_FOLDER,
    GRAPH_FOLDER,
    PREFERRED_SYSTEM,
    SETTINGS_FILE,
    ModelDirectory,
    ModelSettings,
    copy_parts,
)
from ivadapt.recognizer.passes import Passes
from ivadapt.recognizer.systems import UNADAPTED, parse_systems
from ivadapt.search.options import SearchOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SystemFiles:
    """A `systems:` section, where it was written, and the folder that holds its adapter files."""

    definitions: Mapping[str, Any] = field(default_factory=dict)
    source: str = "--config"
    folder: Path | None = None
    default: str | None = None


def assemble_model(
    exp_dir: Path,
    graph_dir: Path,
    model_dir: Path,
    front_end: FrontEnd,
    search: SearchOptions,
    files: SystemFiles,
    silence_phones: str | None = None,
) -> None:
    """Write `model_dir`, once every part has been shown to fit the others."""
    systems = parse_systems(files.definitions, files.source)
    default = files.default or (PREFERRED_SYSTEM if PREFERRED_SYSTEM in systems else UNADAPTED)
    if default not in systems:
        raise IvadaptError(f"there is no system {default!r}; choose from {', '.join(systems)}")
    adapters = {step.options.adapter for system in systems.values() for step in system.steps}
    owned = ("final.mat", "tree", GRAPH_FOLDER, ADAPTER_FOLDER)
    with atomic_directory(model_dir, owned) as folder:
        copy_parts(exp_dir, graph_dir, folder)
        front_end.write(folder)
        for name in sorted(filter(None, adapters)):
            _copy_adapter(name, files, folder / ADAPTER_FOLDER)
        silence = _find_silence(silence_phones, exp_dir, graph_dir)
        ModelSettings(silence, search, files.definitions, default).write(folder / SETTINGS_FILE)
        try:
            passes = Passes(ModelDirectory.read(folder))
            for system in systems.values():
                passes.adapters(system.steps)
        except IvadaptError as error:  # name the user's files, not our unfinished copies
            message = str(error).replace(str(folder / GRAPH_FOLDER), str(graph_dir))
            message = message.replace(str(folder / ADAPTER_FOLDER), str(files.folder))
            raise IvadaptError(message.replace(str(folder), str(exp_dir))) from error


def _copy_adapter(name: str, files: SystemFiles, destination: Path) -> None:
    if files.folder is None or not (files.folder / name).is_file():
        raise IvadaptError(
            f"{files.source}: a system needs the adapter {name}; train it, and give its folder "
            f"with --adapters{f' ({files.folder} lacks it)' if files.folder else ''}"
        )
    destination.mkdir(exist_ok=True)
    shutil.copyfile(files.folder / name, destination / name)


def _find_silence(given: str | None, exp_dir: Path, graph_dir: Path) -> tuple[int, ...]:
    if given is not None:
        return parse_phone_list(given, "--silence-phones")
    homes = [exp_dir.absolute().parents[level] for level in range(len(exp_dir.absolute().parents))]
    langs = [home / name for home in homes[:2] for name in ("lang", "data/lang")]
    for folder in [graph_dir, *(lang for lang in langs if _same_words(lang, graph_dir))]:
        if (path := folder / "phones" / "silence.csl").is_file():
            phones = parse_phone_list(read_text(path), str(path))
            log.info("silence phones %s, from %s", ":".join(map(str, phones)), path)
            return phones
    phones = _silence_by_topology(AcousticModel.read(exp_dir / "final.mdl"))
    if phones:
        log.info("silence phones %s, from the topology", ":".join(map(str, phones)))
    else:
        log.warning("the topology shows no silence phones; name them with --silence-phones")
    return phones


def _same_words(lang: Path, graph_dir: Path) -> bool:
    """A nearby lang directory counts only if it is the graph's own."""
    words = lang / "words.txt"
    return words.is_file() and words.read_bytes() == (graph_dir / "words.txt").read_bytes()


def _silence_by_topology(model: AcousticModel) -> tuple[int, ...]:
    """Kaldi gives silence an HMM of its own, with more arcs than that of speech."""
    topology = model.transitions.topology
    arcs = {p: sum(len(state.arcs) for state in topology.entry(p)) for p in topology.phones}
    usual = sorted(arcs.values())[len(arcs) // 2]
    return tuple(phone for phone, count in arcs.items() if count > usual)
