"""Which stages of a recipe must run, and why."""

import logging
import os
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.workflow import attempt, edits, folder, stamps
from ivadapt.workflow.inputs import ALL_SETTINGS, Invocation, StageHeader
from ivadapt.workflow.ledger import Ledger, Stage

log = logging.getLogger(__name__)

_NOT_RUN = "it has not run here"


def start_run(work: Path, invocation: Invocation) -> None:
    """Begin a run, after tidying what a killed one left."""
    if Ledger.exists(work):
        attempt.close(Ledger.read(work), finished=False, was_killed=True)
    Ledger.start(work, invocation)


def open_stage(ledger: Ledger, header: StageHeader) -> bool:
    """End the running stage and reach the next. True if it must run."""
    attempt.close(ledger, finished=True)
    for dropped in _find_record(ledger, header):
        _drop(ledger, dropped)
    inputs = _inputs(ledger, header)
    change = _change(ledger, inputs)
    must_run = _must_run(ledger, header.number, change)
    interrupted = ledger.attempt
    is_own = interrupted is not None and interrupted.title == header.title
    stage = Stage(header.number, header.title, inputs)
    if interrupted and (must_run or is_own):
        is_forced = ledger.invocation.first_stage is not None
        if must_run and is_own and not is_forced and not _difference(ledger, interrupted, inputs):
            stage, change = interrupted, "resumed"  # with its files, such as a checkpoint
        else:
            attempt.discard(ledger, interrupted.outputs)
        ledger.attempt = None
    if must_run:
        remark = {None: "", _NOT_RUN: "", "resumed": " (resumed)"}.get(
            change, f" (again: {change})"
        )
        log.info("== Stage %d: %s%s", header.number, header.title, remark)
        attempt.begin(ledger, stage, is_declared=header.reads is not None)
        if change != "resumed":
            _remove_logs(ledger, header.number)
    else:
        state = "kept" if change else "up to date"
        log.info("== Stage %d: %s (%s)", header.number, header.title, state)
        ledger.position += 1
        ledger.write()
    return must_run


def plan_stage(ledger: Ledger, header: StageHeader) -> str:
    """What `open_stage` would do, as a line for --dry-run."""
    _find_record(ledger, header)
    change = _change(ledger, _inputs(ledger, header))
    if _must_run(ledger, header.number, change):
        verdict = f"would run: {change or '--stage asks for it'}"
    elif sources := _planned_sources(ledger, header):
        verdict = f"would run if the results of stage {' or '.join(sources)} change"
    else:
        verdict = "kept" if change else "up to date"
    if verdict.startswith("would run"):
        ledger.planned.append(ledger.position)
        try:
            edited = ledger.edited(ledger.stages[ledger.position].outputs)
            edits.check(ledger.work, header.number, edited)
        except IvadaptError as error:
            verdict += f"; it would stop at {error}"
    ledger.position += 1
    ledger.write()
    return f"Stage {header.number}: {header.title} ({verdict})"


def end_run(ledger: Ledger, is_complete: bool) -> None:
    """End the run. If it is complete, drop the stages that the script no longer has."""
    attempt.close(ledger, finished=True)
    if is_complete:
        check_first_stage(ledger)
        while len(ledger.stages) > ledger.position:
            _drop(ledger, ledger.stages.pop())
        attempt.discard(ledger, ledger.leftovers, is_last=True)
        ledger.leftovers = {}
    ledger.write()


def check_first_stage(ledger: Ledger) -> None:
    """At the end of the script, refuse a --stage that named none of its stages."""
    first = ledger.invocation.first_stage
    last = max((stage.number for stage in ledger.stages[: ledger.position]), default=0)
    if first is not None and first > last:
        raise IvadaptError(f"--stage {first}: the last stage of this recipe is {last}")


def _find_record(ledger: Ledger, header: StageHeader) -> list[Stage]:
    """Bring the stage's record, or a new one, to the position. Returns those that it displaces."""
    position, script = ledger.position, ledger.invocation.recipe.text
    left = ledger.stages[position:]
    matches = [n for n, stage in enumerate(left) if stage.title == header.title] or [
        n
        for n, stage in enumerate(left)
        if stage.number == header.number and not (stage.title and f'"{stage.title}"' in script)
    ]
    if not matches:
        ledger.stages.insert(position, Stage(header.number, header.title))
        return []
    del ledger.stages[position : position + matches[0]]
    ledger.stages[position].number, ledger.stages[position].title = header.number, header.title
    return left[: matches[0]]


def _drop(ledger: Ledger, stage: Stage) -> None:
    attempt.discard(ledger, stage.outputs)
    if all(other.number != stage.number for other in ledger.stages):
        _remove_logs(ledger, stage.number)


def _remove_logs(ledger: Ledger, number: int) -> None:
    for path in (ledger.work / "log").glob(f"{number}-*.log"):
        path.unlink()


