"""Commands that explain, copy and check files."""

import dataclasses

import click

from ivadapt.cli import catalog
from ivadapt.cli.config import SYSTEMS, ConfigFile, Settings, command_defaults, merge_sections
from ivadapt.cli.console import escaped
from ivadapt.cli.flags import suggestion
from ivadapt.cli.framework import options_from, subcommand
from ivadapt.errors import IvadaptError
from ivadapt.inspection.options import InspectOptions


@subcommand(
    "inspect",
    example="""
    ivadapt inspect exp/tri2/final.mdl
    ivadapt inspect --key spk1-utt1 --plot phones.png exp/tri2/ali.ark
    """,
)
@options_from(InspectOptions, "options")
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON for each FILE.")
@click.option("--plot", metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
def inspect_command(
    options: InspectOptions, as_json: bool, plot: str | None, files: tuple[str, ...]
) -> None:
    """Explain any file, table or folder.

    FILE is a path, gzipped or not, a specifier, or - for standard input; its kind is found from
    its content. Commands inside files, as in wav.scp, are never run.
    """
    if plot and len(files) > 1:
        raise click.UsageError("--plot draws one FILE")
    failures = 0
    for number, name in enumerate(files):
        try:
            text = _explain(name, options, as_json, plot)
        except IvadaptError as error:
            if len(files) == 1:
                raise
            failures += 1
            click.echo(escaped(f"Error: {error}"), err=True)
        else:
            click.echo(f"\n{text}" if number and not as_json else text)
    if failures:
        raise IvadaptError(f"{failures} of {len(files)} could not be read; see above")


def _explain(name: str, options: InspectOptions, as_json: bool, plot: str | None) -> str:
    from ivadapt.inspection import plots, summary
    from ivadapt.inspection.folders import describe
    from ivadapt.inspection.source import open_source
    from ivadapt.io.files import names

    with open_source(name, options) as source:
        found = describe(source)
        if plot:
            if found.draw is None:
                raise IvadaptError(f"{name}: this {found.kind} has no plot; leave out --plot")
            plots.save(found.draw, plot)
    if as_json:
        return summary.as_json(name, found)
    return summary.as_text(names.describe(name), found, whole=options.key is not None)


@subcommand("copy", example="ivadapt copy scp:feats.scp ark,t:-")
@click.option("--compress", is_flag=True, help="Write matrices in Kaldi's lossy compressed form.")
@click.option(
    "--compression-method",
    type=click.IntRange(1, 7),
    default=1,
    show_default=True,
    metavar="N",
    help="For --compress, as in Kaldi: 1 automatic, 2 a byte a value by column, 3 two bytes, "
    "5 one byte; 4, 6 and 7 have the fixed ranges -32768..32767, 0..255 and 0..1.",
)
@click.option(
    "--kind",
    type=click.Choice(["matrix", "int-vector", "posterior", "lattice"]),
    help="What the table holds, where its form does not show that.",
)
@click.argument("rspec")
@click.argument("wspec")
def copy_command(
    compress: bool, compression_method: int, kind: str | None, rspec: str, wspec: str
) -> None:
    """Copy a table, or convert it between binary and text.

    It finds out whether the table holds matrices, vectors, alignments, posteriors, lattices
    or WAV files. Compact lattices are written at state level, which Kaldi also reads.
    """
    from ivadapt.io.kaldi.kinds import KINDS
    from ivadapt.io.kaldi.tables import copy_table

    if compression_method != 1 and not compress:
        raise click.UsageError("--compression-method needs --compress")
    stated = next((known for known in KINDS if known.name == kind), None)
    copy_table(rspec, wspec, stated, compression_method if compress else None)


@subcommand("check-config", example="ivadapt check-config conf/voice_search.yaml mine.yaml")
@click.argument("files", nargs=-1, required=True, type=click.Path())
def check_config_command(files: tuple[str, ...]) -> None:
    """Check a recipe's settings, and print them merged.

    Each section is named for a command (`train-tri:`) or for one use of it (`train-tri/lda:`),
    and holds that command's options. `systems:` lists the systems to compare, and a section
    with another name is left to a stage of your own. A later file beats
    an earlier one; it replaces a system whole, or removes it with `NAME: null`.
    """
    from ivadapt.io.settings import write_settings

    write_settings("-", checked_sections([ConfigFile.read(name) for name in files]))


def checked_sections(files: list[ConfigFile]) -> dict[str, Settings]:
    """Merge the files, refusing whatever a command would refuse later."""
    from ivadapt.model.systems import parse_systems

    for file in files:
        if file.flat:
            raise IvadaptError(f"{file.name}: {_homeless(next(iter(file.flat)))}")
    sections = merge_sections(files)
    systems = parse_systems(sections.get(SYSTEMS, {}), _sources(SYSTEMS, files))
    for name, settings in sections.items():
        if catalog.load_command(name.partition("/")[0]) is None:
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
