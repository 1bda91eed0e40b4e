"""A recipe's work folder."""

import fcntl
import logging
import os
import shlex
import shutil
import socket
import time
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.settings import read_settings
from ivadapt.workflow.stamps import files_under, signature

log = logging.getLogger(__name__)

STATE = ".stages"
CONFIG = "merged-config.yaml"

# Only these are taken for outputs, so other files that a user keeps in the folder are safe.
_OUTPUT_FOLDERS = ("data", "lang", "exp", "model", "hyp", "corpus", "plots")
_OUTPUT_FILES = ("results.tsv", "breakdown.tsv", "report.html")

# The last command of a killed run needs a moment to notice, and to let go of the lock.
_LOCK_PATIENCE_SECONDS = 3


def check_place(work: Path, corpus: Path | None) -> None:
    """Refuse a work folder in which writing would change the corpus."""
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


def make_folder(work: Path, corpus: Path | None) -> None:
    check_place(work, corpus)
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


def is_result(name: str) -> bool:
    """Whether a file is part of a model directory or of the report, which others may be using."""
    return name.startswith("model") or name in _OUTPUT_FILES


def names_in(top: Path) -> list[str]:
    """The relative paths of the files in a folder, which need not exist."""
    return [os.path.relpath(path, top) for path in files_under(top, follow_links=False)]


def move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)  # exp/ may be a link to another disk


def remove_output(work: Path, name: str) -> None:
    """Delete a file, and the folders that this leaves empty."""
    (work / name).unlink(missing_ok=True)
    for parent in Path(name).parents[:-1]:
        try:
            (work / parent).rmdir()
        except OSError:
            return


def publish_model(draft: Path, model_dir: Path) -> None:
    """Move a model directory over an older one in one step, keeping the user's files in that."""
    from ivadapt.io.files.directories import atomic_directory

    with atomic_directory(model_dir, writer="make-model") as staging:
        for entry in draft.iterdir():
            shutil.move(entry, staging)
    draft.rmdir()


def closing_lines(work: Path) -> list[str]:
    """The corpus's credit, which says if it is synthetic; the table; and what to deploy."""
    from ivadapt.evaluate.printing import FORCED_CHOICE, aligned  # too slow for the other steps

    lines = []
    if (table := work / "results.tsv").is_file():
        rows = [line.split("\t") for line in table.read_text("utf-8").splitlines() if line]
        about = work / "data" / "about.txt"
        lines += about.read_text("utf-8").splitlines() if about.is_file() else []
        lines += aligned(rows, text_columns=3)
    if (settings := work / "model" / "model.yaml").is_file():
        system = read_settings(settings).get("default-system", "si")
        model = shlex.quote(str(settings.parent))
        lines += [FORCED_CHOICE, ""] * bool(lines)
        if (work / "report.html").is_file():
            lines.append(f"The report is {work / 'report.html'}")
        lines += [
            f"The model to deploy is {settings.parent}, whose default system is {system}:",
            f"  ivadapt transcribe --model {model} recording.wav",
            f"  ivadapt serve --model {model}",
        ]
    return lines
