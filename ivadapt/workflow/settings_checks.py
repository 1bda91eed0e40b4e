"""Settings that a recipe could not obey, refused before its first stage."""

import string
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.io.settings import suggestion
from ivadapt.workflow.script import words

_NOT_LETTERS = str.maketrans(dict.fromkeys(string.digits + "_", " "))


def check_adapter_files(
    own: Mapping[str, Any], systems: Mapping[str, Any], code: str, work: Path, source: str
) -> None:
    """Refuse an `adapter:` that neither the recipe's `own` systems nor its shell `code` name."""
    trained = sorted({file for _, file in _adapter_files(own)})
    for system, file in _adapter_files(systems):
        is_there = (work / "exp/adapters" / file).is_file()
        if not (file in trained or is_there or _may_spell(code, Path(file).stem)):
            choice = f"choose from {', '.join(trained)}, or " if trained else ""
            raise IvadaptError(
                f"{source}: systems: {system}: no stage of this recipe trains the adapter {file}; "
                f"{choice}add a stage that writes $adapters/{file}"
            )


def check_section_use(name: str, own: list[str], code: str, source: str) -> None:
    """Refuse a section `COMMAND/USE` that neither the recipe's `own` settings nor its code name."""
    use = name.partition("/")[2]
    if use and name not in own and not _may_spell(code, use):
        hint = suggestion(name, own)
        raise IvadaptError(f"{source}: this recipe reads no section '{name}'; {hint}")


def _may_spell(code: str, name: str) -> bool:
    """Whether the code has the name's words, or its start before a variable, as in `iv$size`."""
    starts = (name[:length] for length in range(2, len(name)))
    if any(f"{mark}{start}$" in code for start in starts for mark in '/" '):
        return True
    return words(name.translate(_NOT_LETTERS)) <= words(code.translate(_NOT_LETTERS))


def _adapter_files(systems: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, definition in systems.items():
        for step in definition if isinstance(definition, list) else [definition]:
            if isinstance(step, Mapping) and step.get("adapter"):
                yield name, str(step["adapter"])
