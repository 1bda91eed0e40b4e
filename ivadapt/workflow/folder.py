"""A recipe's work folder."""

import fcntl
import logging
import os
import socket
import time
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.workflow.inputs import files_under, signature

log = logging.getLogger(__name__)

STATE = ".stages"
CONFIG = "merged-config.yaml"

# Only these are taken for outputs, so other files that a user keeps in the folder are safe.
_OUTPUT_FOLDERS = ("data", "lang", "exp", "model", "hyp", "corpus")
_OUTPUT_FILES = ("results.tsv", "report.html")

# The last command of a killed run needs a moment to notice, and to let go of the lock.
_LOCK_PATIENCE_SECONDS = 3


def make_folder(work: Path, corpus: Path | None) -> None:
    """Create the work folder, unless writing there would change the corpus."""
    if corpus and work.resolve().is_relative_to(corpus.resolve()):
        raise IvadaptError(
            f"{work}: the work folder is inside the corpus {corpus}, which a recipe never "
            "changes; give --work a folder elsewhere"
        )
    if corpus and any(corpus.resolve().is_relative_to(work.resolve() / n) for n in _OUTPUT_FOLDERS):
        raise IvadaptError(
            f"{corpus}: the recipe would write over this corpus, which is inside the work "
            f"folder {work}; give --work a folder elsewhere"
        )
    for name in (STATE, "log"):
        (work / name).mkdir(parents=True, exist_ok=True)


def lock(work: Path, descriptor: int, owner: int) -> None:
    """Lock a file that the shell holds open. The lock lasts until the shell and its children go."""
    note = work / STATE / "lock"
    deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise IvadaptError(
                    f"{work}: in use by another run ({note.read_text('utf-8').strip()}); "
                    "wait for it to end, or give --work another folder"
                ) from None
            time.sleep(0.1)
        except OSError as error:
            log.warning("%s: cannot be locked (%s); start no other run in it", work, error.strerror)
            break
    os.ftruncate(descriptor, 0)
    os.write(descriptor, f"process {owner} on {socket.gethostname()}\n".encode())


def list_outputs(work: Path, corpus: Path | None) -> dict[str, str]:
    """The signature of every file that a stage may have written, by its path in the folder."""
    tops = [
        top
        for top in work.iterdir()
        if top.name in _OUTPUT_FILES or (top.name.startswith(_OUTPUT_FOLDERS) and top.is_dir())
    ]
    return {
        os.path.relpath(path, work): found
        for top in tops
        for path in files_under(top, follow_links=False, skip=corpus)
        if (found := signature(path))
    }


def remove_output(work: Path, name: str) -> None:
    """Delete a file, and the folders that this leaves empty."""
    (work / name).unlink(missing_ok=True)
    for parent in Path(name).parents[:-1]:
        try:
            (work / parent).rmdir()
        except OSError:
            return


def results_table(work: Path) -> str:
    """The corpus's credit, which says if it is synthetic, then results.tsv in aligned columns."""
    path = work / "results.tsv"
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    rows = [line.split("\t") for line in lines if line]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    about = work / "data" / "about.txt"
    credit = about.read_text("utf-8") if rows and about.is_file() else ""
    return credit + "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)
