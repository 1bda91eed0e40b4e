"""A small model directory for deployment, with one system and one graph."""

import logging
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.builder.card import CARD_FILE
from ivadapt.builder.retraining import HEARD_FILE
from ivadapt.errors import IvadaptError
from ivadapt.grammar.grammars import GrammarCompiler
from ivadapt.grammar.pronouncing import Pronunciations, report_guesses
from ivadapt.graph.arpa import read_arpa
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.grammar.reading import read_grammar
from ivadapt.graph.ngram_fst import ngram_fst
from ivadapt.io.bundle import read_bundle, write_bundle
from ivadapt.io.files.directories import atomic_directory
from ivadapt.model.calibration import CONFIDENCE_FILE
from ivadapt.model.directory import (
    ADAPTER_FOLDER,
    GRAPH_FOLDER,
    OPTIONAL_PARTS,
    SETTINGS_FILE,
    ModelDirectory,
)
from ivadapt.model.systems import System

log = logging.getLogger(__name__)

_LARGE_ARRAY = 10_000


def export_model(
    directory: ModelDirectory,
    out_dir: Path,
    system: System,
    grammar: str | None = None,
    arpa: str | None = None,
    lexicon: str | None = None,
    compress: bool = True,
    language: str | None = None,
    drop_unknown: bool = False,
) -> None:
    """With neither `grammar` nor `arpa`, the model's own graph is kept."""
    system.check_is_not_control()
    if directory.path.resolve().is_relative_to(out_dir.resolve()):
        raise IvadaptError(f"{out_dir}: holds the model itself; give another folder for the output")
    definition = directory.settings.definitions.get(system.name, {"method": system.name})
    definitions = {system.name: definition} if system.steps else {}
    settings = replace(directory.settings, definitions=definitions, default_system=system.name)
    compiler = GrammarCompiler(directory, Language.named(language) if language else None)
    given = Pronunciations.of(lexicon)
    with atomic_directory(out_dir, OPTIONAL_PARTS) as folder:
        graph = folder / GRAPH_FOLDER
        if grammar:
            compiler.write(graph, read_grammar(grammar), given)
        elif arpa:
            _write_ngram_graph(compiler, graph, arpa, given, drop_unknown)
        else:
            shutil.copytree(directory.graph_folder, graph, copy_function=shutil.copyfile)
            if language:
                compiler.graphs.stored.write(graph)
        for name in ("tree", CONFIDENCE_FILE, CARD_FILE, HEARD_FILE):
            if (directory.path / name).is_file():
                shutil.copyfile(directory.path / name, folder / name)
        directory.front_end.write(folder)
        directory.model.write(folder / "final.mdl", compress=compress)
        settings.write(folder / SETTINGS_FILE)
        exported = ModelDirectory.read(folder)
        _write_adapters(directory, exported, system, compress)
        exported.system(system.name)
        size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    log.info("%s: %.1f MB, with the system %s", out_dir, size / 1e6, system.name)


def _write_ngram_graph(
    compiler: GrammarCompiler, folder: Path, arpa: str, given: Pronunciations, drop_unknown: bool
) -> None:
    model = read_arpa(arpa)
    origins = dict.fromkeys(model.words, arpa)
    lexicon, guesses = compiler.pronouncer.pronounce(origins, given, all_needed=False)
    report_guesses(guesses, arpa)
    added = {word: lexicon[word] for word in lexicon if given.find(word)}
    make = partial(ngram_fst, model, source=arpa, drop_unknown=drop_unknown)
    compiler.graphs.write(folder, make, arpa, lexicon, added)


def _write_adapters(
    directory: ModelDirectory, exported: ModelDirectory, system: System, compress: bool
) -> None:
    """Compression changes the Gaussians' fingerprints, so each file is given the new one."""
    for number, step in enumerate(system.steps, 1):
        if name := step.options.adapter:
            bundle = read_bundle(directory.path / ADAPTER_FOLDER / name)
            arrays = {key: bundle.array(key) for key in bundle.keys()}  # noqa: SIM118
            fingerprint = exported.model_under(system.steps[:number]).gmm.fingerprint
            (folder := exported.path / ADAPTER_FOLDER).mkdir(exist_ok=True)
            large = [key for key in arrays if compress and _may_round(key, arrays[key])]
            write_bundle(folder / name, bundle.kind, bundle.version, fingerprint, arrays, large)


def _may_round(name: str, array: Floats) -> bool:
    """Mixture weights span too many orders of magnitude for even steps."""
    return array.dtype == np.float32 and array.size >= _LARGE_ARRAY and "weights" not in name
