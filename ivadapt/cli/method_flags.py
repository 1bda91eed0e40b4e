"""One flag for each option that any adaptation method has."""

import dataclasses
import functools
import typing
from typing import Any

from ivadapt.adapt.registry import METHODS
from ivadapt.cli.flags import field_option
from ivadapt.cli.framework import Callback


def with_method_options(function: Callback) -> Callback:
    """Pass the flags that were given as `method_settings`; the method supplies the defaults."""
    owners: dict[str, dict[type[Any], str]] = {}
    for name, method in METHODS.items():
        for field in dataclasses.fields(method.options):
            owners.setdefault(field.name, {}).setdefault(method.options, name)

    @functools.wraps(function)
    def wrapper(*args: Any, **values: Any) -> Any:
        given = {name.replace("_", "-"): values.pop(name) for name in owners}
        settings = {name: value for name, value in given.items() if value is not None}
        return function(*args, method_settings=settings, **values)

    flags = [_flag(name, classes) for name, classes in reversed(owners.items())]
    vars(wrapper).setdefault("__click_params__", []).extend(flags)
    return wrapper


def _flag(name: str, classes: dict[type[Any], str]) -> Any:
    fields = {method: cls.__dataclass_fields__[name] for cls, method in classes.items()}
    by_help: dict[str, list[str]] = {}
    for method, field in fields.items():
        by_help.setdefault(field.metadata["help"], []).append(method)
    description = " ".join(f"{', '.join(methods)}: {text}" for text, methods in by_help.items())
    choices = [choice for field in fields.values() for choice in field.metadata["choices"]]
    merged = dataclasses.field(
        default=None, metadata={"help": description, "choices": tuple(dict.fromkeys(choices))}
    )
    merged.name = name  # type: ignore[attr-defined]
    return field_option(merged, typing.get_type_hints(next(iter(classes)))[name])  # type: ignore
