"""What adaptation learns from: frames, and the states that a first pass gave them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import GaussianPosteriors, gaussian_posteriors
from ivadapt.arrays import Floats, Ints, among
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.kaldi.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Evidence:
    """Frames [T, D], and sparse entries (frame, pdf, weight) in order of frame.

    Pooled evidence is several utterances end to end; `starts` has each one's first frame.
    `labels` [T, 2] are the user's own matrix and bias labels for IVN, if any were given.
    """

    feats: Floats
    frames: Ints
    pdfs: Ints
    weights: Floats
    starts: tuple[int, ...] = (0,)
    labels: Ints | None = None

    @classmethod
    def without_states(cls, feats: Floats) -> "Evidence":
        """Evidence of frames alone, for a method that needs no first pass."""
        return cls(feats, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.float32))

    @classmethod
    def pool(cls, parts: Sequence["Evidence"]) -> "Evidence":
        parts = [part for part in parts if len(part.feats)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0] + [len(part.feats) for part in parts[:-1]]).tolist()
        labels = [part.labels for part in parts if part.labels is not None]
        return cls(
            np.concatenate([part.feats for part in parts]),
            np.concatenate([part.frames + at for part, at in zip(parts, starts, strict=True)]),
            np.concatenate([part.pdfs for part in parts]),
            np.concatenate([part.weights for part in parts]),
            tuple(starts),
            np.concatenate(labels) if labels else None,
        )

    @property
    def count(self) -> float:
        """The weighted number of frames."""
        return float(self.weights.sum(dtype=np.float64))

    def supports_an_estimate(self, min_frames: float) -> bool:
        """False with too few weighted frames, or with frames that are all alike."""
        if self.count <= 0 or self.count < min_frames:
            return False
        return bool(np.ptp(self.feats[self.frames], axis=0).max() > 0)

    def under(self, gmm: GmmSet) -> GaussianPosteriors:
        """Share each entry among the Gaussians of its pdf."""
        return gaussian_posteriors(gmm, self.feats, self.frames, self.pdfs, self.weights)

    def with_feats(self, feats: Floats) -> "Evidence":
        """The same states over transformed frames."""
        return replace(self, feats=feats)


class EvidenceBuilder:
    """Turns alignments and posteriors into evidence, weighing silence down."""

    def __init__(
        self, model: AcousticModel, silence_phones: Sequence[int] = (), silence_weight: float = 1.0
    ) -> None:
        self.model = model
        phones = model.transitions.topology.phones
        if unknown := sorted(set(silence_phones) - set(phones)):
            raise IvadaptError(
                f"{model.name} has phones {phones[0]} to {phones[-1]}, but no silence phone "
                f"{unknown[0]}; take the list from phones/silence.csl"
            )
        is_silence = among(model.transitions.phones, silence_phones)
        self._id_weights = np.where(is_silence, silence_weight, 1).astype(np.float32)

    def build(
        self, feats: Floats, states: Ints | Posterior, source: str = "the search"
    ) -> Evidence:
        """`states` is an alignment, or posteriors of transition-ids, that came from `source`."""
        if not isinstance(states, Posterior):
            frames = np.arange(len(states), dtype=np.int32)
            ids, ones = states.astype(np.int32, copy=False), np.ones(len(states), np.float32)
            states = Posterior(len(states), frames, ids, ones)
        self.model.check_transition_ids(states.ids, source)
        if states.num_frames != len(feats):
            raise UtteranceError(
                f"it has {len(feats)} frames, but {states.num_frames} in {source}; "
                "give the features that were decoded"
            )
        if not np.isfinite(states.weights).all():
            raise UtteranceError(f"its weights in {source} are not finite")
        weights = states.weights * self._id_weights[states.ids]
        kept = weights > 0
        pdfs = self.model.transitions.pdfs[states.ids[kept]]
        feats = feats if len(feats) else feats.reshape(0, self.model.gmm.dim)
        return Evidence(feats, states.frames[kept], pdfs, weights[kept])
