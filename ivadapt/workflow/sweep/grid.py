"""The points of a sweep: a system's step for each combination of the varied options."""

import dataclasses
import itertools
import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import yaml

from ivadapt.adapt.registry import find_method
from ivadapt.errors import IvadaptError
from ivadapt.io.settings import suggestion
from ivadapt.model.systems import StepOptions, parse_step
from ivadapt.workflow.sweep.training import TRAININGS, Trainer

log = logging.getLogger(__name__)

MAX_POINTS = 1000


class Point(NamedTuple):
    """The varied options as they were typed, and the step of a system that they make."""

    values: dict[str, str]
    step: dict[str, Any]

    @property
    def label(self) -> str:
        return " ".join(f"{name}={value}" for name, value in self.values.items())


def read_axes(varied: Sequence[str]) -> dict[str, list[str]]:
    """From `OPTION=A,B,C`, the values of each option."""
    axes: dict[str, list[str]] = {}
    size = 1
    for text in varied:
        name, _, listed = (part.strip() for part in text.partition("="))
        values = [value.strip() for value in listed.split(",")]
        if not (name and all(values)):
            raise IvadaptError(f"--vary {text}: give an option and its values, as in num-bases=4,8")
        if _plain(name) in map(_plain, axes):
            raise IvadaptError(f"--vary {text}: {name} is varied twice; list its values once")
        axes[name] = list(dict.fromkeys(values))
        size *= len(axes[name])
    if size > MAX_POINTS:
        raise IvadaptError(f"--vary: the grid has {size} points; keep it to {MAX_POINTS}")
    return axes


def base_step(method: str, systems: Mapping[str, Any]) -> dict[str, Any]:
    """The system of this name, else the first with this method, else the method's defaults."""
    listed = {name: s if isinstance(s, list) else [s] for name, s in systems.items() if s}
    single = {name: s[0] for name, s in listed.items() if len(s) == 1 and "method" in s[0]}
    if method in listed and method not in single:
        raise IvadaptError(f"--method {method}: is a chain or a control; name a system of one step")
    names = (name for name, step in single.items() if step["method"] == method)
    if name := method if method in single else next(names, None):
        log.info("The options that are not varied are those of the system %s", name)
        return {_plain(key): value for key, value in single[name].items()}
    find_method(method)
    return {"method": method}


def make_points(base: dict[str, Any], axes: dict[str, list[str]], trainer: Trainer) -> list[Point]:
    """Check every point, and then train the adapter files that they need."""
    method = find_method(base["method"])
    fields = (*dataclasses.fields(StepOptions), *dataclasses.fields(method.options))
    adapting = {_plain(field.name) for field in fields} - {"method"}
    files = [] if "adapter" in axes else _files(base, method.adapter_class().file_kind)
    training = {file: trainer.options(file) for file in files}
    routes = {name: _route(name, adapting, set().union(*training.values())) for name in axes}
    points, grid = [], []
    for combination in itertools.product(*axes.values()):
        point, trained = Point(dict(zip(axes, combination, strict=True)), dict(base)), {}
        for name, value in point.values.items():
            option, is_trained = routes[name]
            if is_trained:
                trained[option] = value
            else:
                point.step[option] = _typed(value)
        parse_step(point.step, f"--vary {point.label}")
        points.append(point)
        grid.append(trained)
    if not files:
        return points
    file = next((file for file in files if grid[0].keys() <= training[file]), None)
    if file is None:
        raise IvadaptError(f"--vary: no one training has all of {', '.join(grid[0])}")
    for point, name in zip(points, trainer.train(file, grid), strict=True):
        point.step["adapter"] = name
    return points


def _files(base: Mapping[str, Any], kind: str | None) -> list[str]:
    """The trainings that could make the step's file, the recipe's own first."""
    own = base.get("adapter")
    if own and own not in TRAININGS:
        return []
    files = [file for file, training in TRAININGS.items() if training.kind == kind]
    return sorted(files, key=lambda file: file != own)


def _route(name: str, adapting: set[str], training: set[str]) -> tuple[str, bool]:
    """The option that a varied name means, and whether it is one of training.

    A name that both have is the method's, except the iVector's dimension, which is trained anew.
    """
    place, _, option = _plain(name).rpartition(".")
    if place == "" and option in training and (option not in adapting or option == "num-bases"):
        place = "train"
    if option not in {"train": training, "adapt": adapting, "": adapting}.get(place, ()):
        hint = suggestion(option, sorted(adapting | training))
        raise IvadaptError(f"--vary {name}: neither the method nor its training has it; {hint}")
    return option, place == "train"


def _typed(value: str) -> Any:
    """A value as a settings file would give it."""
    try:
        return yaml.safe_load(value)
    except yaml.YAMLError:
        return value


def _plain(name: str) -> str:
    return str(name).removeprefix("--").replace("_", "-")
