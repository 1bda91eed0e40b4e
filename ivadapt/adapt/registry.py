"""The adaptation methods by name. Nothing heavy is imported until one is built."""

import difflib
import pkgutil
from collections.abc import Mapping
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
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.adapter import Adapter


@dataclass(frozen=True)
class Method:
    """`target` is `module:class`; `preset` holds the settings that make the method this one."""

    target: str
    options: type[Any]
    summary: str
    preset: Mapping[str, Any] = field(default_factory=dict)

    def settings(self, given: Mapping[str, Any], source: str) -> Any:
        """The method's options, with `given` (keys with hyphens) laid over the preset."""
        from ivadapt.io.settings import build_options  # YAML is too slow to import for --help

        return build_options(self.options, {**self.preset, **given}, source)

    def adapter_class(self) -> type["Adapter"]:
        found: type[Adapter] = pkgutil.resolve_name(self.target)
        return found


_CLUSTER = "ivadapt.adapt.cluster.adapter:ClusterAdapter"
_MAP = "ivadapt.adapt.map:MapAdapter"

METHODS: dict[str, Method] = {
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
    "ivn": Method(
        "ivadapt.adapt.ivn.adapter:IvnAdapter",
        OnlineOptions,
        "trained feature transforms, chosen by sniffing",
    ),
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


def find_method(name: str, source: str = "--method") -> Method:
    if name not in METHODS:
        close = difflib.get_close_matches(name, METHODS, n=1)
        remedy = f"did you mean {close[0]}?" if close else f"choose from {', '.join(METHODS)}"
        raise IvadaptError(f"{source}: there is no method {name!r}; {remedy}")
    return METHODS[name]


def build_adapter(
    name: str, model: "AcousticModel", path: str | Path | None = None, options: Any = None
) -> "Adapter":
    """The method `name` for `model`, with its trained file if it takes one."""
    from ivadapt.adapt.adapter import read_adapter_file

    method = find_method(name)
    cls = method.adapter_class()
    options = options or method.settings({}, name)
    if cls.file_kind is None:
        if path is not None:
            raise IvadaptError(f"{path}: the method {name} takes no adapter file; leave it out")
        return cls(model, options)
    if path is None:
        raise IvadaptError(f"the method {name} needs an adapter file, of the kind {cls.file_kind}")
    return cls(model, options, read_adapter_file(path, cls.file_kind, cls.file_version, model))
