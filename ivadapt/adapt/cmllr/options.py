"""Settings of the feature transforms."""

from dataclasses import dataclass

from ivadapt.options import option
from ivadapt.train.options import UpdateOptions


@dataclass(frozen=True)
class CmllrOptions:
    min_count: float = option(500.0, "With fewer weighted frames, stay unadapted.", minimum=0)


@dataclass(frozen=True)
class BasisFmllrOptions:
    stats_scale: float = option(0.2, "What each frame counts for against the prior.", above=0)
    min_frames: float = option(15.0, "With fewer weighted frames, stay unadapted.", minimum=0)


@dataclass(frozen=True)
class FmllrBasesOptions(UpdateOptions):
    num_bases: int = option(200, "Dimension of the subspace of transforms.", minimum=1)
    num_cycles: int = option(
        2, "Cycles of adaptive training; with 0 the transforms lead to MODEL itself.", minimum=0
    )
    num_iters: int = option(2, "EM iterations of the canonical model in each cycle.", minimum=1)
