"""From recordings to a checked model directory, in one call."""

import logging
import os
import shlex
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any, TypeVar

from ivadapt.builder.card import CARD_FILE, credit, describe_data, describe_front_end, write_card
from ivadapt.builder.folds import plan_check
from ivadapt.builder.options import DEFAULT_ENCODER, NO_ENCODER, TrainingOptions
from ivadapt.builder.preparing import prepare
from ivadapt.builder.retraining import HEARD_FILE, audio_digests, read_heard, write_heard
from ivadapt.builder.rounds import (
    Round,
    check_round,
    compare_with,
    suspects_of,
    train_round,
    with_unlabelled,
)
from ivadapt.builder.settings import Layer
from ivadapt.builder.work_folder import work_folder
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.reading import Paths, read_corpora, read_unlabelled
from ivadapt.errors import IvadaptError
from ivadapt.evaluate.training_report import REPORT_FILES, TrainingReport, write_training_report
from ivadapt.grammar.grammars import GrammarCompiler
from ivadapt.grammar.pronouncing import Pronunciations
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.grammar.reading import read_grammar
from ivadapt.graph.stored_lexicon import StoredLexicon
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.overwriting import check_folder
from ivadapt.io.files.record import RECORD
from ivadapt.io.settings import build_options
from ivadapt.model.calibration import CONFIDENCE_FILE
from ivadapt.model.directory import GRAPH_FOLDER, OPTIONAL_PARTS, SETTINGS_FILE, ModelDirectory
from ivadapt.parallel.threads import one_blas_thread
from ivadapt.parallel.workers import Workers
from ivadapt.recognizer.api import Recognizer

log = logging.getLogger(__name__)

T = TypeVar("T")
Location = str | os.PathLike[str]

_WRITER = "train"
_STAGE_PACKAGES = (
    "tally",
    "train",
    "adapt",
    "graph",
    "model",
    "evaluate",
    "features.batch",
    "builder.tuning",
)
_MODEL_PARTS = (*OPTIONAL_PARTS, CARD_FILE, HEARD_FILE)


def train_model(
    corpus: Paths,
    model_dir: Location,
    *,
    encoder: Location | None = DEFAULT_ENCODER,
    report: Location | None = None,
    grammar: Location | None = None,
    language: str | None = None,
    sample_rate: int | None = None,
    config: Paths | None = None,
    nj: int = 1,
    unlabelled: Paths | None = None,
    compare: Location | None = None,
    work: Location | None = None,
    **layout: Any,
) -> Recognizer:
    """Train a recogniser on one corpus or several, write it to `model_dir`, and return it.

    The keywords are the options of `ivadapt train`. `encoder=None` trains on MFCC. `layout` takes
    `lexicon`, `lm`, and the others that say how a corpus is laid out, such as `pattern`.
    """
    own: dict[str, Any] = {"encoder": encoder or NO_ENCODER, "report": report, "grammar": grammar}
    own |= {"language": language, "compare": compare, "work": work}
    options = _options(TrainingOptions, {**own, "sample_rate": sample_rate})
    files = [config] if isinstance(config, str | os.PathLike) else list(config or ())
    with Workers(nj) as workers:
        layout_options = _options(LayoutOptions, layout)
        build_model(
            corpus, Path(model_dir), options, layout_options, files, unlabelled or (), workers
        )
    return Recognizer(model_dir)


def build_model(
    corpora: Paths,
    model_dir: Path,
    options: TrainingOptions,
    layout: LayoutOptions,
    config: Sequence[Location],
    unlabelled: Paths,
    workers: Workers,
) -> list[str]:
    """Write the model directory and its report, and return a summary for the terminal."""
    home = Path(os.path.abspath(model_dir))
    beside = (model_dir if model_dir.name not in ("", "..") else home).with_name(
        f"{home.name}-report"
    )
    report_dir = Path(options.report or beside)
    _check_request(model_dir, report_dir, options, layout)
    layers = [Layer.read(Path(path)) for path in config]
    with one_blas_thread(), work_folder(model_dir, options.work) as work:
        corpus = read_corpora(corpora, layout)
        extra = {u.key: u for u in [*corpus.unlabelled, *read_unlabelled(unlabelled)]}
        log.info("training on %s", describe_data(corpus.training))
        with _only_progress():
            digests = audio_digests([*corpus.utterances, *extra.values()], workers)
            labelled = {digests.get(utterance.key) for utterance in corpus.utterances}
            corpus.unlabelled = [u for u in extra.values() if digests.get(u.key) not in labelled]
            plan = plan_check(corpus)
            stages, folder = prepare(corpus, plan, options, layers, digests, work, workers)
            result = check_round(train_round(stages, corpus.training, plan, folder / "labelled"))
            remarks = []
            if corpus.unlabelled:
                result, remark = with_unlabelled(result, corpus.unlabelled, folder / "more")
                remarks.append(remark)
            if options.compare:
                remarks.append(compare_with(result, Path(options.compare), corpus, digests, folder))
            findings = _findings(result, corpus, model_dir, remarks)
            with atomic_directory(model_dir, _MODEL_PARTS, _WRITER) as staged:
                _write_model(result, options.grammar, staged)
                write_heard(staged, (digests[u.key] for u in result.training if u.key in digests))
                write_card(staged, corpus, stages.store.features, findings, remarks)
                with atomic_directory(report_dir, REPORT_FILES, _WRITER) as report_folder:
                    summary = write_training_report(report_folder, findings)
    report_line = f"The report is {report_dir / REPORT_FILES[0]}. To use the model:"
    return [*summary, *remarks, report_line, *findings.commands]


