"""Settings of the front end, named as in Kaldi."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ivadapt.errors import IvadaptError
from ivadapt.options import option

MIN_WARP, MAX_WARP = 0.5, 2.0
CMVN_UNITS = ("none", "utterance", "speaker")
SPEECH_FIELDS = (
    "colour_share",
    "noise_reduction",
    "noise_smoothing",
    "reverb_reduction",
    "power_law",
)
WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")


@dataclass(frozen=True)
class FeatureOptions(ABC):
    """How audio becomes raw features. Each registered front end has a subclass."""

    type: ClassVar[str]

    sample_frequency: int | None = option(
        None, "Rate in Hz that audio is brought to; unset, its own.", minimum=1000, maximum=384000
    )
    allow_downsample: bool = option(True, "Accept audio of a higher rate.")
    allow_upsample: bool = option(True, "Accept audio of a lower rate.")

    @property
    @abstractmethod
    def dim(self) -> int:
        """Columns of the raw features."""

    @property
    @abstractmethod
    def frame_seconds(self) -> float:
        """The time from one frame to the next."""


@dataclass(frozen=True)
class MelOptions(FeatureOptions):
    """What the front ends that start from a mel filter bank share."""

    frame_length: float = option(25.0, "Frame length in ms.", above=0, maximum=1000)
    frame_shift: float = option(10.0, "Frame shift in ms.", above=0, maximum=1000)
    snip_edges: bool = option(True, "Keep only whole frames; if false, mirror the audio's ends.")
    dither: float = option(
        1.0, "Deviation of the seeded noise added to 16-bit samples.", minimum=0, maximum=32768
    )
    remove_dc_offset: bool = option(True, "Subtract each frame's mean.")
    preemphasis_coefficient: float = option(0.97, "Pre-emphasis.", minimum=0, maximum=1)
    window_type: str = option("povey", "Window function.", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "Constant of the Blackman window.", minimum=0, maximum=1)
    round_to_power_of_two: bool = option(True, "Pad frames to a power of two for the FFT.")

    num_mel_bins: int = option(23, "Triangular mel filters.", minimum=3, maximum=1024)
    low_freq: float = option(20.0, "Lower edge of the filters in Hz.", minimum=0)
    high_freq: float = option(0.0, "Upper edge in Hz; if not positive, an offset from Nyquist.")
    vtln_low: float = option(100.0, "Lower knee of the VTLN warp in Hz.", above=0)
    vtln_high: float = option(-500.0, "Upper knee in Hz; if negative, an offset from Nyquist.")
    fixed_warp: float = option(
        1.0, "A VTLN warp that is part of the front end.", minimum=MIN_WARP, maximum=MAX_WARP
    )

    use_energy: bool | None = option(
        None, "Log energy replaces C0 or joins the filter banks; unset, true except for fbank."
    )
    raw_energy: bool = option(True, "Take the energy before pre-emphasis and window.")
    energy_floor: float = option(0.0, "Floor on the energy (not its log).", minimum=0)
    htk_compat: bool = option(False, "Put energy or C0 last, scaled as in HTK.")
    subtract_mean: bool = option(False, "Subtract each utterance's mean from its raw features.")

    @property
    def frame_seconds(self) -> float:
        return self.frame_shift / 1000

    @property
    def with_energy(self) -> bool:
        return self.use_energy is not False


@dataclass(frozen=True)
class CepstrumOptions(MelOptions):
    num_ceps: int = option(13, "mfcc, plp: cepstra, C0 included.", minimum=1)
    cepstral_lifter: float = option(22.0, "mfcc, plp: lifter constant; 0 for none.", minimum=0)

    @property
    def dim(self) -> int:
        return self.num_ceps


@dataclass(frozen=True)
class MfccOptions(CepstrumOptions):
    type = "mfcc"

    def __post_init__(self) -> None:
        if self.num_ceps > self.num_mel_bins:
            raise IvadaptError(
                f"num-ceps={self.num_ceps} exceeds num-mel-bins={self.num_mel_bins}; "
                "ask for fewer cepstra or more bins"
            )


@dataclass(frozen=True)
class PlpOptions(CepstrumOptions):
    type = "plp"

    lpc_order: int = option(12, "plp: order of the all-pole model.", minimum=1, maximum=256)
    compress_factor: float = option(0.33333, "plp: loudness exponent.", above=0, maximum=1)
    cepstral_scale: float = option(1.0, "plp: factor on the cepstra.", above=0, maximum=1e6)

    def __post_init__(self) -> None:
        if self.num_ceps > self.lpc_order + 1:
            raise IvadaptError(
                f"num-ceps={self.num_ceps} needs lpc-order={self.num_ceps - 1} or more, "
                f"not {self.lpc_order}"
            )


@dataclass(frozen=True)
class FbankOptions(MelOptions):
    type = "fbank"

    use_log_fbank: bool = option(True, "fbank: take the log of the filter outputs.")
    use_power: bool = option(True, "fbank: filter the power, not the magnitude.")

    @property
    def with_energy(self) -> bool:
        return bool(self.use_energy)

    @property
    def dim(self) -> int:
        return self.num_mel_bins + self.with_energy


@dataclass(frozen=True)
class PipelineOptions:
    """How raw features become a model's input: CMVN, then splicing if any, else deltas."""

    cmvn: str = option(
        "utterance",
        "Unit whose mean is removed; speech is the utterance without its silence.",
        choices=(*CMVN_UNITS, "speech"),
    )
    norm_vars: bool = option(False, "Normalise the variance too.")
    colour_share: float = option(
        1.0, "speech: share of the mean to remove, besides the level.", minimum=0, maximum=1
    )
    noise_reduction: float = option(
        0.0, "speech, MFCC with C0: subtract noise, by this many dB at most.", minimum=0, maximum=60
    )
    noise_smoothing: int = option(
        3, "Frames over which the spectrum is averaged for that.", minimum=1, maximum=25
    )
    reverb_reduction: float = option(
        0.0, "With that, subtract this share of the recent spectrum too.", minimum=0, maximum=1
    )
    power_law: float = option(
        0.0, "speech, MFCC with C0: this power replaces the logarithm.", minimum=0, maximum=1
    )
    delta_order: int = option(2, "Highest order of deltas.", minimum=0, maximum=10)
    delta_window: int = option(2, "Frames on each side of a delta.", minimum=1, maximum=100)
    left_context: int = option(0, "Earlier frames to splice.", minimum=0, maximum=100)
    right_context: int = option(0, "Later frames to splice.", minimum=0, maximum=100)

    @property
    def splices(self) -> bool:
        return self.left_context + self.right_context > 0

    @property
    def expansion(self) -> int:
        """How many times wider splicing or deltas make the features."""
        return 1 + (self.left_context + self.right_context if self.splices else self.delta_order)


