"""Settings of MLLR."""

from dataclasses import dataclass

from ivadapt.options import option

MAX_CLASSES = 64


@dataclass(frozen=True)
class MllrOptions:
    num_classes: int = option(
        1, "Transforms, as leaves of a regression tree.", minimum=1, maximum=MAX_CLASSES
    )
    min_count: float = option(50.0, "Frames that a transform of its own needs.", minimum=0)
    prior_count: float = option(
        200.0, "Frames of belief in the parent's transform, or the identity; 0 is ML.", minimum=0
    )
