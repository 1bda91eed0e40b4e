"""Defaults that a stage takes from the model directory in which its model file lies."""

import functools
import logging
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ivadapt.cli.framework import Callback

log = logging.getLogger(__name__)


def with_model_defaults(function: Callback) -> Callback:
    """Give the directory's values to the options below that neither a flag nor --config sets."""

    @functools.wraps(function)
    def wrapper(*args: Any, **values: Any) -> Any:
        source = click.get_current_context().get_parameter_source
        folder = values.get("model_dir") or Path(values["model"]).parent
        taken = {
            name: value
            for name, value in _settings_in(folder, values).items()
            if name in values and source(name) is ParameterSource.DEFAULT
        }
        if taken:
            flags = (f"--{name.replace('_', '-')}={_text(value)}" for name, value in taken.items())
            log.info("defaults from the model directory %s: %s", folder, " ".join(flags))
        return function(*args, **values | taken)

    return wrapper


def _settings_in(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    """The model's settings, by parameter name; none if `folder` is no model directory."""
    if not (folder / "model.yaml").is_file():
        return {}
    from ivadapt.model.directory import GRAMMAR_FILE, GRAPH_FOLDER, SETTINGS_FILE, ModelSettings

    settings = ModelSettings.read(folder / SETTINGS_FILE)
    # Another graph has other words, which lie beside it.
    graph_folder = Path(values["graph"]).parent if "graph" in values else folder / GRAPH_FOLDER
    found: dict[str, Any] = dict(vars(settings.search))
    if (words := Path(values.get("words") or graph_folder / "words.txt")).is_file():
        found["words"] = str(words)
    if (words.parent / GRAMMAR_FILE).is_file():
        found["mbr"] = False  # the words of least expected error need not form a sentence
    if settings.silence_phones:
        found["silence_phones"] = ":".join(map(str, settings.silence_phones))
    return found


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
