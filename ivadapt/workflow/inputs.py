"""What the result of a stage depends on.

Each input is a digest, under a name that tells the user what changed. Files count by their names,
sizes and times.
"""

import hashlib
import json
import os
import re
import shlex
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ivadapt import __version__
from ivadapt.errors import IvadaptError
from ivadapt.io.text import read_keyed

_STAGE_LINE = re.compile(r"\s*if stage\s")
_COMMENT_LINE = re.compile(r"\s*(#|$)")
_DECLARATION = re.compile(r"^[a-z][a-z0-9_]*=.*\s# .*$", re.MULTILINE)
_LIBRARY = "recipe.sh"


def digest(value: object) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:16]


def signature(path: str | Path) -> str | None:
    """A file's size and time, or None if it is not a file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return f"{status.st_size}:{status.st_mtime_ns}" if stat.S_ISREG(status.st_mode) else None


def files_under(top: Path, *, follow_links: bool, skip: Path | None = None) -> Iterator[str]:
    """The files of a tree in a fixed order, or `top` itself if it is a file."""
    if not top.is_dir():
        yield str(top)
    seen = {os.path.realpath(skip)} if skip else set()
    for folder, subfolders, names in os.walk(top, followlinks=follow_links):
        real = os.path.realpath(folder)
        if real in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders.sort()
        yield from (os.path.join(folder, name) for name in sorted(names))


def files_digest(paths: Iterable[str]) -> str:
    """Changes when any of the files is added, removed, renamed or written."""
    hasher = hashlib.sha256()
    for path in paths:
        if found := signature(path):
            hasher.update(os.fsencode(f"{path}\0{found}\0"))
    return hasher.hexdigest()[:16]


def input_digest(name: str, work: Path) -> str:
    """For a value that may name a file or folder: the value, or what it names."""
    if not os.path.exists(name):
        return digest(name)
    return files_digest(files_under(Path(name).resolve(), follow_links=True, skip=work))


def audio_files(wav_scp: Path) -> Iterator[str]:
    """Every word of a wav.scp that might name a file, since commands name theirs anywhere."""
    try:
        locations = read_keyed(wav_scp).values()
    except IvadaptError:  # for the command that reads the file to report
        return
    for location in locations:
        try:
            yield from shlex.split(location) if location.endswith("|") else [location]
        except ValueError:
            yield from location.split()


@dataclass(frozen=True)
class Invocation:
    """How run.sh was called."""

    script: str
    utils: str
    corpus: str
    options: dict[str, str]
    sections: dict[str, dict[str, Any]]
    nj: int
    scheduler: str
    first_stage: int | None
    keep_earlier: bool

    def stage_inputs(self, work: Path, line: int, is_first: bool) -> dict[str, str]:
        """The inputs known beforehand, for a stage that starts at this line of the script."""
        code = recipe_code(Path(self.script), Path(self.utils), line)
        inputs = {"the script": digest(code)}
        for name, value in self.options.items():
            if re.search(rf"\$\{{?{name}\b|\(\(.*\b{name}\b|\bexport\b.*\b{name}\b", code):
                inputs[f"--{name.replace('_', '-')}"] = input_digest(value, work)
        if is_first:  # the later stages inherit these
            inputs["the version of ivadapt"] = __version__
            inputs["the corpus"] = input_digest(self.corpus, work)
            inputs["the place of the work folder"] = digest(work.resolve())  # scp files hold it
        return inputs

    def settings_digest(self, name: str) -> str:
        """For a section, `*` for all of them, or the absolute path of another settings file."""
        if name.startswith("/"):
            return files_digest([name])
        if name == "*":
            return digest([self.sections, *map(self.settings_digest, self.sections)])
        settings = self.sections.get(name.partition("/")[0], {}) | self.sections.get(name, {})
        # The order of the systems is that of the table; the order of options means nothing.
        items = list(settings.items()) if name == "systems" else sorted(settings.items())
        files = [value for _, value in items if isinstance(value, str)]
        return digest([items, files_digest(files)])


def recipe_code(script: Path, utils: Path, line: int | None = None) -> str:
    """The code that has a say up to the stage at `line`, or in the whole recipe.

    Comments and the defaults of options are left out. The library is covered by the version.
    """
    lines = _text(script).splitlines()
    later = range(line or len(lines), len(lines))
    end = next((index for index in later if _STAGE_LINE.match(lines[index])), len(lines))
    head, library, body = "\n".join(lines[:end]).partition(f'/{_LIBRARY}"')
    parts = [_DECLARATION.sub("", head) if library else head, body]
    local = files_under(script.parent / "local", follow_links=True)
    parts += [_text(Path(path)) for path in local if "__pycache__" not in path]
    shared = [path for path in sorted(utils.glob("*.sh")) if path.name != _LIBRARY]
    while named := [path for path in shared if any(f"/{path.name}" in part for part in parts)]:
        parts += map(_text, named)
        shared = [path for path in shared if path not in named]
    return "\n".join(
        text for text in "\n".join(parts).splitlines() if not _COMMENT_LINE.match(text)
    )


def _text(path: Path) -> str:
    return path.read_text("utf-8", "surrogateescape") if path.is_file() else ""
