"""Settings files as `--config` reads them: flat, or with a section for each command."""

import difflib
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import click

from ivadapt.cli import catalog
from ivadapt.cli.flags import suggestion
from ivadapt.errors import IvadaptError
from ivadapt.io.files.names import check_is_no_command

log = logging.getLogger(__name__)

SYSTEMS = "systems"
_NEAR_MISS = 0.8
# Kaldi's decoding scripts have other names for some options, and some options that we lack.
_KALDI_NAMES = {"acwt": "acoustic-scale", "lat-beam": "lattice-beam", "latbeam": "lattice-beam"}
_KALDI_SEARCH = {
    *("beam", "max-active", "lattice-beam", "first-beam", "first-max-active", "min-active"),
    *("min-lmwt", "max-lmwt", "scoring-opts", "skip-scoring", "cmd", "num-threads"),
    *("parallel-opts", "allow-partial", "prune-interval", "beam-delta", "hash-ratio", "max-mem"),
}
_KALDI_PITCH = {"add-pitch", "min-f0", "max-f0", "online-pitch-config", "pitch-config"}

Settings = dict[str, Any]


@dataclass(frozen=True)
class ConfigFile:
    """One file. A section is named `COMMAND`, `COMMAND/USE` or `systems`, or is the user's own.

    A name that is nearly one of ours is taken for a slip.
    """

    name: str
    flat: Settings
    sections: dict[str, Settings]

    @classmethod
    def read(cls, name: str) -> "ConfigFile":
        from ivadapt.io.settings import read_settings

        flat, sections = {}, {}
        for key, value in read_settings(name).items():
            command = key.partition("/")[0]
            names_section = key == SYSTEMS or catalog.load_command(command) is not None
            if names_section and (value is None or isinstance(value, Mapping)):
                sections[key] = dict(value or {})
            elif isinstance(value, Mapping):
                known = [*catalog.command_names(), SYSTEMS]
                for close in difflib.get_close_matches(command, known, 1, _NEAR_MISS):
                    raise IvadaptError(
                        f"{name}: the section '{key}' is not named for a command; did you mean "
                        f"{close}? Give a section of your own a name that is less like it"
                    )
                sections[key] = dict(value)
            else:
                flat[key] = value
        return cls(name, flat, sections)


def section_names(command: str, use: str | None) -> list[str]:
    """The sections that a command reads, the more particular one last."""
    return [command, f"{command}/{use.replace('_', '-')}"] if use else [command]


def option_values(command: click.Command, settings: Settings, source: str) -> Settings:
    """Check settings against a command's options. Returns them typed, by parameter name."""
    options = {
        name.removeprefix("--"): parameter
        for parameter in command.params
        if isinstance(parameter, click.Option) and parameter.expose_value
        for name in parameter.opts
    }
    values = {}
    for key, value in settings.items():
        name = str(key).replace("_", "-")
        option = options.get(name) or options.get(_KALDI_NAMES.get(name, ""))
        if option is None and name in _KALDI_SEARCH and "acoustic-scale" in options:
            log.info("%s: %s has no use for Kaldi's %s", source, command.name, name)
            continue
        if option is None and name in _KALDI_PITCH:
            raise IvadaptError(f"{source}: '{key}' is for pitch features, which ivadapt lacks")
        if option is None:
            hint = suggestion(str(key), options)
            raise IvadaptError(f"{source}: '{key}' is not an option of {command.name}{hint}")
        for each in value if isinstance(value, list) else [value]:
            check_is_no_command(each, f"{source}: {key}")
        try:
            values[str(option.name)] = _convert(option, value)
        except click.BadParameter as error:
            raise IvadaptError(f"{source}: {key}: {error.message}") from error
    return values


def _convert(option: click.Option, value: Any) -> Any:
    if value is None:
        if isinstance(option.default, bool | int | float | str):
            raise click.BadParameter("has no value; give one, or remove the line")
        return None
    if option.multiple:
        return [_convert_one(option, v) for v in (value if isinstance(value, list) else [value])]
    return _convert_one(option, value)


def _convert_one(option: click.Option, value: Any) -> Any:
    if isinstance(value, list | Mapping):
        raise click.BadParameter(f"takes one value, not {value}")
    # Going through text treats it as the command line would: 2.5 and true are not integers.
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return option.type.convert(text, option, None)


def command_defaults(
    command: click.Command, files: Iterable[ConfigFile], use: str | None
) -> Settings:
    """What the files set for one command. A later file beats all of an earlier one."""
    values: Settings = {}
    for file in files:
        values |= option_values(command, file.flat, file.name)
        for name in section_names(str(command.name), use):
            values |= option_values(command, file.sections.get(name, {}), f"{file.name}: {name}")
    return values


def merge_sections(files: Iterable[ConfigFile]) -> dict[str, Settings]:
    """One set of sections that means to every command what the files mean together.

    A system is replaced whole, and a null stays, so that its controls are left out with it.
    """
    merged: dict[str, Settings] = {}
    for file in files:
        for name, earlier in merged.items():
            command, _, use = name.partition("/")
            if use:  # else the earlier, more particular section would beat this file
                for key in file.sections.get(command, {}):
                    earlier.pop(key, None)
        for name, settings in file.sections.items():
            merged[name] = merged.get(name, {}) | settings
    return merged