def _options(cls: type[T], values: Mapping[str, Any]) -> T:
    plain = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in values.items()}
    return build_options(cls, plain, "train_model")


def _check_request(
    model_dir: Path, report_dir: Path, options: TrainingOptions, layout: LayoutOptions
) -> None:
    """Refuse now what would otherwise fail, or do harm, once the training is done."""
    if options.grammar and layout.lm:
        raise IvadaptError("give --grammar or --lm, but not both")
    for folder, owned in ((model_dir, _MODEL_PARTS), (report_dir, REPORT_FILES)):
        if folder.exists() and not folder.is_dir():
            raise IvadaptError(f"{folder}: is a file; give a folder")
        check_folder(folder, owned, _WRITER)
    places = {"MODEL_DIR": model_dir, "--report": report_dir, "--work": options.work}
    for (first, inner), (second, outer) in permutations(places.items(), 2):
        if inner and outer and Path(inner).resolve().is_relative_to(Path(outer).resolve()):
            raise IvadaptError(f"{inner}: {first} lies within {second}; give each its own folder")
    Language.named(options.language)
    if options.grammar:
        read_grammar(options.grammar)
    if options.compare:
        if Path(options.compare).resolve() == model_dir.resolve():
            raise IvadaptError(
                f"{model_dir}: is the model to compare with, and would be lost even if it is the "
                "better; give the new model another folder"
            )
        ModelDirectory.read(options.compare)
        read_heard(Path(options.compare))


@contextmanager
def _only_progress() -> Iterator[None]:
    """Hush the stages' own logs, which would name files of the work folder many times over."""
    quiet = [] if log.isEnabledFor(logging.DEBUG) else _STAGE_PACKAGES
    loggers = [logging.getLogger(f"ivadapt.{name}") for name in quiet]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _findings(
    result: Round, corpus: Corpus, model_dir: Path, remarks: Sequence[str]
) -> TrainingReport:
    check, quoted = result.check, shlex.quote(str(model_dir))
    features = result.stages.store.features
    return TrainingReport(
        title=Path(os.path.abspath(model_dir)).name,
        choice=check.choice,
        held_out=result.plan.kind,
        clean=check.clean,
        conditions={"line": check.line},
        transcripts={u.key: u.words for u in corpus.training},
        utt2spk={u.key: u.speaker for u in corpus.training},
        lexicon=StoredLexicon.read(result.final.directory.graph_folder).lexicon,
        candidates=check.candidates,
        suspects=suspects_of(result, corpus.training),
        notes=[*remarks, *credit(corpus).splitlines(), describe_front_end(features)],
        commands=[
            f"ivadapt transcribe --model {quoted} recording.wav",
            f"ivadapt serve --model {quoted}",
        ],
    )


def _write_model(result: Round, grammar: str | None, folder: Path) -> None:
    """The final model, with what its check found, and the graph of any grammar."""
    directory, check = result.final.directory, result.check
    skipped = shutil.ignore_patterns(RECORD, *[GRAPH_FOLDER] * bool(grammar))
    shutil.copytree(directory.path, folder, ignore=skipped, dirs_exist_ok=True)
    directory.front_end.write(folder)
    if grammar:
        GrammarCompiler(directory).write(
            folder / GRAPH_FOLDER, read_grammar(grammar), Pronunciations.of(None)
        )
    settings = replace(directory.settings, search=check.search, default_system=check.choice.name)
    settings.write(folder / SETTINGS_FILE)
    check.calibration.write(folder / CONFIDENCE_FILE)
    ModelDirectory.read(folder).system()
