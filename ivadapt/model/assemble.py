"""Making a model directory from an experiment, ours or Kaldi's, and its graph."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.options import parse_phone_list
from ivadapt.errors import IvadaptError
from ivadapt.features.front_end import TRANSFORM_FILE, FrontEnd
from ivadapt.graph.lang import Lang
from ivadapt.graph.make_graph import read_model_for
from ivadapt.graph.stored_lexicon import StoredLexicon
from ivadapt.graph.trained_phones import TrainedPhones
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.record import check_undamaged
from ivadapt.io.text import read_text
from ivadapt.model.directory import (
    ADAPTER_FOLDER,
    GRAPH_FOLDER,
    OPTIONAL_PARTS,
    PREFERRED_SYSTEM,
    SETTINGS_FILE,
    ModelDirectory,
    ModelSettings,
    copy_parts,
)
from ivadapt.model.systems import UNADAPTED, parse_systems
from ivadapt.search.decoder import Decoder
from ivadapt.search.options import SearchOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SystemFiles:
    """A `systems:` section, where it was written, and the folder that holds its adapter files.

    `inherited` holds those of the systems that came with the model, which are `inherited_names`.
    """

    definitions: Mapping[str, Any] = field(default_factory=dict)
    source: str = "--config"
    folder: Path | None = None
    default: str | None = None
    inherited: Path | None = None
    inherited_names: frozenset[str] = frozenset()

    def over(self, definitions: Mapping[str, Any], folder: Path, default: str) -> "SystemFiles":
        """Add a model's own systems. Ours replace those of the same name; a null removes one."""
        merged = {**definitions, **self.definitions}
        stays = default in parse_systems(merged, self.source)
        stays &= not self.definitions.get(PREFERRED_SYSTEM)
        chosen = self.default or (default if stays else None)
        names = frozenset(definitions.keys() - self.definitions.keys())
        return replace(
            self, definitions=merged, default=chosen, inherited=folder, inherited_names=names
        )


def assemble_model(
    exp_dir: Path,
    graph_dir: Path,
    model_dir: Path,
    front_end: FrontEnd,
    search: SearchOptions,
    files: SystemFiles,
    silence_phones: str | None = None,
    lang_dir: Path | None = None,
    model_file: str = "final.mdl",
    earlier: ModelSettings | None = None,
    writer: str = "",
) -> None:
    """Write `model_dir`, once every part has been shown to fit the others.

    `model_file` is the file of `exp_dir` that holds the unadapted model, and `earlier` the
    settings of a model that is made again. `writer` is as for `atomic_directory`.
    """
    systems = parse_systems(files.definitions, files.source)
    default = files.default or (PREFERRED_SYSTEM if PREFERRED_SYSTEM in systems else UNADAPTED)
    if default not in systems:
        raise IvadaptError(f"there is no system {default!r}; choose from {', '.join(systems)}")
    adapters = {step.options.adapter for system in systems.values() for step in system.steps}
    with atomic_directory(model_dir, (*OPTIONAL_PARTS, "phones.txt"), writer) as folder:
        copy_parts(exp_dir, graph_dir, folder)
        shutil.copyfile(exp_dir / model_file, folder / "final.mdl")
        if phones := _trained_phones(exp_dir, graph_dir):
            shutil.copyfile(phones.path, folder / "phones.txt")
        if lexicon := _find_lexicon(lang_dir, exp_dir, graph_dir):
            lexicon.write(folder / GRAPH_FOLDER)
        check_undamaged(exp_dir / TRANSFORM_FILE)
        front_end.write(folder)
        for name in sorted(filter(None, adapters)):
            _copy_adapter(name, files, folder / ADAPTER_FOLDER)
        if earlier:
            settings = replace(
                earlier, search=search, definitions=files.definitions, default_system=default
            )
        else:
            silence = _find_silence(silence_phones, exp_dir, graph_dir)
            settings = ModelSettings(silence, search, files.definitions, default)
        settings.write(folder / SETTINGS_FILE)
        try:
            directory = ModelDirectory.read(folder)
            Decoder(directory.graph.fst, directory.model, search, directory.graph.name)
            for name in systems:
                if name in files.inherited_names:
                    directory.system(name)
                else:
                    directory.check_system(name, files.source)
        except IvadaptError as error:  # name the user's files, not our unfinished copies
            message = str(error).replace(str(folder / GRAPH_FOLDER), str(graph_dir))
            message = message.replace(
                str(folder / ADAPTER_FOLDER), str(files.folder or files.inherited)
            )
            raise IvadaptError(message.replace(str(folder), str(exp_dir))) from error


