"""The front ends by name. Nothing heavy is imported until one is built."""

import dataclasses
import pkgutil
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ivadapt.features.encoder.options import EncoderOptions
from ivadapt.features.options import FbankOptions, FeatureOptions, MfccOptions, PlpOptions
from ivadapt.options import option

if TYPE_CHECKING:
    from ivadapt.features.extractor import Extractor

DEFAULT_TYPE = "mfcc"


class FeatureType(NamedTuple):
    """`target` is the extractor's `module:class`."""

    target: str
    options: type[FeatureOptions]


FRONT_ENDS = {
    "mfcc": FeatureType("ivadapt.features.mel:Mfcc", MfccOptions),
    "plp": FeatureType("ivadapt.features.mel:Plp", PlpOptions),
    "fbank": FeatureType("ivadapt.features.mel:Fbank", FbankOptions),
    "encoder": FeatureType("ivadapt.features.encoder.extractor:Encoder", EncoderOptions),
}
# An encoder's options are found by building it, so only the other types' are given as flags.
_SET_BY_FLAGS = {name: kind for name, kind in FRONT_ENDS.items() if name != EncoderOptions.type}


def build_extractor(options: FeatureOptions, rate: int) -> "Extractor":
    extractor: Extractor = pkgutil.resolve_name(FRONT_ENDS[options.type].target)(options, rate)
    return extractor


def feature_options(
    settings: Mapping[str, Any], source: str, folder: Path | None = None
) -> FeatureOptions:
    """The options of the front end that `type` names. Those of the other types are passed over.

    `folder` holds the files that `store_files` left.
    """
    from ivadapt.io.settings import build_options  # YAML is too slow to import for --help

    if folder and settings.get("type") == EncoderOptions.type:
        own = {key: value for key, value in settings.items() if key != "type"}
        return build_options(EncoderOptions, own | {"folder": str(folder.absolute())}, source)
    options: FeatureOptions = build_options(any_feature_options(), settings, source).chosen()
    return options


def dump_features(options: FeatureOptions) -> dict[str, Any]:
    """The mapping from which `feature_options` gives `options` back."""
    from ivadapt.io.settings import dump_options

    settings = {"type": options.type, **dump_options(options)}
    settings.pop("folder", None)  # so that it can be moved
    return settings


def store_files(options: FeatureOptions, folder: Path) -> None:
    """Copy into `folder` what the front end needs besides its settings."""
    if isinstance(options, EncoderOptions):
        from ivadapt.features.encoder.stored import read_encoder, write_encoder

        write_encoder(read_encoder(options), folder)


def any_feature_options() -> type[Any]:
    """A settings class with `type` and every front end's fields; `chosen()` gives that type's."""
    fields = {
        "type": (str, option(DEFAULT_TYPE, "Kind of features.", choices=tuple(_SET_BY_FLAGS)))
    }
    for _, cls in _SET_BY_FLAGS.values():
        hints = typing.get_type_hints(cls)
        for field in dataclasses.fields(cls):
            copy: Any = dataclasses.field(default=field.default, metadata=field.metadata)
            fields.setdefault(field.name, (hints[field.name], copy))

    def chosen(self: Any) -> FeatureOptions:
        cls = FRONT_ENDS[self.type].options
        return cls(**{field.name: getattr(self, field.name) for field in dataclasses.fields(cls)})

    columns = [(name, *declaration) for name, declaration in fields.items()]
    methods = {"chosen": chosen, "__post_init__": chosen}
    return dataclasses.make_dataclass("AnyFeatureOptions", columns, namespace=methods, frozen=True)
