"""Recognising a set at every point of a sweep, and the table of their errors."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ivadapt.builder.comparison import run_systems
from ivadapt.errors import IvadaptError
from ivadapt.evaluate.choosing import Candidate, Choice, choose_system, search_cost
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.printing import FORCED_CHOICE, aligned, format_p, tab_separated
from ivadapt.evaluate.scores import Comparison, score_transcripts
from ivadapt.evaluate.work_folder import SystemResult, read_run
from ivadapt.io.files.outputs import write_text
from ivadapt.io.text import read_text, read_transcripts
from ivadapt.model.assemble import SystemFiles, assemble_model
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import UNADAPTED, parse_step
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import Batch
from ivadapt.workflow import stamps
from ivadapt.workflow.sweep.figure import draw_sweep
from ivadapt.workflow.sweep.grid import Point, base_step, make_points, read_axes
from ivadapt.workflow.sweep.training import Commands, Trainer

log = logging.getLogger(__name__)

_MARK = ".sweep"
_OUTPUTS = ("sweep.tsv", "sweep.svg", "sweep.pdf", "sweep.png", "adapters", "hyp", "model")


def sweep(
    work: Path,
    out: Path,
    method: str,
    varied: Sequence[str],
    data_set: str,
    systems: Mapping[str, Any],
    commands: Commands,
    workers: Workers,
) -> list[str]:
    """Write sweep.tsv and its figure into `out`, and return the lines to print."""
    axes, base, model = read_axes(varied), base_step(method, systems), _model_of(work)
    sets = [name for name in dict.fromkeys(["dev", data_set]) if (work / "data" / name).is_dir()]
    if data_set not in sets:
        remedy = "--set test scores that, and chooses nothing" if data_set == "dev" else "use dev"
        raise IvadaptError(f"{work}: has no {data_set} set; {remedy}")
    code = stamps.code_stamp(stamps.WHOLE_PACKAGE)
    with _claimed(out):
        trained_on = _contents(work / "exp/tri2", work / "exp/mono")
        points = make_points(
            base, axes, Trainer(work, out / "adapters", commands, code + trained_on)
        )
        results = {name: _recognize(work, model, name, out, points, code, workers) for name in sets}
        choice = _choose(points, results["dev"]) if "dev" in results else None
        rows = _rows(data_set, points, results[data_set], choice)
        write_text(out / "sweep.tsv", tab_separated(rows, text_columns=0))
        about = work / "data/about.txt"
        credit = read_text(about).splitlines() if about.is_file() else []
        draw_sweep(out / "sweep", f"{method} on {data_set}", axes, results[data_set], credit)
    lines = [*credit, *aligned(rows, text_columns=len(axes) + 1), FORCED_CHOICE]
    lines += [f"On dev, the choice is {choice.name}: {choice.reason}."] if choice else []
    return [*lines, f"The table is {out}/sweep.tsv, and the figure sweep.svg, .pdf and .png"]


def _model_of(work: Path) -> Path:
    """The model directory with the recipe's tuned search, which exists after its fourth stage."""
    for model in (work / "model", work / "exp/unadapted"):
        if (model / "model.yaml").is_file():
            return model
    raise IvadaptError(f"{work}: holds no model; name the work folder of a finished recipe")


@contextmanager
def _claimed(out: Path) -> Iterator[None]:
    """Hold the folder, which must be an earlier sweep's or have none of a sweep's names."""
    taken = [name for name in _OUTPUTS if (out / name).exists()]
    if taken and not (out / _MARK).is_dir():
        raise IvadaptError(
            f"{out / taken[0]}: was not written by sweep; give a new or empty folder"
        )
    (out / _MARK).mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(out / _MARK / "lock", timeout=0):
            yield
    except Timeout:
        raise IvadaptError(f"{out}: another sweep is writing it; wait for that one") from None


def _contents(*paths: Path) -> str:
    files = (Path(file) for path in paths for file in stamps.visible_files(path))
    return stamps.digest([(file.name, stamps.checksum(file)) for file in files])


def _recognize(
    work: Path,
    model: Path,
    data_set: str,
    out: Path,
    points: list[Point],
    code: str,
    workers: Workers,
) -> list[SystemResult]:
    """The results of `si` and of each point. Those that an earlier run left are not made again."""
    data, own = work / "data" / data_set, work / "exp/adapters"
    audio = stamps.audio_stamp([data / "wav.scp"])
    hyp = out / "hyp" / f"{data_set}-{stamps.digest([code, _contents(model, data), audio])}"
    names = [
        f"{step['method']}-{stamps.digest([step, _contents(own / step.get('adapter', '-'))])}"
        for _, step in points
    ]
    if pending := [name for name in (UNADAPTED, *names) if not (hyp / f"{name}.txt").exists()]:
        log.info("%s: %d systems to recognise", data, len(pending))
        steps = {name: point.step for name, point in zip(names, points, strict=True)}
        files = SystemFiles(steps, "--vary", out / "adapters", inherited=own)
        source = ModelDirectory.read(model)
        parts = (model, source.graph_folder, out / "model", source.front_end)
        assemble_model(*parts, source.settings.search, files, earlier=source.settings)
        directory = ModelDirectory.read(out / "model")
        pipeline = Pipeline.of(directory, timed=False)
        run_systems(directory, pipeline, pending, Batch.of_data(data), hyp, workers)
    references, options = read_transcripts(data / "text"), ScoreOptions(mode="all")
    scores = {
        name: score_transcripts(references, read_transcripts(hyp / f"{name}.txt"), options)
        for name in (UNADAPTED, *names)
    }
    return [
        SystemResult(name, scores[name], read_run(hyp / f"{name}.json"), scores[UNADAPTED])
        for name in (UNADAPTED, *names)
    ]


def _choose(points: list[Point], results: list[SystemResult]) -> Choice:
    candidates = [Candidate(UNADAPTED, results[0].scores, 1.0)]
    for point, result in zip(points, results[1:], strict=True):
        cost = search_cost([parse_step(point.step, point.label).options])
        candidates.append(Candidate(point.label, result.scores, cost))
    return choose_system(candidates)


def _rows(
    data_set: str, points: list[Point], results: list[SystemResult], choice: Choice | None
) -> list[list[str]]:
    columns = "set words errors wer wer_low wer_high si_wer gain p cpu_seconds chosen system"
    rows, unadapted = [[*points[0].values, *columns.split()]], results[0].scores
    for point, result in zip(points, results[1:], strict=True):
        total, comparison = result.scores.total, Comparison(unadapted, result.scores)
        rates = (total.rate, *result.scores.interval, unadapted.total.rate, comparison.gain)
        rows.append(
            [
                *(*point.values.values(), data_set, str(total.words), str(total.errors)),
                *(f"{rate:.2f}" for rate in rates),
                *(format_p(comparison.p), f"{result.run.cpu_seconds:.2f}"),
                *(str(int(bool(choice and choice.name == point.label))), result.name),
            ]
        )
    return rows
