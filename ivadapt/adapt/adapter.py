"""The one interface behind which every adaptation method stands."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import Audio
from ivadapt.io.bundle import Bundle, read_bundle


class Estimate(NamedTuple):
    """`params` is one float32 vector or matrix. `gain` is that of the auxiliary function, in all.

    `fell_back` says that the evidence could not support an estimate, so `params` is neutral.
    """

    params: Floats
    gain: float = 0.0
    fell_back: bool = False


class Adapter(ABC):
    """Estimates parameters from evidence, and scores frames under them.

    An adapter is not changed after it is built, so threads may share it. It is pickled to reach
    workers. `apply` must work from the parameters alone, whatever options estimated them.
    """

    # The kind and newest version of the file that the method was trained into, if it has one.
    file_kind: ClassVar[str | None] = None
    file_version: ClassVar[int] = 1
    # False if `estimate` looks only at the frames, so that no first pass need come before it.
    needs_states: ClassVar[bool] = True
    # True if the first pass should run under `neutral` parameters, not the unadapted model.
    decodes_first: ClassVar[bool] = False

    def __init__(self, model: AcousticModel, options: Any, bundle: Bundle | None = None) -> None:
        self.model = model
        self.options = options

    @property
    @abstractmethod
    def neutral(self) -> Floats:
        """The parameters for a key of which nothing is known."""

    @abstractmethod
    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        """Parameters for one utterance, or for pooled ones. `start` is the last cycle's result."""

    @abstractmethod
    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> Scores:
        """Adapted scores. If `pdfs` is given, no other pdf will be asked for."""

    @property
    def input_dim(self) -> int:
        """Columns of the frames that the method takes."""
        return self.model.gmm.dim

    def input_of(self, audio: Audio) -> Floats | None:
        """The frames of a method that has a front end of its own, and so must come first."""
        return None

    def unmet_options(self) -> dict[str, str]:
        """The options that it would ignore or cut down, each with the reason and a remedy.

        Such an option is refused if the user set it. A default is simply cut down to what fits.
        """
        return {}

    def fall_back(self) -> Estimate:
        return Estimate(self.neutral, fell_back=True)

    def check_params(self, params: Floats, source: str) -> None:
        """Refuse parameters, read from `source`, that `apply` could not take."""
        if params.shape != self.neutral.shape:
            raise IvadaptError(
                f"{source} has the shape {params.shape}, but this method and {self.model.name} "
                f"take {self.neutral.shape}; give the --method and --adapter that estimated it"
            )


class FeatureAdapter(Adapter):
    """A method that changes the frames alone, so that another method can follow it."""

    @property
    def canonical(self) -> AcousticModel:
        """The model that scores the changed frames; adaptive training brings its own."""
        return self.model

    @abstractmethod
    def transform(self, params: Floats, feats: Floats) -> tuple[Floats, float | Floats]:
        """The changed frames, float32, and the log Jacobian: one, or one a frame."""

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> Scores:
        return GmmScores(self.canonical.gmm, *self.transform(params, feats))


class Unadapted(FeatureAdapter):
    """The method that does nothing, under which a first pass runs."""

    def __init__(self, model: AcousticModel) -> None:
        super().__init__(model, None)

    @property
    def neutral(self) -> Floats:
        return np.zeros(0, np.float32)

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        return Estimate(self.neutral)

    def transform(self, params: Floats, feats: Floats) -> tuple[Floats, float]:
        return feats, 0.0


def at_most(option: str, wanted: int, available: int, things: str) -> dict[str, str]:
    """An entry for `unmet_options`, if `option` asks for more `things` than there are."""
    reason = f"it is {wanted}, but there are only {available} {things}; lower it, or train more"
    return {option: reason} if wanted > available else {}


def read_adapter_file(path: str | Path, kind: str, version: int, model: AcousticModel) -> Bundle:
    """Open a method's trained file, which must carry the fingerprint of `model`."""
    bundle = read_bundle(path, kind, version)
    if bundle.fingerprint != model.gmm.fingerprint:
        raise IvadaptError(
            f"{path} was trained for a model with fingerprint {bundle.fingerprint}, but "
            f"{model.name} has {model.gmm.fingerprint}; train it again for this model"
        )
    return bundle
