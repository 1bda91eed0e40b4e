"""One run of one stage: what it wrote, and what becomes of its old files.

A stage that says what it reads writes over its old files. Any other expects them to be gone, so
they wait in .stages/previous until it has finished. Results stay in place in either case.
"""

import json
import logging
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from ivadapt.workflow import edits, folder, stamps
from ivadapt.workflow.ledger import Ledger, Stage

log = logging.getLogger(__name__)

_PREVIOUS, _NOTES = "previous", "settings-used.jsonl"
# A killed run's last file is no later than this after its last sign of life.
_GRACE_NANOSECONDS = 4 * 10**8


def begin(ledger: Ledger, stage: Stage, is_declared: bool) -> None:
    """Start `stage`. The record at the ledger's position stays until the stage has finished."""
    old = ledger.stages[ledger.position]
    edited = ledger.edited(old.outputs)
    edits.check(ledger.work, stage.number, edited)
    # Commands know the folders of version 1 by their layout alone, and so only when they are whole.
    if not old.token and (edited or not all(map(ledger.checksum, old.outputs))):
        is_declared = False
    ledger.attempt, ledger.files_before = stage, _list_outputs(ledger)
    (ledger.state / _NOTES).write_text("")
    ledger.write()
    for name in sorted(old.outputs.keys() & ledger.files_before.keys()):
        if name in edited:
            edits.put_aside(ledger, name)
        elif not (is_declared or folder.is_result(name)):
            folder.move(ledger.work / name, ledger.state / _PREVIOUS / name)
        if not (is_declared or (ledger.work / name).exists()):
            folder.remove_output(ledger.work, name)  # and its folder, if that is now empty
    ledger.write()


def note(ledger: Ledger, settings: Iterable[str] = (), code: Iterable[str] = ()) -> None:
    """Record what a command of the running stage uses. Commands may do so side by side."""
    used = {
        "settings": {
            name: ledger.invocation.settings_stamp(name, ledger.work) for name in settings
        },
        "code": {pattern: stamps.code_stamp(pattern) for pattern in code},
    }
    with (ledger.state / _NOTES).open("a", encoding="utf-8") as notes:
        notes.write(json.dumps(used) + "\n")


def show_life(ledger: Ledger) -> None:
    """Record that the stage still runs. After a kill, files newer than this are the user's."""
    (ledger.state / _NOTES).touch()


def restore_previous(ledger: Ledger, keep: Iterable[str] | None = None) -> None:
    """Bring back the old files, except those in `keep`; unset, except where there is a new one."""
    for name in folder.names_in(ledger.state / _PREVIOUS):
        if not ((ledger.work / name).exists() if keep is None else name in keep):
            folder.move(ledger.state / _PREVIOUS / name, ledger.work / name)


def close(ledger: Ledger, finished: bool, was_killed: bool = False) -> None:
    """End the running stage, if there is one, and record what it wrote."""
    stage, before = ledger.attempt, ledger.files_before
    if stage is None or before is None:
        return
    old, notes = ledger.stages[ledger.position], ledger.state / _NOTES
    last_sign = notes.stat().st_mtime_ns + _GRACE_NANOSECONDS if was_killed else None
    for line in notes.read_text("utf-8").split("\n")[:-1]:
        used = json.loads(line)
        stage.settings |= used["settings"]
        stage.code |= used["code"]
    conflicts = edits.put_back(ledger, is_over=True)
    finished = finished and not conflicts
    users = {
        name
        for name, found in _list_outputs(ledger).items()
        if last_sign and int(found.partition(":")[2]) > last_sign
    }
    if was_killed:
        users.update(*(other.outputs for other in ledger.stages[: ledger.position]))
    if not finished:
        restore_previous(ledger, keep=users)
    now = _list_outputs(ledger)
    written = {name for name in now if now[name] != before.get(name)} - users
    for name in old.outputs:
        if name + edits.NEW in written and edits.is_source(
            name
        ):  # the user's edit now stands on that
            written.remove(name + edits.NEW)
            old.outputs[name] = stamps.checksum(ledger.work / (name + edits.NEW))
            old.finished = False
    _credit(ledger, stage, written, before.keys() - now.keys() if finished else ())
    if finished:
        _replace(ledger, stage)
    else:
        for name in stage.outputs.keys() & old.outputs.keys():
            written_now = stage.outputs.pop(name)
            old.finished &= old.outputs[name] == written_now
            old.outputs[name] = written_now
    ledger.files_before = None
    ledger.write()
    shutil.rmtree(ledger.state / _PREVIOUS, ignore_errors=True)
    if not was_killed:
        edits.refuse_conflicts(conflicts)


def discard(ledger: Ledger, outputs: dict[str, str], is_last: bool = False) -> None:
    """Remove files that no stage writes any more. Results wait until the run's last step."""
    edited = ledger.edited(outputs)
    for name, written in outputs.items():
        if name in edited:
            log.warning("%s: no stage writes it any more, but it stays, since it was edited", name)
        elif folder.is_result(name) and not is_last:
            ledger.leftovers[name] = written
        else:
            folder.remove_output(ledger.work, name)
            ledger.checksums.pop(name, None)


def audio_stamp(ledger: Ledger, names: Iterable[str]) -> str:
    """The stamp of the recordings of each wav.scp among these files."""
    return stamps.audio_stamp(ledger.work / n for n in sorted(names) if Path(n).name == "wav.scp")


def _credit(ledger: Ledger, stage: Stage, written: set[str], removed: Iterable[str]) -> None:
    """Give the written files to `stage`, unless an earlier stage made them."""
    earlier, later = ledger.stages[: ledger.position], ledger.stages[ledger.position + 1 :]
    for name in removed:
        for owner in (*earlier, stage):
            owner.outputs.pop(name, None)
    for name in sorted(written):
        owner = next((other for other in earlier if name in other.outputs), stage)
        owner.outputs[name] = str(ledger.checksum(name))
        if owner is not stage:
            stage.amended[name] = owner.outputs[name]
        for other in later:
            other.finished &= other.outputs.pop(name, None) is None
        ledger.leftovers.pop(name, None)


def _replace(ledger: Ledger, stage: Stage) -> None:
    """Put a finished stage in the place of its old record."""
    old = ledger.stages[ledger.position].outputs
    stale = {name: written for name, written in old.items() if name not in stage.outputs}
    for name in ledger.edited(stale):
        stage.outputs[name] = stale.pop(name)
        stage.inputs[name] = str(ledger.checksum(name))
    discard(ledger, stale)
    stage.audio, stage.token = audio_stamp(ledger, stage.outputs), os.urandom(8).hex()
    stage.finished, ledger.attempt = True, None
    ledger.stages[ledger.position] = stage
    ledger.position += 1


def _list_outputs(ledger: Ledger) -> dict[str, str]:
    corpus = ledger.invocation.corpus
    return folder.list_outputs(ledger.work, Path(corpus) if corpus else None)
