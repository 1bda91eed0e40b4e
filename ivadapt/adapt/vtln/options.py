"""Settings of vocal tract length normalisation."""

from dataclasses import dataclass

from ivadapt.adapt.options import CanonicalOptions
from ivadapt.options import option


@dataclass(frozen=True)
class VtlnOptions:
    stats_scale: float = option(0.2, "What each frame counts for against the prior.", above=0)
    min_frames: float = option(15.0, "With fewer weighted frames, stay unadapted.", minimum=0)


@dataclass(frozen=True)
class TrainVtlnOptions(CanonicalOptions):
    warp_step: float = option(0.04, "Distance between the warps tried.", minimum=0.01, maximum=0.1)
    max_warp: float = option(0.24, "Warps lie this far from 1, at most.", above=0, maximum=0.4)
    num_cycles: int = option(3, "Times that the training speakers' warps are chosen.", minimum=1)
    max_copies: int | None = option(
        None, "Distorted copies of an utterance that the model hears; unset, all.", minimum=1
    )
    jitter: int = option(
        1, "The model also learns each utterance up to this many steps off its warp.", minimum=0
    )