def _inputs(ledger: Ledger, header: StageHeader) -> dict[str, str]:
    """The stamps of all that the stage is about to read."""
    inputs = ledger.invocation.stage_inputs(ledger.work, header)
    for name in ledger.edited(ledger.stages[ledger.position].outputs):
        if edits.is_source(name):  # the stage's later commands may read it
            inputs[name] = str(ledger.checksum(name))
    if header.reads is not None:
        return inputs | dict(_path_stamp(ledger, path) for path in header.reads)
    for stage in ledger.stages[: ledger.position]:
        changes = [(name, ledger.checksum(name)) for name in ledger.edited(stage.outputs)]
        inputs[f"stage {stage.number}"] = stamps.digest([stage.token, changes])
    return inputs


def _inside(ledger: Ledger, path: str) -> str | None:
    """A declared path as a name in the work folder, or None if it lies elsewhere."""
    full = Path(os.path.normpath(ledger.work / path))
    work = os.path.normpath(ledger.work)
    return str(full.relative_to(work)) if full.is_relative_to(work) else None


def _path_stamp(ledger: Ledger, path: str) -> tuple[str, str]:
    """A name and a stamp for a declared path, without what this stage and later ones put there.

    Files count by their contents, so a stage that writes the same again disturbs no other.
    """
    if (name := _inside(ledger, path)) is None:
        return path, stamps.value_stamp(path, ledger.work)
    stages = [*ledger.stages[ledger.position :], *filter(None, [ledger.attempt])]
    later = set(ledger.leftovers).union(*(stage.outputs for stage in stages))
    paths = stamps.visible_files(ledger.work / name) if path else ()
    names = sorted({os.path.relpath(path, ledger.work) for path in paths} - later)
    contents = [(name, ledger.checksum(name)) for name in names]
    return name, stamps.digest([contents, attempt.audio_stamp(ledger, names)])


def _change(ledger: Ledger, inputs: dict[str, str]) -> str | None:
    """Why the stage at the position is out of date, or None if it is not."""
    stage = ledger.stages[ledger.position]
    if not stage.finished:
        return "it was interrupted" if stage.outputs else _NOT_RUN
    if not stage.token:
        return "the code of ivadapt changed"
    if difference := _difference(ledger, stage, inputs):
        return difference
    for name in stage.outputs:
        if not (stamps.is_hidden(name) or (ledger.work / name).exists()):
            return f"{name} is gone"
    for name in ledger.edited(stage.outputs):
        if edits.is_remade(ledger.work, name) and not folder.is_result(name):
            return f"{name} changed"
    for name, written in stage.amended.items():
        if ledger.checksum(name) != written and not stamps.is_hidden(name):
            return f"{name} changed"
    return (
        None if attempt.audio_stamp(ledger, stage.outputs) == stage.audio else "the audio changed"
    )


def _difference(ledger: Ledger, stage: Stage, inputs: dict[str, str]) -> str | None:
    """The first input that is not as it was when `stage` ran."""
    for name in inputs | stage.inputs:
        if inputs.get(name) != stage.inputs.get(name):
            return f"{name} changed"
    for name, used in stage.settings.items():
        if ledger.invocation.settings_stamp(name, ledger.work) != used:
            return f"the settings{'' if name == ALL_SETTINGS else f' of {name}'} changed"
    if any(stamps.code_stamp(pattern) != used for pattern, used in stage.code.items()):
        return "the code of ivadapt changed"
    return None


def _must_run(ledger: Ledger, number: int, change: str | None) -> bool:
    """With --stage, the earlier stages must have finished, and be up to date unless excused."""
    first = ledger.invocation.first_stage
    if first is None or number >= first:
        return first is not None or change is not None
    needs = f"{ledger.work}: --stage {first} needs stage {number}, which"
    if not ledger.stages[ledger.position].finished:
        raise IvadaptError(f"{needs} has not been finished here; leave out --stage")
    if change and not ledger.invocation.keep_earlier:
        raise IvadaptError(
            f"{needs} is out of date: {change}; "
            "leave out --stage to recompute it, or add --keep-earlier to use it as it is"
        )
    if change:
        log.warning("stage %d is out of date: %s", number, change)
    return False


def _planned_sources(ledger: Ledger, header: StageHeader) -> list[str]:
    """The numbers of the stages that would run, and whose files this one may read."""
    names = filter(None, (_inside(ledger, path) for path in header.reads or ()))
    tops = tuple(f"{name}/" for name in names)
    return [
        str(stage.number)
        for stage in map(ledger.stages.__getitem__, ledger.planned)
        if header.reads is None
        or not (stage.finished and stage.outputs)  # then there is no telling what it writes
        or any(f"{name}/".startswith(tops) for name in stage.outputs)
    ]
