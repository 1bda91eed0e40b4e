"""Settings of acoustic sniffing."""

from dataclasses import dataclass

from ivadapt.adapt.labelled.options import MAX_LABELS
from ivadapt.errors import IvadaptError
from ivadapt.options import option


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
