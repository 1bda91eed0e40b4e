"""Flags of the commands that write a model directory."""

import functools
from pathlib import Path
from typing import Any

import click

from ivadapt.cli.framework import Callback


def with_system_files(function: Callback) -> Callback:
    """Turn what `with_systems` passes, and two flags, into `SystemFiles`, passed as `files`."""

    @click.option("--adapters", metavar="DIR", type=Path, help="Folder of the systems' files.")
    @click.option(
        "--default-system", metavar="NAME", help="For `transcribe`; unset, `best` if it exists."
    )
    @functools.wraps(function)
    def wrapper(
        *args: Any,
        systems: dict[str, Any],
        systems_source: str,
        adapters: Path | None,
        default_system: str | None,
        **values: Any,
    ) -> Any:
        from ivadapt.recognizer.assemble import SystemFiles

        files = SystemFiles(systems, systems_source, adapters, default_system)
        return function(*args, files=files, **values)

    return wrapper
