"""Settings that several adaptation methods share."""

from dataclasses import dataclass

from ivadapt.adapt.labelled.options import LabelOptions
from ivadapt.errors import IvadaptError
from ivadapt.options import option
from ivadapt.train.options import UpdateOptions

MAX_ATOMS = 1024
MAX_CLASSES = 64


@dataclass(frozen=True)
class SilenceOptions:
    silence_phones: str | None = option(
        None, "Phone ids that are silence, such as 1:2:3; see phones/silence.csl."
    )
    silence_weight: float | None = option(
        None,
        "Weight of silence frames; unset, 0 with --silence-phones and 1 without.",
        minimum=0,
        maximum=1,
    )

    def __post_init__(self) -> None:
        if self.silence_weight not in (None, 1) and not self.phones:
            raise IvadaptError("--silence-weight needs --silence-phones; see phones/silence.csl")

    @property
    def phones(self) -> tuple[int, ...]:
        return parse_phone_list(self.silence_phones or "", "--silence-phones")

    @property
    def weight(self) -> float:
        return self.silence_weight or 0.0


def parse_phone_list(text: str, source: str) -> tuple[int, ...]:
    """Ids joined by colons, as in Kaldi's `.csl` files."""
    fields = text.strip().split(":") if text.strip() else []
    if not all(field.isascii() and field.isdigit() and len(field) < 10 for field in fields):
        raise IvadaptError(f"{source}: {text!r} is not a list of phone ids, such as 1:2:3")
    return tuple(map(int, fields))


@dataclass(frozen=True)
class AdaptationOptions(LabelOptions):
    """Which stored parameters a pass applies."""

    method: str | None = option(None, "The method that estimated --params.")
    adapter: str | None = option(None, "The method's trained file, if it has one.")
    params: str | None = option(None, "Table of parameters, from `adapt`.")
    utt2spk: str | None = option(None, "Speakers, if the parameters are keyed by speaker.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method is None and (self.adapter or self.params):
            raise IvadaptError("--adapter and --params need --method; name the one that made them")
        if self.method is None and self.labels:
            raise IvadaptError("--labels are for --method ivn; leave them out")


@dataclass(frozen=True)
class CanonicalOptions(UpdateOptions):
    """How adaptive training grows its model."""

    relative_size: float = option(
        0.65, "Its Gaussians, as a share of the model's.", above=0, maximum=10
    )
    num_iters: int = option(10, "Its EM iterations.", minimum=1)
    power: float = option(0.25, "A state's Gaussians grow as this power of its count.", minimum=0)
    seed: int = option(0, "Seed of its random directions.", minimum=0)


@dataclass(frozen=True)
class SpeakerModelOptions:
    relevance: float = option(10.0, "MAP relevance factor of a speaker's means.", minimum=0)
    num_eigenvoices: int = option(
        16, "Principal components to keep, at most.", minimum=1, maximum=MAX_ATOMS
    )
    smooth: bool = option(
        False, "Take the MAP prior from the speaker's MLLR, corrected by phone and by state."
    )


@dataclass(frozen=True)
class WeightOptions:
    num_iters: int = option(7, "Rounds of ML weights and posteriors, at most.", minimum=1)
    min_count: float = option(10.0, "With fewer weighted frames, stay unadapted.", minimum=0)


@dataclass(frozen=True)
class SpeakerWeightOptions(WeightOptions):
    weight_prior: float = option(
        0.0, "Precision of a prior that holds each weight near 0; with 0, they are ML.", minimum=0
    )


@dataclass(frozen=True)
class RswOptions(SpeakerWeightOptions):
    num_atoms: int = option(18, "Speakers to select.", minimum=1)


@dataclass(frozen=True)
class MapOptions:
    relevance: float = option(10.0, "Frames of belief in each unadapted mean.", minimum=0)
    weight_relevance: float | None = option(
        None, "The same for each state's mixture weights; unset, they stay as they are.", above=0
    )
    min_count: float = option(10.0, "With fewer weighted frames, stay unadapted.", minimum=0)


@dataclass(frozen=True)
class MllrOptions:
    num_classes: int = option(
        1, "Transforms, as leaves of a regression tree.", minimum=1, maximum=MAX_CLASSES
    )
    min_count: float = option(50.0, "Frames that a transform of its own needs.", minimum=0)
    prior_count: float = option(
        200.0, "Frames of belief in the parent's transform, or the identity; 0 is ML.", minimum=0
    )
