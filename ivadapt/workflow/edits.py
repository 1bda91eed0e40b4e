"""Files that someone changed after a stage wrote them. None is ever discarded.

data*/                 The edit outlasts a new run of the stage, unless the two conflict.
model*/, other text    Later stages use the edit, and its own stage refuses to run again.
binary files, results  They are made again, and the changed file goes to edited/.
"""

import itertools
import logging
import shutil
from collections.abc import Iterable
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.workflow import folder, stamps
from ivadapt.workflow.ledger import Ledger

log = logging.getLogger(__name__)

NEW = ".new"
_WAITING = "edited"  # in the state folder, while the stage runs
_KEPT = "edited"  # in the work folder


def is_source(name: str) -> bool:
    return name.startswith("data") and not name.startswith("data-conditions")


def is_remade(work: Path, name: str) -> bool:
    """Whether a change to this file is damage, or a result that was made by hand."""
    if is_source(name) or name.startswith("model"):
        return False
    with (work / name).open("rb") as stream:
        head = stream.read(4096)
    return not name.startswith(("exp", "lang")) or not head or b"\0" in head


def check(work: Path, number: int, edited: Iterable[str]) -> None:
    """Refuse to run a stage that would replace an edit."""
    if kept := [name for name in edited if not (is_source(name) or is_remade(work, name))]:
        raise IvadaptError(
            f"{work}: stage {number} must run again, and would replace what you changed: "
            f"{', '.join(kept)}; move that out of the work folder, or delete it"
        )
    refuse_conflicts([work / name for name in edited if (work / (name + NEW)).exists()])


def put_aside(ledger: Ledger, name: str) -> None:
    """Take an edited file out of the way of the stage that is about to write it."""
    path = ledger.work / name
    if is_source(name):
        log.info("%s: your edit is kept", path)
        folder.move(path, ledger.state / _WAITING / name)
        return
    places = (ledger.work / _KEPT / str(number) / name for number in itertools.count(1))
    place = next(place for place in places if not place.exists())
    log.warning("%s: was changed, and is made again; the changed file is now %s", path, place)
    folder.move(path, place)
    if folder.is_result(name):  # it stays until the new one is whole
        shutil.copy2(place, path)
        ledger.stages[ledger.position].outputs[name] = str(ledger.checksum(name))


def put_back(ledger: Ledger, is_over: bool = False) -> list[Path]:
    """Restore each edited file that the stage has written anew, or all if the stage `is_over`.

    Returns those whose new version differs from the one that was edited. It becomes NAME.new.
    """
    conflicts = []
    for name in folder.names_in(ledger.state / _WAITING):
        path, original = ledger.work / name, ledger.stages[ledger.position].outputs[name]
        if path.exists() and not stamps.checksum(path).startswith(original.rstrip("?")):
            path.replace(f"{path}{NEW}")
            conflicts.append(path)
        elif not (path.exists() or is_over):
            continue
        folder.move(ledger.state / _WAITING / name, path)
    return conflicts


def refuse_conflicts(conflicts: list[Path]) -> None:
    for path in conflicts:
        new = path.name + NEW
        raise IvadaptError(
            f"{path}: you edited it, and the recipe now makes it differently, as in {new}; "
            f"bring your edit up to date and delete {new}, or move that file over yours"
        )
