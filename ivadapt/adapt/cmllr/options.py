"""Settings of the feature transforms."""

from dataclasses import dataclass

from ivadapt.adapt.options import CanonicalOptions
from ivadapt.options import option


@dataclass(frozen=True)
class CmllrOptions:
    min_count: float = option(500.0, "With fewer weighted frames, stay unadapted.", minimum=0)


@dataclass(frozen=True)
class BasisFmllrOptions:
    stats_scale: float | None = option(
        None, "What each frame counts for; unset, as in training.", above=0, maximum=100
    )
    min_frames: float = option(15.0, "With fewer weighted frames, stay unadapted.", minimum=0)


@dataclass(frozen=True)
class FmllrBasesOptions(CanonicalOptions):
    num_bases: int = option(100, "Dimension of the subspace of transforms.", minimum=1)
    stats_scale: float = option(0.05, "What each frame counts for against the prior.", above=0)
    adaptive: bool = option(True, "Train a canonical model; if false, transforms lead to MODEL.")
