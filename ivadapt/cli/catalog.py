"""Which subcommands exist, and in what order they are listed."""

import functools
import importlib

import click

# Each module of this package that holds subcommands, and its heading in --help.
TOPICS = {
    "tasks": "Whole tasks",
    "serve": "Live calls",
    "data": "Corpora",
    "features": "Features",
    "language": "Language",
    "training": "Training the recogniser",
    "adapters": "Training adapters",
    "models": "Model directories",
    "decoding": "Decoding and adapting",
    "results": "Results",
    "files": "Files",
}
_HIDDEN = "recipe_step"


@functools.cache
def _commands(module: str) -> dict[str, click.Command]:
    members = vars(importlib.import_module(f"ivadapt.cli.{module}")).items()
    return {str(command.name): command for name, command in members if name.endswith("_command")}


def load_command(name: str) -> click.Command | None:
    """Import topics until one has the subcommand."""
    modules = [_HIDDEN] if name == "recipe-step" else TOPICS
    return next((_commands(m)[name] for m in modules if name in _commands(m)), None)


def commands_by_heading() -> dict[str, dict[str, click.Command]]:
    """Import every subcommand, in pipeline order."""
    return {heading: _commands(module) for module, heading in TOPICS.items()}


def command_names() -> list[str]:
    """The names of all subcommands, in pipeline order."""
    return [name for commands in commands_by_heading().values() for name in commands]
