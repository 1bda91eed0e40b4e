"""Settings of the trainers."""

from dataclasses import dataclass

from ivadapt.options import option


@dataclass(frozen=True)
class UpdateOptions:
    """How Gaussians are re-estimated."""

    variance_smoothing: float = option(
        50.0, "Frames' worth of the model's average variance added to each Gaussian.", minimum=0
    )
    min_gaussian_count: float = option(3.0, "A Gaussian with fewer frames keeps its mean.", above=0)


@dataclass(frozen=True)
class GmmStepOptions(UpdateOptions):
    num_gaussians: int | None = option(None, "Split towards this many Gaussians.", minimum=1)
    power: float = option(0.25, "A state's Gaussians grow as this power of its count.", minimum=0)
    seed: int = option(0, "Seed of the directions in which Gaussians are split.", minimum=0)


@dataclass(frozen=True)
class TrainOptions(UpdateOptions):
    num_iters: int = option(18, "Iterations of Viterbi training.", minimum=2)
    realign_every: int = option(6, "Iterations between realignments.", minimum=1)
    num_gaussians: int | None = option(
        None, "Gaussians in all; unset, it follows the amount of speech.", minimum=1
    )
    power: float = option(0.25, "A state's Gaussians grow as this power of its count.", minimum=0)
    seed: int = option(0, "Seed of the directions in which Gaussians are split.", minimum=0)


@dataclass(frozen=True)
class MonoOptions(TrainOptions):
    num_iters: int = option(24, "Iterations of Viterbi training.", minimum=2)
    realign_every: int = option(2, "Iterations between realignments, after the first 8.", minimum=1)


@dataclass(frozen=True)
class TriOptions(TrainOptions):
    num_leaves: int | None = option(
        None, "Tied states, at most; unset, it follows the amount of speech.", minimum=1
    )
    gaussians_per_state: int | None = option(
        None, "Gaussians for each tied state, on average, if --num-gaussians is unset.", minimum=1
    )
    lda: bool = option(False, "Splice frames and project them by LDA and MLLT, in place of deltas.")
    lda_dim: int = option(39, "Dimensions that LDA keeps.", minimum=1)
    splice_context: int = option(4, "Frames spliced on each side for LDA.", minimum=0, maximum=50)
    lda_shrinkage: float = option(
        2.0,
        "For an encoder's frames: the variance that LDA adds to each value, as a multiple of "
        "their median variance within states.",
        minimum=0,
    )
