"""The adaptation methods by name: ours and plug-ins. Nothing heavy is imported until needed."""

import functools
import logging
import pkgutil
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivadapt.adapt.cluster.options import PUBLISHED_FORMS, ClusterOptions
from ivadapt.adapt.cmllr.options import BasisFmllrOptions, CmllrOptions
from ivadapt.adapt.ivector.options import IvectorOptions
from ivadapt.adapt.labelled.options import OnlineOptions
from ivadapt.adapt.options import MapOptions, MllrOptions, RswOptions, SpeakerWeightOptions
from ivadapt.adapt.vtln.options import VtlnOptions
from ivadapt.errors import IvadaptError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.adapter import Adapter
    from ivadapt.adapt.ivn.sniffers import Sniffer
    from ivadapt.io.bundle import Bundle

log = logging.getLogger(__name__)

PLUG_IN_GROUPS = ("ivadapt.methods", "ivadapt.sniffers")

_IVN = "ivadapt.adapt.ivn.adapter:IvnAdapter"


class UnknownMethodError(IvadaptError):
    """A method that is neither ours nor a plug-in that is installed and loads."""


@dataclass(frozen=True)
class NoOptions:
    """The options of a method that has none."""


@dataclass(frozen=True)
class Method:
    """An adaptation method, as the registry or a plug-in's entry point gives it.

    `target` is its `Adapter` class, or `module:class` to put off the import. `options` is a frozen
    dataclass with defaults, and `summary` says what the method estimates. `preset` holds settings
    that replace those defaults.
    """

    target: "str | type[Adapter]"
    options: type[Any] = NoOptions
    summary: str = "parameters of its own"
    preset: Mapping[str, Any] = field(default_factory=dict)
    sniffer: "type[Sniffer] | None" = None

    @classmethod
    def of_sniffer(cls, sniffer: "type[Sniffer]", summary: str = "") -> "Method":
        """IVN, with `sniffer` in the place of its codebooks."""
        summary = summary or "trained feature transforms, chosen by a sniffer of its own"
        return cls(_IVN, OnlineOptions, summary, sniffer=sniffer)

    def settings(self, given: Mapping[str, Any], source: str) -> Any:
        """The method's options, with `given` (keys with hyphens) laid over the preset."""
        from ivadapt.io.settings import build_options  # YAML is too slow to import for --help

        return build_options(self.options, {**self.preset, **given}, source)

    def adapter_class(self) -> type["Adapter"]:
        if not isinstance(self.target, str):
            return self.target
        found: type[Adapter] = pkgutil.resolve_name(self.target)
        return found


_CLUSTER = "ivadapt.adapt.cluster.adapter:ClusterAdapter"
_MAP = "ivadapt.adapt.map:MapAdapter"

BUILT_IN: dict[str, Method] = {
    "ivector": Method(
        "ivadapt.adapt.ivector.adapter:IvectorAdapter",
        IvectorOptions,
        "a point in a trained subspace of the means",
    ),
    "vtln": Method(
        "ivadapt.adapt.vtln.adapter:VtlnAdapter",
        VtlnOptions,
        "a warp of the frequency axis; it takes spectra",
    ),
    "basis-fmllr": Method(
        "ivadapt.adapt.cmllr.basis:BasisFmllrAdapter",
        BasisFmllrOptions,
        "an affine transform of the features, from a trained subspace",
    ),
    "cmllr": Method(
        "ivadapt.adapt.cmllr.adapter:CmllrAdapter",
        CmllrOptions,
        "an affine transform of the features (Kaldi's fMLLR)",
    ),
    "sat-fmllr": Method(
        "ivadapt.adapt.cmllr.sat:SatAdapter",
        CmllrOptions,
        "an affine transform of the features, for a speaker-adaptively trained model",
    ),
    "mllr": Method("ivadapt.adapt.mllr:MllrAdapter", MllrOptions, "affine transforms of the means"),
    "ivn": Method(_IVN, OnlineOptions, "trained feature transforms, chosen by sniffing"),
    "cmllr-at": Method(
        "ivadapt.adapt.cmllr_at:ClassAdapter",
        OnlineOptions,
        "trained feature transforms, one for each class of states",
    ),
    "map": Method(_MAP, MapOptions, "MAP estimates of the means"),
    "map-weights": Method(
        _MAP, MapOptions, "MAP estimates of means and mixture weights", {"weight-relevance": 20.0}
    ),
    "eigenvoice": Method(
        "ivadapt.adapt.eigenvoice:EigenvoiceAdapter",
        SpeakerWeightOptions,
        "principal components of the training speakers",
    ),
    "rsw": Method(
        "ivadapt.adapt.rsw:RswAdapter",
        RswOptions,
        "a weighted sum of the likeliest training speakers",
    ),
    "cluster": Method(_CLUSTER, ClusterOptions, "interpolated models of speaker clusters"),
    **{
        name: Method(_CLUSTER, ClusterOptions, summary, preset)
        for name, (summary, preset) in PUBLISHED_FORMS.items()
    },
}


