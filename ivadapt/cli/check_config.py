"""The check-config command."""

import dataclasses

import click

from ivadapt.cli import catalog
from ivadapt.cli.config import SYSTEMS, ConfigFile, Settings, command_defaults, merge_sections
from ivadapt.cli.flags import suggestion
from ivadapt.cli.framework import subcommand
from ivadapt.errors import IvadaptError


@subcommand("check-config", example="ivadapt check-config conf/voice_search.yaml mine.yaml")
@click.argument("files", nargs=-1, required=True, type=click.Path())
def command(files: tuple[str, ...]) -> None:
    """Check a recipe's settings, and print them merged.

    Each section is named for a command (`train-tri:`) or for one use of it (`train-tri/lda:`),
    and holds that command's options. `systems:` lists the systems to compare. A later file beats
    an earlier one; it replaces a system whole, or removes it with `NAME: null`.
    """
    from ivadapt.io.settings import write_settings

    write_settings("-", checked_sections([ConfigFile.read(name) for name in files]))


def checked_sections(files: list[ConfigFile]) -> dict[str, Settings]:
    """Merge the files, refusing whatever a command would refuse later."""
    from ivadapt.recognizer.systems import parse_systems

    for file in files:
        if file.flat:
            raise IvadaptError(f"{file.name}: {_homeless(next(iter(file.flat)))}")
    sections = merge_sections(files)
    systems = parse_systems(sections.get(SYSTEMS, {}), _sources(SYSTEMS, files))
    for name, settings in sections.items():
        if name == SYSTEMS:
            continue
        source = _sources(name, files)
        _check_section(name, files, source)
        if (default := settings.get("default-system")) and str(default) not in systems:
            hint = suggestion(str(default), systems)
            raise IvadaptError(
                f"{source}: {name}: default-system: there is no system '{default}'{hint}"
            )
    return sections


def _sources(section: str, files: list[ConfigFile]) -> str:
    return ", ".join(file.name for file in files if section in file.sections)


def _check_section(name: str, files: list[ConfigFile], source: str) -> None:
    command_name, _, use = name.partition("/")
    target = catalog.load_command(command_name)
    assert target is not None
    values = command_defaults(target, files, use)
    for cls in getattr(target.callback, "settings_classes", []):
        fields = {field.name for field in dataclasses.fields(cls)}
        try:  # a settings class may have rules about several fields at once
            cls(**{key: value for key, value in values.items() if key in fields})
        except IvadaptError as error:
            raise IvadaptError(f"{source}: {name}: {error}") from error


def _homeless(key: str) -> str:
    """What to say of a key that stands outside every section."""
    commands = [c for group in catalog.commands_by_heading().values() for c in group.values()]
    homes = [f"'{c.name}:'" for c in commands if any(f"--{key}" in p.opts for p in c.params)]
    if homes:
        return f"'{key}' is outside every section; indent it under {' or '.join(homes)}"
    hint = suggestion(key, [*catalog.command_names(), SYSTEMS])
    return f"'{key}' is neither a section of options nor an option of any command{hint}"
