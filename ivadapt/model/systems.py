"""Systems: named chains of adaptation steps, as `systems:` lists them in a YAML file."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any, NamedTuple

from ivadapt.adapt.registry import UnknownMethodError, check_obeyed, find_method
from ivadapt.errors import IvadaptError
from ivadapt.io.settings import build_options, suggestion
from ivadapt.options import option
from ivadapt.search.options import KEPT_SHARE_HELP

if TYPE_CHECKING:
    from ivadapt.adapt.adapter import Adapter

UNADAPTED = "si"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._+-]*")
_CONTROL = "swap-speakers-of"


@dataclass(frozen=True)
class StepOptions:
    """How one method is run. A step's other keys are the method's own options."""

    method: str = option("", "The adaptation method.")
    adapter: str | None = option(None, "Its trained file, in the model directory's adapters/.")
    unit: str = option("utterance", "What is pooled.", choices=("utterance", "speaker", "side"))
    evidence: str = option("alignment", "What it learns from.", choices=("alignment", "lattice"))
    posterior_scale: float = option(1.0, "Factor on a lattice's costs, for evidence.", above=0)
    silence_weight: float = option(0.0, "Weight of silence frames.", minimum=0, maximum=1)
    search: str = option("decode", "The pass that follows.", choices=("decode", "rescore"))
    cycles: int = option(1, "Estimates and passes, unless the words settle first.", minimum=0)
    back_off: float = option(0.0, KEPT_SHARE_HELP, minimum=0, maximum=1)
    restart: bool = option(False, "Adapt the unadapted model, not what the earlier steps left.")
    rivals: int = option(
        0, "Runners-up that are each judged under an estimate of their own.", minimum=0, maximum=50
    )

    def __post_init__(self) -> None:
        if self.back_off and self.search != "rescore":
            raise IvadaptError(f"{self.method}: back-off needs the line `search: rescore`")
        if self.rivals and (self.search, self.unit, self.cycles) != ("rescore", "utterance", 1):
            raise IvadaptError(
                f"{self.method}: rivals needs the line `search: rescore`, and one cycle on one "
                "utterance"
            )


@dataclass(frozen=True)
class Step:
    """`given` holds the names of the settings that were written, as against the defaults."""

    options: StepOptions
    method_options: Any
    given: frozenset[str] = field(default=frozenset(), compare=False)


@dataclass(frozen=True)
class SystemDefinition:
    """If `swapped` names a system, each utterance gets its parameters for another speaker."""

    name: str
    steps: tuple[Step, ...] = ()
    swapped: str | None = None

    @property
    def unit(self) -> str:
        """The widest unit that any step pools over."""
        units = [step.options.unit for step in self.steps if step.options.cycles]
        return next(
            (unit for unit in units if unit != "utterance"), "utterance" if units else "none"
        )

    def check_is_not_control(self) -> None:
        if self.swapped:
            raise IvadaptError(
                f"{self.name} is a control that borrows another speaker's parameters, which only "
                f"`ivadapt run-systems` can do; use {self.swapped}"
            )


class Pass(NamedTuple):
    """A step with its adapter built."""

    options: StepOptions
    adapter: "Adapter"


@dataclass(frozen=True)
class System(SystemDefinition):
    """A system that is ready to run, with a pass for each step."""

    passes: tuple[Pass, ...] = field(kw_only=True)

    def check_obeyed(self, source: str) -> None:
        """Refuse a setting that was given, and would be ignored or cut down."""
        where = f"{source}: systems: {self.name}"
        for step, (options, adapter) in zip(self.steps, self.passes, strict=True):
            check_obeyed(adapter, step.given, where)
            if "posterior-scale" in step.given and options.evidence != "lattice":
                raise IvadaptError(f"{where}: posterior-scale needs the line `evidence: lattice`")


def parse_systems(
    mapping: Mapping[str, Any], source: str, missing: dict[str, str] | None = None
) -> dict[str, SystemDefinition]:
    """`si`, then each system in the order given. One set to null is left out.

    So is one whose plug-in is not installed, if there is a dict `missing` to take the reason.
    """
    systems = {UNADAPTED: SystemDefinition(UNADAPTED)}
    for name, definition in mapping.items():
        where = f"{source}: systems: {name}"
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise IvadaptError(f"{where}: a name may hold only letters, digits and . _ + -")
        if name == UNADAPTED and definition:
            raise IvadaptError(f"{where}: that name is the unadapted system's; choose another")
        if not definition:
            continue
        if isinstance(definition, Mapping) and _CONTROL in definition:
            original = str(definition[_CONTROL])
            if original in mapping and not mapping[original]:
                continue
            if missing and original in missing:
                missing[name] = missing[original]
                continue
            if len(definition) > 1 or original not in systems or not systems[original].steps:
                raise IvadaptError(f"{where}: {_CONTROL} must name an earlier system, and no more")
            systems[name] = SystemDefinition(name, systems[original].steps, original)
        else:
            steps = definition if isinstance(definition, list) else [definition]
            try:
                systems[name] = SystemDefinition(name, tuple(parse_step(x, where) for x in steps))
            except UnknownMethodError as error:
                if missing is None:
                    raise
                missing[name] = str(error)
    return systems


def parse_step(step: Any, source: str) -> Step:
    if not isinstance(step, Mapping) or "method" not in step:
        raise IvadaptError(f"{source}: each step needs a `method:` line")
    method = find_method(str(step["method"]), source)
    own = {f.name.replace("_", "-") for f in dataclasses.fields(method.options)}
    settings = {str(key).replace("_", "-"): value for key, value in step.items()}
    shared = {key: value for key, value in settings.items() if key not in own}
    known = own | {f.name.replace("_", "-") for f in dataclasses.fields(StepOptions)}
    if unknown := next((key for key in shared if key.strip().lower() not in known), None):
        raise IvadaptError(f"{source}: unknown setting {unknown}; {suggestion(unknown, known)}")
    options = build_options(StepOptions, shared, source)
    if options.adapter and PurePosixPath(options.adapter).name != options.adapter:
        raise IvadaptError(f"{source}: adapter must be a file name, without a folder")
    given = {key: value for key, value in settings.items() if key in own}
    return Step(options, method.settings(given, source), frozenset(settings))
