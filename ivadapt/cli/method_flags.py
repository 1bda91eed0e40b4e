"""The flags of the adaptation methods' own options."""

import dataclasses
import functools
import logging
import typing
from collections.abc import Mapping
from typing import Any

import click

from ivadapt.adapt.registry import BUILT_IN, PLUG_INS, Method, UnknownMethodError
from ivadapt.cli.flags import field_option
from ivadapt.cli.framework import Callback, Subcommand

log = logging.getLogger(__name__)


class MethodCommand(Subcommand):
    """A command with a flag for each option of each method, and the methods listed in its help.

    Plug-ins are added only when the command itself is parsed, so `ivadapt --help` imports none.
    """

    def __init__(self, *args: Any, **attributes: Any) -> None:
        super().__init__(*args, **attributes)
        self._own_params, self._own_help = self.params, self.help
        self._offer(BUILT_IN)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        methods = dict(BUILT_IN)
        for name in PLUG_INS:
            try:
                methods[name] = PLUG_INS[name]
            except UnknownMethodError as error:
                log.warning("%s", error)
        self._offer(methods)
        return super().parse_args(ctx, args)

    def _offer(self, methods: Mapping[str, Method]) -> None:
        owners: dict[str, dict[type[Any], str]] = {}
        for name, method in methods.items():
            for field in dataclasses.fields(method.options):
                owners.setdefault(field.name, {}).setdefault(method.options, name)
        taken = {parameter.name for parameter in self._own_params}
        self.method_options = [name for name in owners if name not in taken]
        flags = [_flag(name, owners[name]) for name in self.method_options]
        self.params = [*self._own_params[:-2], *flags, *self._own_params[-2:]]  # then --config
        listed = (f"{name:<20} {method.summary}" for name, method in methods.items())
        self.help = "\n".join([f"{self._own_help}\n\n\b", *listed])


def with_method_options(function: Callback) -> Callback:
    """Pass the methods' flags that were given as `method_settings`, in a `MethodCommand`."""

    @functools.wraps(function)
    def wrapper(*args: Any, **values: Any) -> Any:
        command = typing.cast(MethodCommand, click.get_current_context().command)
        given = {name.replace("_", "-"): values.pop(name) for name in command.method_options}
        settings = {name: value for name, value in given.items() if value is not None}
        return function(*args, method_settings=settings, **values)

    return wrapper


def _flag(name: str, classes: dict[type[Any], str]) -> click.Option:
    """One flag for all the methods that have the option `name`. Each method checks its value."""
    fields = {method: cls.__dataclass_fields__[name] for cls, method in classes.items()}
    by_help: dict[str, list[str]] = {}
    for method, field in fields.items():
        by_help.setdefault(field.metadata.get("help", "Its own."), []).append(method)
    description = " ".join(f"{', '.join(methods)}: {text}" for text, methods in by_help.items())
    lists = [field.metadata.get("choices", ()) for field in fields.values()]
    choices = tuple(dict.fromkeys(c for each in lists for c in each)) if all(lists) else ()
    merged = dataclasses.field(default=None, metadata={"help": description, "choices": choices})
    merged.name = name  # type: ignore[attr-defined]
    hints = (typing.get_type_hints(cls)[name] for cls in classes)
    kinds = {kind for hint in hints for kind in typing.get_args(hint) or [hint]} - {type(None)}
    return field_option(merged, kinds.pop() if len(kinds) == 1 else str)  # type: ignore[arg-type]
