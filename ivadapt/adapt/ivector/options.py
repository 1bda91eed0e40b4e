"""Settings of iVector training and estimation."""

from dataclasses import dataclass

from ivadapt.options import option

TIED_SCALE = 0.2


@dataclass(frozen=True)
class IvectorOptions:
    stats_scale: float | None = option(
        None, "What each frame counts for; unset, as in training.", above=0, maximum=100
    )
    num_bases: int | None = option(None, "Use only this many, the strongest.", minimum=1)
    stretch: float = option(1.0, "Multiply the estimate by this.", above=0, maximum=10)
    min_frames: float = option(15.0, "With fewer weighted frames, stay unadapted.", minimum=0)


@dataclass(frozen=True)
class TyingOptions:
    phone_prior: float = option(300.0, "tied: frames that shrink a phone's residual.", above=0)
    state_prior: float = option(1000.0, "tied: the same for a tied state.", above=0)
    gaussian_prior: float = option(3000.0, "tied: the same for a Gaussian.", above=0)


@dataclass(frozen=True)
class UpdateBasesOptions(TyingOptions):
    """The M-step."""

    form: str = option(
        "tied",
        "free gives each Gaussian its own bases, as published; tied suits small corpora.",
        choices=("tied", "free"),
    )
    stats_scale: float | None = option(
        None,
        f"What each frame counts for; unset, 1 if free and {TIED_SCALE} if tied.",
        above=0,
        maximum=100,
    )
    seed: int = option(0, "Seed of the new directions.", minimum=0)

    @property
    def scale(self) -> float:
        return self.stats_scale or (TIED_SCALE if self.form == "tied" else 1.0)


@dataclass(frozen=True)
class BasesStepOptions(UpdateBasesOptions):
    num_bases: int | None = option(None, "Then grow to this many bases.", minimum=1, maximum=256)


@dataclass(frozen=True)
class BasesOptions(UpdateBasesOptions):
    num_bases: int = option(16, "Dimension of the iVector.", minimum=1, maximum=256)
    iters_per_stage: int = option(2, "EM iterations after each doubling of the bases.", minimum=1)
    final_iters: int = option(4, "EM iterations once all bases exist.", minimum=1)


@dataclass(frozen=True)
class ExtractorOptions(BasesOptions):
    stats_scale: float | None = option(0.1, "What each frame counts for.", above=0, maximum=100)
