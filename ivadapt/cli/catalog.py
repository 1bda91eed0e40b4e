"""Which subcommands exist, and in what order they are listed."""

import functools
import importlib
from itertools import chain

import click

# The headings of --help, and the modules of this package that hold their subcommands.
TOPICS = {
    "From recordings to a service": (
        "collect", "building", "evaluate", "transcribe", "enroll", "serve",
    ),
    "Experiments": ("recipe", "sweep"),
    "Corpora": ("data",),
    "Features": ("features",),
    "Language": ("language",),
    "Training the recogniser": ("training",),
    "Training adapters": ("adapters",),
    "Model directories": ("models", "shipping"),
    "Decoding and adapting": ("decoding",),
    "Results": ("results",),
    "Files": ("files",),
}  # fmt: skip
_HIDDEN = "recipe_step"


@functools.cache
def _commands(module: str) -> dict[str, click.Command]:
    members = vars(importlib.import_module(f"ivadapt.cli.{module}")).items()
    return {str(command.name): command for name, command in members if name.endswith("_command")}


def load_command(name: str) -> click.Command | None:
    """Import modules until one has the subcommand."""
    modules = [_HIDDEN] if name == "recipe-step" else chain.from_iterable(TOPICS.values())
    return next((_commands(m)[name] for m in modules if name in _commands(m)), None)


def commands_by_heading() -> dict[str, dict[str, click.Command]]:
    """Import every subcommand, in pipeline order."""
    return {
        heading: {
            name: command for module in modules for name, command in _commands(module).items()
        }
        for heading, modules in TOPICS.items()
    }


def command_names() -> list[str]:
    """The names of all subcommands, in pipeline order."""
    return [name for commands in commands_by_heading().values() for name in commands]
