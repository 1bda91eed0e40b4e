"""Settings of the distortions."""

from dataclasses import dataclass

from ivadapt.errors import IvadaptError
from ivadapt.options import option

CONDITION_NAMES = ("line", "noise", "room", "pauses")


@dataclass(frozen=True)
class DistortionOptions:
    """A share is of the simulated calls, each of which draws its parts independently."""

    call_size: int = option(20, "Utterances of a speaker that make one call.", minimum=1)
    noises: str | None = option(None, "Folder of your own noises, for half of the noisy calls.")
    impulse_responses: str | None = option(None, "Folder of your own, for half of the rooms.")
    clean_share: float = option(
        0.0, "Share that is spared all below but speed and pauses.", minimum=0, maximum=1
    )
    noise_share: float = option(0.75, "Share with added noise.", minimum=0, maximum=1)
    min_snr: float = option(3.0, "Lowest signal-to-noise ratio in dB.", minimum=-20, maximum=100)
    max_snr: float = option(28.0, "Highest signal-to-noise ratio in dB.", minimum=-20, maximum=100)
    room_share: float = option(0.5, "Share in a room.", minimum=0, maximum=1)
    filter_share: float = option(0.5, "Share with band limits and a tilt.", minimum=0, maximum=1)
    codec_share: float = option(0.2, "Share through a telephone codec.", minimum=0, maximum=1)
    overload_share: float = option(0.1, "Share that is clipped.", minimum=0, maximum=1)
    loss_share: float = option(0.1, "Share that loses packets.", minimum=0, maximum=1)
    max_speed: float = option(0.1, "Speeds lie this far from 1, at most.", minimum=0, maximum=0.3)
    pause: float = option(0.2, "Mean seconds of silence added at each end.", minimum=0, maximum=10)
    muted_share: float = option(
        0.1, "Share whose pauses are digital silence, before any noise.", minimum=0, maximum=1
    )

    def __post_init__(self) -> None:
        if self.min_snr > self.max_snr:
            raise IvadaptError(
                f"min-snr={self.min_snr:g} is above max-snr={self.max_snr:g}; change one of them"
            )


@dataclass(frozen=True)
class DistortDataOptions:
    condition: str | None = option(
        None, "A fixed condition; unset, the random family.", choices=CONDITION_NAMES
    )
    max_minutes: float | None = option(
        None, "Distort an even sample of about this much speech; unset, all.", above=0
    )
    keep_clean: bool = option(False, "Also list every utterance as it is.")
    seed: int = option(1, "Seed of the calls and of their noise.", minimum=0)
