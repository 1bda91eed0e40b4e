"""Which subcommands exist, and in what order they are listed."""

import functools
import importlib
import pkgutil
from pathlib import Path

import click

PIPELINE = {
    "Whole tasks": ("recipe", "transcribe", "import-kaldi"),
    "Data and features": (
        "make-demo-corpus",
        "download-corpus",
        "simulate-calls",
        "prepare-corpus",
        "validate-data",
        "compute-feats",
        "compute-cmvn-stats",
        "transform-feats",
    ),
    "Language": ("prepare-lang", "train-lm"),
    "Training the recogniser": (
        "train-mono",
        "align",
        "train-tri",
        "perturb-data",
        "make-graph",
        "make-model",
        "tune-search",
    ),
    "Training adapters": (
        "acc-stats",
        "train-ivector-bases",
        "train-ivector-extractor",
        "train-vtln",
        "train-fmllr-bases",
        "build-cluster-dict",
        "build-speaker-models",
        "train-sniff-codebooks",
        "sniff",
        "train-ivn",
        "train-cmllr-at",
    ),
    "Training job by job": (
        "acc-gmm-stats",
        "acc-ivector-stats",
        "sum-stats",
        "update-gmm",
        "update-ivector-bases",
    ),
    "Decoding and adapting": ("decode", "adapt", "rescore", "run-systems"),
    "Results": ("score", "report", "plot-cluster-weights"),
    "Files": ("inspect", "copy", "check-config"),
}
_UNLISTED = {"recipe-step"}


@functools.cache
def _module_names() -> list[str]:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return sorted(module.name.replace("_", "-") for module in modules)


def load_command(name: str) -> click.Command | None:
    """Import one subcommand. Any module of this package that exposes `command` is one."""
    if name not in _module_names():
        return None
    module = importlib.import_module(f"ivadapt.cli.{name.replace('-', '_')}")
    command: click.Command | None = getattr(module, "command", None)
    return command


def commands_by_heading() -> dict[str, dict[str, click.Command]]:
    """Import every subcommand, in pipeline order."""
    listed = {name for names in PIPELINE.values() for name in names}
    others = tuple(name for name in _module_names() if name not in listed | _UNLISTED)
    groups = {
        heading: {name: command for name in names if (command := load_command(name))}
        for heading, names in (PIPELINE | {"Other commands": others}).items()
    }
    return {heading: commands for heading, commands in groups.items() if commands}


def command_names() -> list[str]:
    """The names of all subcommands, in pipeline order."""
    return [name for commands in commands_by_heading().values() for name in commands]
