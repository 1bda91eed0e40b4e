"""Settings of adaptive training and of online adaptation."""

from dataclasses import dataclass

from ivadapt.options import option
from ivadapt.train.options import UpdateOptions

MAX_LABELS = 256


@dataclass(frozen=True)
class AlternationOptions(UpdateOptions):
    num_cycles: int = option(5, "Times that transforms, then Gaussians, are trained.", minimum=1)
    transform_iters: int = option(2, "EM passes on the transforms in each cycle.", minimum=1)
    model_iters: int = option(2, "EM passes on the Gaussians in each cycle.", minimum=0)
    min_count: float = option(500.0, "A label with fewer frames keeps its matrix.", minimum=0)


@dataclass(frozen=True)
class ClassTrainingOptions(AlternationOptions):
    num_classes: int = option(8, "Regression classes, at most.", minimum=1, maximum=MAX_LABELS)


@dataclass(frozen=True)
class OnlineOptions:
    prior_count: float = option(
        200.0, "Frames' worth of shrinkage for each label's own transform.", minimum=0
    )
    min_count: float = option(
        200.0, "A label with fewer weighted frames keeps its matrix.", minimum=0
    )
    shared_transform: bool = option(
        True, "First move all labels by one transform, and shrink each to that."
    )
    shared_prior_count: float = option(
        500.0, "Frames' worth of shrinkage of that transform to the trained ones.", minimum=0
    )
    num_iters: int = option(2, "EM iterations on one hypothesis.", minimum=1)