def earlier_settings(exp_dir: Path) -> ModelSettings | None:
    """What a model that is made again inherits."""
    path = exp_dir / SETTINGS_FILE
    return ModelSettings.read(path) if path.is_file() else None


def _trained_phones(exp_dir: Path, graph_dir: Path) -> TrainedPhones | None:
    trained, graphs = TrainedPhones.find(exp_dir), TrainedPhones.find(graph_dir)
    if trained and graphs:
        trained.check(graphs, "build the graph again with `ivadapt make-graph`")
    return trained or graphs


def _copy_adapter(name: str, files: SystemFiles, destination: Path) -> None:
    places = [folder / name for folder in (files.folder, files.inherited) if folder]
    if not (found := [path for path in places if path.is_file()]):
        raise IvadaptError(
            f"{files.source}: a system needs the adapter {name}; train it, and give its folder "
            f"with --adapters{f' ({files.folder} lacks it)' if files.folder else ''}"
        )
    check_undamaged(found[0])
    destination.mkdir(exist_ok=True)
    shutil.copyfile(found[0], destination / name)


def _find_silence(given: str | None, exp_dir: Path, graph_dir: Path) -> tuple[int, ...]:
    if given is not None:
        return parse_phone_list(given, "--silence-phones")
    for folder in [exp_dir, graph_dir, *_langs_nearby(exp_dir, graph_dir)]:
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


def _langs_nearby(exp_dir: Path, graph_dir: Path) -> list[Path]:
    """A lang directory counts only if it is the graph's own."""
    langs = [
        home / name for home in exp_dir.absolute().parents[:2] for name in ("lang", "data/lang")
    ]
    words = (graph_dir / "words.txt").read_bytes()
    return [
        lang
        for lang in langs
        if (path := lang / "words.txt").is_file() and path.read_bytes() == words
    ]


def _find_lexicon(lang_dir: Path | None, exp_dir: Path, graph_dir: Path) -> StoredLexicon | None:
    """Without one, the model can use only the graph that it comes with."""
    if lang_dir is None and StoredLexicon.is_in(graph_dir):
        return StoredLexicon.read(graph_dir)
    if lang_dir is None:
        whole = (lang for lang in _langs_nearby(exp_dir, graph_dir) if (lang / "L.fst").is_file())
        return next((StoredLexicon.of_lang(Lang.read(lang)) for lang in whole), None)
    lang = Lang.read(lang_dir)
    read_model_for(exp_dir, lang, graph_dir)
    if (lexicon := StoredLexicon.of_lang(lang)) is None:
        raise IvadaptError(
            f"{lang_dir}: has no phones/align_lexicon.txt; run `ivadapt prepare-lang` again"
        )
    return lexicon


def _silence_by_topology(model: AcousticModel) -> tuple[int, ...]:
    """Kaldi gives silence an HMM of its own, with more arcs than that of speech."""
    topology = model.transitions.topology
    arcs = {p: sum(len(state.arcs) for state in topology.entry(p)) for p in topology.phones}
    usual = sorted(arcs.values())[len(arcs) // 2]
    return tuple(phone for phone, count in arcs.items() if count > usual)
