"""The shell code behind a stage: its own lines, and the functions and helpers that they name."""

import string
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ivadapt.workflow.stamps import visible_files

_LIBRARY = "recipe.sh"
_PUNCTUATION = str.maketrans(dict.fromkeys(string.punctuation.replace("_", ""), " "))


def words(code: str) -> set[str]:
    """Everything in `code` that could be the name of a variable or a function."""
    return set(code.translate(_PUNCTUATION).split())


@dataclass(frozen=True)
class Script:
    """A run.sh, and the folder of the scripts that recipes share."""

    path: Path
    utils: Path

    @property
    def text(self) -> str:
        return _read(self.path)

    def block(self, line: int) -> str:
        """The `if stage ... fi` that holds this line, and the code between the earlier ones."""
        lines = self.text.splitlines()
        starts = [n for n, text in enumerate(lines[:line]) if _opens(text)]
        if not starts:
            return _code(lines)
        kept = []
        for start in starts:
            closing, following = (
                lines[start].partition("if")[0] + "fi",
                _next_stage(lines, start + 1),
            )
            end = next((n for n in range(start, following) if lines[n].rstrip() == closing), start)
            if start == starts[-1]:
                kept += lines[start : end if end > start and line <= end else following]
            elif not lines[start].rstrip().endswith("; fi"):
                kept += lines[end + 1 : following]
        return _code(kept)

    def up_to(self, line: int, options: Mapping[str, str]) -> str:
        """All the code before the stage that follows this line, but for the options' defaults."""
        lines = self.text.splitlines()
        library = next((n for n, text in enumerate(lines) if _sources_library(text)), 0)
        head = [text for text in lines[:library] if text.partition("=")[0] not in options]
        return _code(head + lines[library : _next_stage(lines, line)])

    def with_functions(self, code: str, functions: Mapping[str, str]) -> str:
        """`code`, and the functions that it may call. `train_$name` may call any `train_...`."""
        left = dict(functions)
        while True:
            known = words(code)
            stems = tuple(word for word in known if word.endswith("_") and f"{word}$" in code)
            called = sorted(name for name in left if words(name) <= known or name.startswith(stems))
            if not called:
                return code
            code = "\n".join([code, *map(left.pop, called)])

    def with_files(self, code: str, local: bool = True) -> str:
        """`code`, the shared scripts that it names, and if `local`, the recipe's local/ folder."""
        helpers = visible_files(self.path.parent / "local") if local else []
        code = "\n".join([code, *(_code(_read(Path(path)).splitlines()) for path in helpers)])
        left = [path for path in sorted(self.utils.glob("*.sh")) if path.name != _LIBRARY]
        while named := [path for path in left if f"/{path.name}" in code]:
            code = "\n".join([code, *(_code(_read(path).splitlines()) for path in named)])
            left = [path for path in left if path not in named]
        return code

    def whole(self) -> str:
        """All the code of the recipe."""
        return self.with_files(_code(self.text.splitlines()))


def _opens(line: str) -> bool:
    return line.split()[:2] == ["if", "stage"]


def _sources_library(line: str) -> bool:
    return line.startswith((".", "source")) and _LIBRARY in line


def _next_stage(lines: list[str], start: int) -> int:
    later = range(start, len(lines))
    return next((n for n in later if _opens(lines[n]) or lines[n] == "finish"), len(lines))


def _code(lines: list[str]) -> str:
    """Without comments and empty lines."""
    return "\n".join(line for line in lines if line.strip()[:1] not in ("", "#"))


def _read(path: Path) -> str:
    return path.read_text("utf-8", "surrogateescape") if path.is_file() else ""