class _PlugIns(Mapping[str, Method]):
    """The methods of other packages. Each is imported when it is first asked for."""

    @functools.cached_property
    def _entry_points(self) -> dict[str, "EntryPoint"]:
        from importlib.metadata import entry_points

        installed = entry_points()
        found: dict[str, EntryPoint] = {}
        for point in (each for group in PLUG_IN_GROUPS for each in installed.select(group=group)):
            if point.name in BUILT_IN or found.setdefault(point.name, point).value != point.value:
                log.warning(
                    "the plug-in %s is not used: the name %s is taken", point.value, point.name
                )
        return found

    def __getitem__(self, name: str) -> Method:
        point = self._entry_points[name]
        try:
            method = point.load()
            if not isinstance(method, Method):
                raise TypeError("it is not an ivadapt.Method")
            method.adapter_class()
        except Exception as error:  # another package's code can fail in any way
            raise UnknownMethodError(
                f"the plug-in {name} ({point.value}) does not load ({error!r}); reinstall it"
            ) from error
        return method

    def __contains__(self, name: object) -> bool:
        return name in self._entry_points

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._entry_points))

    def __len__(self) -> int:
        return len(self._entry_points)


PLUG_INS = _PlugIns()
METHODS: ChainMap[str, Method] = ChainMap(BUILT_IN, PLUG_INS)  # type: ignore[arg-type]


def find_method(name: str, source: str = "--method") -> Method:
    """The method `name`, which `source` asked for; or else raise `UnknownMethodError`."""
    if name not in METHODS:
        from ivadapt.io.settings import suggestion

        raise UnknownMethodError(
            f"{source}: there is no method {name!r}, and no plug-in of that name is installed; "
            f"{suggestion(name, METHODS)}"
        )
    return METHODS[name]


def build_adapter(
    name: str, model: "AcousticModel", path: str | Path | None = None, options: Any = None
) -> "Adapter":
    """The method `name` for `model`, with its trained file if it takes one."""
    return load_adapter(name, model, path, options)[0]


def load_adapter(
    name: str, model: "AcousticModel", path: str | Path | None = None, options: Any = None
) -> tuple["Adapter", "Bundle | None"]:
    """What `build_adapter` gives, and the arrays of the trained file."""
    from ivadapt.adapt.adapter import read_adapter_file
    from ivadapt.adapt.ivn.sniffers import sniffer_name

    method = find_method(name)
    cls = method.adapter_class()
    options = options or method.settings({}, name)
    if cls.file_kind is None:
        if path is not None:
            raise IvadaptError(f"{path}: the method {name} takes no adapter file; leave it out")
        return cls(model, options), None
    if path is None:
        raise IvadaptError(f"the method {name} needs an adapter file, of the kind {cls.file_kind}")
    bundle = read_adapter_file(path, cls.file_kind, cls.file_version, model)
    if method.sniffer and sniffer_name(bundle) != name:
        raise IvadaptError(f"{path}: has other labels; train it with `train-ivn --sniffer {name}`")
    return cls(model, options, bundle), bundle


def check_obeyed(adapter: "Adapter", given: Collection[str], source: str) -> None:
    """Refuse any setting among those `given` (by name) that `adapter` would ignore or cut down."""
    names = {str(name).replace("_", "-") for name in given}
    for name, reason in adapter.unmet_options().items():
        if name in names:
            raise IvadaptError(f"{source}: {name} cannot be obeyed, as {reason}")
