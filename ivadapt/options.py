"""Settings as frozen dataclasses, from which flags and configuration keys are derived.

Modules that declare settings import nothing heavy, so that `--help` stays quick.
"""

import dataclasses
from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")


def option(
    default: T,
    description: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    choices: Sequence[str] = (),
) -> T:
    """Declare a dataclass field with its help text and its legal values."""
    limits = {"minimum": minimum, "maximum": maximum, "above": above, "choices": tuple(choices)}
    return dataclasses.field(default=default, metadata={"help": description, **limits})
