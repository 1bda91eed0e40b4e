"""What a subcommand is declared with. The catalog finds it by its function's `_command`.

@subcommand("train-lm", example="ivadapt train-lm --order 2 text lang lm.arpa")
@options_from(LmOptions, "options")
@with_workers
@click.argument("text")
def train_lm_command(options: LmOptions, workers: "Workers", text: str) -> None: ...

Name the parameter of an output file as `outputs.py` says, and the file is guarded.
"""

import dataclasses
import functools
import inspect
import logging
import typing
from collections.abc import Callable, Collection, Iterable
from typing import Any

import click
from click.core import ParameterSource

from ivadapt.cli.config import SYSTEMS, ConfigFile, Settings, command_defaults, merge_sections
from ivadapt.cli.flags import as_switch, field_option, normalize_arguments

log = logging.getLogger(__name__)

Callback = Callable[..., Any]

_CONFIG_FILES = "ivadapt.config_files"


class ExampleCommand(click.Command):
    """A command whose help ends with an example."""

    def __init__(self, *args: Any, example: str, **attributes: Any) -> None:
        super().__init__(*args, **attributes)
        self.example = inspect.cleandoc(example)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Example"):
            for line in self.example.splitlines():
                formatter.write(f"  {line}\n")


class Subcommand(ExampleCommand):
    """A command with Kaldi's option syntax and `--config`."""

    def __init__(self, *args: Any, **attributes: Any) -> None:
        super().__init__(*args, **attributes)
        self.reads_systems = getattr(self.callback, "reads_systems", False)
        self.params = [as_switch(parameter) for parameter in self.params] + [
            click.Option(
                ["--config"],
                metavar="FILE",
                type=click.Path(),
                multiple=True,
                expose_value=False,
                help="Options from a YAML or Kaldi .conf file. Repeatable; a later file wins, "
                "and the command line beats them all.",
            ),
            click.Option(
                ["--section"],
                metavar="USE",
                expose_value=False,
                help=f"Lay the section `{self.name}/USE` of --config over `{self.name}`.",
            ),
        ]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        args = normalize_arguments(ctx, args)
        if not ctx.resilient_parsing:
            files = [ConfigFile.read(name) for name in option_occurrences(args, "--config")]
            uses = option_occurrences(args, "--section")
            ctx.default_map = command_defaults(self, files, uses[-1] if uses else None)
            ctx.meta[_CONFIG_FILES] = files
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        from ivadapt.cli.outputs import guarding_files

        with guarding_files(ctx, [file.name for file in ctx.meta.get(_CONFIG_FILES, [])]):
            return super().invoke(ctx)


def config_files() -> list[ConfigFile]:
    """The files that --config gave to the running subcommand."""
    return list(click.get_current_context().meta[_CONFIG_FILES])


def refuse_typed(names: Iterable[str], reason: str) -> None:
    """Refuse any of these parameters that was typed, since it has no effect `reason`.

    One from --config is only named, because a section serves every use of a command.
    """
    source = click.get_current_context().get_parameter_source
    for name in names:
        message = f"--{name.replace('_', '-')} has no effect {reason}"
        if source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{message}; leave it out")
        if source(name) is ParameterSource.DEFAULT_MAP:
            log.info("--config: %s", message)


def option_occurrences(normalized: list[str], name: str) -> list[str]:
    """Every value that normalised arguments give to one option."""
    words = normalized[: normalized.index("--")] if "--" in normalized else normalized
    return [word.partition("=")[2] for word in words if word.startswith(f"{name}=")]


def subcommand(name: str, *, example: str, **attributes: Any) -> Callable[[Callback], Subcommand]:
    """Make a function a subcommand. It must be the outermost decorator."""
    return click.command(name, cls=Subcommand, example=example, **attributes)


def options_from(
    cls: type[Any], argument: str, *, exclude: Collection[str] = ()
) -> Callable[[Callback], Callback]:
    """Add a flag for each field of a settings class, and pass the instance as `argument`."""
    annotations = typing.get_type_hints(cls)
    fields = [field for field in dataclasses.fields(cls) if field.name not in exclude]

    def decorate(function: Callback) -> Callback:
        @functools.wraps(function)
        def wrapper(*args: Any, **values: Any) -> Any:
            settings = cls(**{field.name: values.pop(field.name) for field in fields})
            return function(*args, **values, **{argument: settings})

        flags = [field_option(field, annotations[field.name]) for field in reversed(fields)]
        vars(wrapper).setdefault("__click_params__", []).extend(flags)
        vars(wrapper).setdefault("settings_classes", []).append(cls)
        return wrapper

    return decorate


def with_workers(function: Callback) -> Callback:
    """Add --nj and --scheduler, and pass the open `Workers` as `workers`."""

    @click.option(
        "--nj",
        type=click.IntRange(min=1),
        default=1,
        show_default=True,
        metavar="N",
        help="Number of local processes. The result is the same for any number.",
    )
    @click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address instead."
    )
    @functools.wraps(function)
    def wrapper(*args: Any, nj: int, scheduler: str | None, **values: Any) -> Any:
        from ivadapt.parallel.workers import Workers

        with Workers(nj, scheduler) as workers:
            return function(*args, workers=workers, **values)

    return wrapper


def with_systems(function: Callback) -> Callback:
    """Pass the `systems:` section of --config as `systems`, and its origin as `systems_source`."""

    @functools.wraps(function)
    def wrapper(*args: Any, **values: Any) -> Any:
        files = config_files()
        systems: Settings = merge_sections(files).get(SYSTEMS, {})
        source = ", ".join(file.name for file in files if SYSTEMS in file.sections) or "--config"
        return function(*args, systems=systems, systems_source=source, **values)

    vars(wrapper)["reads_systems"] = True  # so a recipe reruns the stage when they change
    return wrapper
