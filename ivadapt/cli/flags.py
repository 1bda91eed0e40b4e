"""Options as Kaldi spells them, and options made from the fields of a settings class."""

import dataclasses
import math
import typing
from collections.abc import Iterable, Sequence
from typing import Any

import click

_TRUTH_VALUES = ("true", "false")


class Switch(click.Option):
    """A boolean option: `--flag`, `--flag=false` or `--flag false`."""

    def __init__(self, names: Sequence[str], **attributes: Any) -> None:
        fixed = {"type": click.BOOL, "metavar": "[true|false]"}
        super().__init__(names, **{"default": False, **attributes, **fixed})


class _Real(click.FloatRange):
    name = "float"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number) and not (param and number == param.default):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


class _Integer(click.IntRange):
    name = "integer"


class _FieldOption(click.Option):
    def get_help_extra(self, ctx: click.Context) -> Any:
        extra = super().get_help_extra(ctx)
        if "None" in extra.get("range", ""):  # a range without limits
            del extra["range"]
        return extra


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    from ivadapt.io import settings  # YAML is too slow to import for --help

    return f"; {settings.suggestion(word.lower(), known)}"


def field_option(field: "dataclasses.Field[Any]", annotation: Any) -> click.Option:
    """The flag for a field that was declared with `ivadapt.options.option`."""
    kind = next(t for t in typing.get_args(annotation) or [annotation] if t is not type(None))
    names = [f"--{field.name.replace('_', '-')}", field.name]
    shown = field.default not in (None, "")
    common: dict[str, Any] = {
        "default": field.default,
        "help": field.metadata.get("help"),
        "show_default": shown,
    }
    if kind is bool:
        return Switch(names, **common)
    limits = field.metadata
    if limits.get("choices"):
        return _FieldOption(names, type=click.Choice(limits["choices"]), **common)
    if kind is str:
        return _FieldOption(names, type=click.STRING, **common)
    is_open = limits.get("above") is not None
    lowest = limits["above"] if is_open else limits.get("minimum")
    number = (_Integer if kind is int else _Real)(lowest, limits.get("maximum"), min_open=is_open)
    return _FieldOption(names, type=number, **common)


def as_switch(parameter: click.Parameter) -> click.Parameter:
    """Replace one of click's own flags, which take no value, with a `Switch`."""
    if not (isinstance(parameter, click.Option) and parameter.is_bool_flag):
        return parameter
    return Switch(
        [*parameter.opts, str(parameter.name)],
        default=parameter.default is True,
        show_default=parameter.default is True,
        help=parameter.help,
        hidden=parameter.hidden,
    )


def normalize_arguments(ctx: click.Context, args: Sequence[str]) -> list[str]:
    """Rewrite each known option as `--hyphenated-name=value`, and leave the rest alone."""
    options = {
        name: parameter
        for parameter in ctx.command.params
        if isinstance(parameter, click.Option) and not (parameter.is_flag or parameter.count)
        for name in parameter.opts
    }
    pending = list(args)
    done: list[str] = []
    while pending:
        word = pending.pop(0)
        if word == "--" or not (word.startswith("-") or ctx.allow_interspersed_args):
            return [*done, word, *pending]
        name, equals, value = word.partition("=")
        name = name.replace("_", "-")
        option = options.get(name)
        if isinstance(option, Switch) and not equals:
            has_value = pending and pending[0].lower() in _TRUTH_VALUES
            equals, value = "=", pending.pop(0) if has_value else "true"
        elif option and not equals and pending and option.nargs == 1:
            equals, value = "=", pending.pop(0)
        done.append(_long_name(option) + equals + value if option else word)
    return done


def _long_name(option: click.Option) -> str:
    return max(option.opts, key=len)