@dataclass(frozen=True)
class RequestedPipeline(PipelineOptions):
    """A pipeline in which nothing is applied unless it is asked for."""

    cmvn: str = option("none", "Unit whose mean is removed.", choices=CMVN_UNITS)
    delta_order: int = option(0, "Highest order of deltas.", minimum=0, maximum=10)

    def __post_init__(self) -> None:
        if self.splices and self.delta_order:
            raise IvadaptError(
                "--delta-order and splicing exclude each other; for both, pipe one "
                "transform-feats into another"
            )
        if self.norm_vars and self.cmvn == "none":
            raise IvadaptError("--norm-vars needs a unit: add --cmvn utterance or --cmvn speaker")


@dataclass(frozen=True)
class AudioOptions:
    """Which audio of a corpus is used, and under what warp."""

    channel: int = option(-1, "Channel to read, from 0; -1 mixes those of one speaker.", minimum=-1)
    min_duration: float = option(0.0, "Skip utterances of fewer seconds.", minimum=0)
    spectra: bool = option(False, "Stop at the power spectra, which the method vtln takes.")
    vtln_warp: float = option(
        1.0, "VTLN warp for every utterance.", minimum=MIN_WARP, maximum=MAX_WARP
    )


@dataclass(frozen=True)
class PerturbOptions:
    copies: int = option(2, "Copies of each speaker.", minimum=0, maximum=100)
    distort: bool = option(False, "Make each copy a simulated call, besides warping it.")
    max_hours: float | None = option(
        None, "With --distort: make fewer copies, if they would pass these hours.", above=0
    )
    max_warp: float = option(0.16, "Warps lie this far from 1, at most.", above=0, maximum=0.4)
    seed: int = option(0, "Seed of the warps and distortions.", minimum=0)
