"""The command that sweeps a method's options."""

import dataclasses
import logging
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli import catalog
from ivadapt.cli.config import SYSTEMS, ConfigFile, command_defaults, merge_sections, option_values
from ivadapt.cli.framework import config_files, subcommand, with_workers
from ivadapt.errors import IvadaptError

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers

log = logging.getLogger(__name__)


@subcommand(
    "sweep",
    example="ivadapt sweep --method ivector --vary num-bases=2,4,8 --vary stretch=1,1.5 work out",
)
@click.option("--method", required=True, metavar="METHOD", help="A method, or a system of WORK.")
@click.option(
    "--vary",
    required=True,
    multiple=True,
    metavar="OPTION=A,B,C",
    help="An option of the method or of its training. Repeatable; the first is the figure's axis.",
)
@click.option(
    "--set",
    "data_set",
    type=click.Choice(["dev", "test"]),
    default="dev",
    show_default=True,
    help="The set of the table. The choice is always made on dev.",
)
@with_workers
@click.argument("work", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out_dir", type=click.Path(file_okay=False, path_type=Path))
def sweep_command(
    method: str, vary: tuple[str, ...], data_set: str, workers: "Workers", work: Path, out_dir: Path
) -> None:
    """Measure a method's errors over a grid of its options.

    WORK is a recipe's work folder, and is only read. OUT_DIR gets sweep.tsv, with a row for each
    point, and the figure sweep.svg, .pdf and .png. Each distinct adapter is trained once, the
    points share their first passes, and a sweep that is run again does only what is new.
    """
    from ivadapt.workflow.folder import CONFIG
    from ivadapt.workflow.sweep.running import sweep

    if not (work / CONFIG).is_file():
        raise IvadaptError(f"{work}: has no {CONFIG}; name the work folder of a finished recipe")
    recipe = ConfigFile.read(str(work / CONFIG))
    users = [dataclasses.replace(file, flat={}) for file in config_files()]
    systems = merge_sections([recipe, *users]).get(SYSTEMS, {})
    commands = _TrainingCommands(recipe, users, workers)
    for line in sweep(work, out_dir, method, vary, data_set, systems, commands, workers):
        click.echo(line)


@dataclasses.dataclass(frozen=True)
class _TrainingCommands:
    """The subcommands that train adapters, under the recipe's settings and then the user's."""

    recipe: ConfigFile
    users: list[ConfigFile]
    workers: "Workers"

    def options(self, command: str) -> set[str]:
        if not command.startswith(("train-", "build-")):
            return set()
        target = _load(command)
        classes = getattr(target.callback, "settings_classes", [])
        fields = {field.name for cls in classes for field in dataclasses.fields(cls)}
        names = fields & {parameter.name for parameter in target.params} - {"silence_phones"}
        return {name.replace("_", "-") for name in names}

    def flags(self, command: str, use: str, varied: Mapping[str, str] | None) -> list[str]:
        target, files = _load(command), [self.recipe, *([] if varied is None else self.users)]
        values = {str(parameter.name): parameter.default for parameter in target.params}
        values |= command_defaults(target, files, use)
        values |= option_values(target, dict(varied or {}), "--vary")
        chosen = {name: values[name.replace("-", "_")] for name in sorted(self.options(command))}
        return [f"--{name}={value}" for name, value in chosen.items() if value is not None]

    def run(self, command: str, arguments: list[str]) -> None:
        target = _load(command)
        # A typed flag that has no effect is refused, so the defaults must not count as typed.
        defaults = {f"{parameter.opts[0]}={parameter.default}" for parameter in target.params}
        arguments = [word for word in arguments if word not in defaults]
        log.info("+ %s", " ".join([command, *arguments]))
        if any("--scheduler" in parameter.opts for parameter in target.params):
            scheduler = [f"--scheduler={self.workers.scheduler}"] * bool(self.workers.scheduler)
            arguments = [f"--nj={self.workers.nj}", *scheduler, *arguments]
        root = click.get_current_context().find_root()
        with redirect_stdout(sys.stderr), target.make_context(command, arguments, root) as inner:
            target.invoke(inner)


def _load(name: str) -> click.Command:
    command = catalog.load_command(name)
    assert command is not None
    return command
