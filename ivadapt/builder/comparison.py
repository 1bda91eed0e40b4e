"""A model's systems side by side on one data set: their words, and what each cost."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ivadapt.arrays import Floats
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import TableWriter
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import System
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.transcript import ctm_lines, text_line
from ivadapt.recognizer.batch import Batch, Outcome, Result, recognize_batch, warm_up
from ivadapt.recognizer.transcribe import OutcomeLog

log = logging.getLogger(__name__)

RUN_VERSION = 1


def run_systems(
    directory: ModelDirectory,
    pipeline: Pipeline,
    names: Sequence[str],
    batch: Batch,
    hyp_dir: Path,
    workers: Workers,
    params_of: Sequence[str] = (),
    best_paths: Path | None = None,
) -> None:
    """Write SYSTEM.txt and SYSTEM.json, with SYSTEM.ctm if the pipeline times its words.

    The systems in `params_of` also leave their last step's parameters, in SYSTEM.params.ark.
    The folder `best_paths` gets another SYSTEM.txt, with the words of the best path.
    """
    systems = [directory.system(name) for name in names]
    controls = [system for system in systems if system.swapped]
    needed = [*(s.swapped or s.name for s in systems), *params_of]
    plain = [directory.system(name) for name in dict.fromkeys(needed)]
    kept = frozenset([*params_of, *(str(control.swapped) for control in controls)])
    warm_up(pipeline, plain, batch.items)  # fills the kernel cache before the workers all try to
    results = list(recognize_batch(pipeline, plain, batch, workers, kept, warm=True))
    outcome_log = OutcomeLog()
    for result in results:
        outcome_log.record(
            result.key, next((o for o in result.outcomes if o.fault), result.outcomes[0])
        )
    outcome_log.finish(str(hyp_dir))
    durations = {result.key: round(result.seconds, 3) for result in results}
    outcomes = {system.name: _column(results, number) for number, system in enumerate(plain)}
    hyp_dir.mkdir(parents=True, exist_ok=True)
    for control in controls:
        own = outcomes[str(control.swapped)]
        outcomes[control.name] = _run_control(pipeline, control, own, batch, workers)
    for system in systems:
        if system.name in outcomes:
            _write(
                hyp_dir, system, outcomes[system.name], durations, batch, bool(pipeline.answerer)
            )
    if best_paths:
        best_paths.mkdir(parents=True, exist_ok=True)
        for name in {system.name for system in systems if outcomes.get(system.name)}:
            lines = (" ".join([key, *one.best_path]) + "\n" for key, one in outcomes[name].items())
            write_text(best_paths / f"{name}.txt", "".join(lines))
    for name in params_of:
        with TableWriter(f"ark:{hyp_dir / name}.params.ark", MATRIX) as writer:
            for key, outcome in outcomes[name].items():
                for params in outcome.params[-1:]:
                    writer.write(key, params)


def _column(results: Sequence[Result], number: int) -> dict[str, Outcome]:
    return {result.key: result.outcomes[number] for result in results}


def _run_control(
    pipeline: Pipeline, control: System, own: Mapping[str, Outcome], batch: Batch, workers: Workers
) -> dict[str, Outcome]:
    """Give each utterance the parameters of one by the speaker half the list away.

    It is charged what the real system cost, since its estimate was made there.
    """
    donors: list[list[tuple[Floats, ...]]] = [
        [own[item.key].params for item in items if own[item.key].params]
        for items in batch.by_speaker()
    ]
    if sum(map(bool, donors)) < 2:
        log.warning("%s: left out, since it needs two speakers or more", control.name)
        return {}
    items = []
    for number, group in enumerate(batch.by_speaker()):
        later = ((number + len(donors) // 2 + step) % len(donors) for step in range(len(donors)))
        donor = next(donors[other] for other in later if other != number and donors[other])
        items += [item._replace(given=donor[n % len(donor)]) for n, item in enumerate(group)]
    results = recognize_batch(pipeline, [control], replace(batch, items=items), workers)
    swapped = _column(list(results), 0)
    return {
        key: outcome._replace(transcript=swapped[key].transcript, best_path=swapped[key].best_path)
        for key, outcome in own.items()
    }


def _write(
    hyp_dir: Path,
    system: System,
    outcomes: Mapping[str, Outcome],
    durations: Mapping[str, float],
    batch: Batch,
    with_ctm: bool,
) -> None:
    if not outcomes:
        return
    run = {
        "version": RUN_VERSION,
        "unit": system.unit,
        "cpu_seconds": sum(outcome.cpu_seconds for outcome in outcomes.values()),
        "estimate_seconds": sum(outcome.estimate_seconds for outcome in outcomes.values()),
        "audio_seconds": sum(durations.values()),
        "fallbacks": sum(outcome.fell_back for outcome in outcomes.values()),
        "durations": durations,
    }
    write_text(hyp_dir / f"{system.name}.json", json.dumps(run, ensure_ascii=False) + "\n")
    transcripts = {key: outcome.transcript for key, outcome in outcomes.items()}
    if with_ctm:
        lines = (ctm_lines(batch.place(key), words) for key, words in transcripts.items())
        write_text(hyp_dir / f"{system.name}.ctm", "".join(lines))
    write_text(
        hyp_dir / f"{system.name}.txt", "".join(map(text_line, transcripts, transcripts.values()))
    )
