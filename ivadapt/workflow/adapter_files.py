"""Whether a recipe trains the files that its systems name, judged before it runs."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ivadapt.errors import IvadaptError

_WRITTEN = re.compile(r"adapters\}?\"?/\"?([^\s\"';)]+)")
_VARIABLE = re.compile(r"\$\{[^}]*\}|\$\w+")


def check_adapter_files(
    own: Mapping[str, Any], systems: Mapping[str, Any], code: str, work: Path, source: str
) -> None:
    """Refuse an `adapter:` that neither the recipe's `own` systems nor its shell `code` name.

    A variable in a path under `adapters/` may stand for any word of the code, or any number.
    """
    trained = sorted({file for _, file in _adapter_files(own)})
    words = set(re.findall(r"[\w.+-]+", code))
    any_word = "(?:" + "|".join([r"\d+", *map(re.escape, words)]) + ")"
    patterns = [any_word.join(map(re.escape, _VARIABLE.split(p))) for p in _WRITTEN.findall(code)]
    for system, file in _adapter_files(systems):
        is_named = file in trained or file in words or any(re.fullmatch(p, file) for p in patterns)
        if not is_named and not (work / "exp/adapters" / file).is_file():
            choice = f"choose from {', '.join(trained)}, or " if trained else ""
            raise IvadaptError(
                f"{source}: systems: {system}: no stage of this recipe trains the adapter {file}; "
                f"{choice}add a stage that writes $adapters/{file}"
            )


def _adapter_files(systems: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, definition in systems.items():
        for step in definition if isinstance(definition, list) else [definition]:
            if isinstance(step, Mapping) and step.get("adapter"):
                yield name, str(step["adapter"])
