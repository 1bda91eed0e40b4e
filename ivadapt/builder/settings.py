"""The settings of each stage of `train`: its defaults for this kind of corpus, then the user's."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ivadapt.adapt.cluster.options import DictionaryOptions
from ivadapt.adapt.cmllr.options import FmllrBasesOptions
from ivadapt.adapt.ivector.options import ExtractorOptions
from ivadapt.builder.options import ConfidenceOptions
from ivadapt.errors import IvadaptError
from ivadapt.features.distortion.options import DistortionOptions
from ivadapt.features.encoder.options import EncoderSource
from ivadapt.features.options import FeatureOptions, PerturbOptions, PipelineOptions
from ivadapt.features.registry import any_feature_options
from ivadapt.graph.options import GraphOptions, LangOptions, LmOptions
from ivadapt.io.settings import build_options, read_settings, suggestion
from ivadapt.model.systems import parse_systems
from ivadapt.search.options import SearchOptions
from ivadapt.train.options import MonoOptions, TriOptions

DEFAULTS = Path(__file__).with_name("defaults.yaml")
SYSTEMS = "systems"

# The fields of `Settings` that each section fills. `train-tri` lies under both of its uses.
_SECTIONS: Mapping[str, Mapping[str, type[Any]]] = {
    "prepare-lang": {"lang": LangOptions},
    "train-lm": {"lm": LmOptions},
    "compute-feats": {"features": any_feature_options(), "encoder": EncoderSource},
    "perturb-data": {"perturb": PerturbOptions, "distortion": DistortionOptions},
    "train-mono": {"mono": MonoOptions, "pipeline": PipelineOptions},
    "train-tri/first": {"first": TriOptions},
    "train-tri/second": {"second": TriOptions},
    "make-graph": {"graph": GraphOptions},
    "make-model": {"search": SearchOptions},
    "build-cluster-dict": {"clusters": DictionaryOptions},
    "train-ivector-extractor": {"ivector": ExtractorOptions},
    "train-fmllr-bases": {"fmllr": FmllrBasesOptions},
    "fit-confidence": {"confidence": ConfidenceOptions},
}
_KNOWN = (*_SECTIONS, "train-tri", SYSTEMS, "train")  # the last holds the command's own flags


class Layer(NamedTuple):
    """Sections by name, and the file that they came from."""

    source: str
    sections: Mapping[str, Any]

    @classmethod
    def read(cls, path: str | Path) -> "Layer":
        """A user's file. Its lines outside any section are the command's own flags."""
        sections = {k: v for k, v in read_settings(path).items() if isinstance(v, Mapping)}
        for name in sorted(sections.keys() - set(_KNOWN)):
            raise IvadaptError(f"{path}: train has no stage {name}; {suggestion(name, _KNOWN)}")
        return cls(str(path), sections)


@dataclass(frozen=True)
class Settings:
    """`first` and `second` are for the two triphone trainings."""

    lang: LangOptions
    lm: LmOptions
    features: FeatureOptions
    encoder: EncoderSource
    perturb: PerturbOptions
    distortion: DistortionOptions
    mono: MonoOptions
    pipeline: PipelineOptions
    first: TriOptions
    second: TriOptions
    graph: GraphOptions
    search: SearchOptions
    clusters: DictionaryOptions
    ivector: ExtractorOptions
    fmllr: FmllrBasesOptions
    confidence: ConfidenceOptions
    systems: Mapping[str, Any]

    @classmethod
    def of(cls, layers: Sequence[Layer]) -> "Settings":
        """A later layer wins. Each is checked as it is added, so that a message names its file."""
        merged: dict[str, dict[str, Any]] = {name: {} for name in (*_SECTIONS, SYSTEMS)}
        values: dict[str, Any] = {}
        for source, sections in layers:
            for name, settings in merged.items():
                settings |= sections.get(name.partition("/")[0], {}) | sections.get(name, {})
            for name, classes in _SECTIONS.items():
                values |= _build(classes, merged[name], f"{source}: {name}")
            parse_systems(merged[SYSTEMS], source)
        values["features"] = values["features"].chosen()
        return cls(
            **values, systems={name: steps for name, steps in merged[SYSTEMS].items() if steps}
        )


def default_layers(names: Sequence[str]) -> list[Layer]:
    defaults = read_settings(DEFAULTS)
    return [Layer(f"{DEFAULTS}: {name}", defaults.get(name, {})) for name in names]


def _build(
    classes: Mapping[str, type[Any]], settings: Mapping[str, Any], source: str
) -> dict[str, Any]:
    """An instance of each class, from those of the settings that it has."""
    own = {
        name: {field.name.replace("_", "-") for field in dataclasses.fields(options)}
        for name, options in classes.items()
    }
    known = set().union(*own.values())
    for key in sorted(settings.keys() - known):
        raise IvadaptError(f"{source}: there is no setting {key}; {suggestion(key, known)}")
    return {
        name: build_options(options, {k: v for k, v in settings.items() if k in own[name]}, source)
        for name, options in classes.items()
    }
