"""Settings of acoustic sniffing, of adaptive training and of online adaptation."""

from dataclasses import dataclass

from ivadapt.errors import IvadaptError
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

    def unused(self) -> dict[str, str]:
        """The options that the others leave without effect, and why."""
        reason = "there is no shared transform; set `shared-transform` to true"
        return {} if self.shared_transform else {"shared-prior-count": reason}


@dataclass(frozen=True)
class LabelOptions:
    """Tables of integer vectors, with a label from 0 for each frame."""

    labels: str | None = option(
        None, "ivn: a table of your own frame labels, in place of sniffing."
    )
    bias_labels: str | None = option(None, "ivn: other labels for the biases; unset, --labels.")

    def __post_init__(self) -> None:
        if self.bias_labels and not self.labels:
            raise IvadaptError("--bias-labels needs --labels, which then choose the matrices")


@dataclass(frozen=True)
class CodebookOptions:
    num_gaussians: int = option(
        1024, "Components of the GMM of windows; fewer if the frames are few.", minimum=1
    )
    num_matrices: int = option(
        8, "Size of the codebook for matrices (E).", minimum=1, maximum=MAX_LABELS
    )
    num_biases: int = option(
        8, "Size of the codebook for biases (L).", minimum=1, maximum=MAX_LABELS
    )
    num_iters: int = option(
        16, "EM passes; the GMM grows during the first three quarters.", minimum=2
    )
    subsample: int = option(1, "Train on the window of one frame in this many.", minimum=1)
    seed: int = option(0, "Seed of the directions in which Gaussians are split.", minimum=0)

    def __post_init__(self) -> None:
        if (labels := max(self.num_matrices, self.num_biases)) > self.num_gaussians:
            raise IvadaptError(
                f"num-gaussians={self.num_gaussians} cannot be divided among {labels} labels; "
                "raise it, or lower num-matrices and num-biases"
            )
