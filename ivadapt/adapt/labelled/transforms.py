"""Transforms x = A[e] y + b[l], where each frame has a matrix label e and a bias label l."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import UtteranceError


class Labels(NamedTuple):
    """Two labels for each frame."""

    matrices: Ints
    biases: Ints


@dataclass(frozen=True, eq=False)
class Transforms:
    matrices: Floats  # [E, D, D]
    biases: Floats  # [L, D]

    @classmethod
    def identity(cls, sizes: tuple[int, int], dim: int) -> "Transforms":
        return cls(np.tile(np.eye(dim), (sizes[0], 1, 1)), np.zeros((sizes[1], dim)))

    @classmethod
    def from_params(cls, params: Floats, num_matrices: int) -> "Transforms":
        dim = params.shape[1]
        matrices, biases = np.split(params.astype(np.float64), [num_matrices * dim])
        return cls(matrices.reshape(num_matrices, dim, dim), biases)

    def to_params(self) -> Floats:
        """float32 [E D + L, D]: the matrices one below the other, then the biases."""
        return np.concatenate([*self.matrices, self.biases], dtype=np.float32)

    @cached_property
    def log_dets(self) -> Floats:
        log_dets: Floats = np.linalg.slogdet(self.matrices)[1]
        if not np.isfinite(log_dets).all():
            raise UtteranceError("one of its matrices is singular; estimate it again")
        return log_dets

    def apply(self, feats: Floats, labels: Labels) -> Floats:
        changed = self.biases.astype(np.float32)[labels.biases]
        for label, matrix in enumerate(self.matrices.astype(np.float32)):
            frames = np.flatnonzero(labels.matrices == label)
            changed[frames] += feats[frames] @ matrix.T
        return changed

    def followed_by(self, affine: Floats) -> "Transforms":
        """These transforms, and then one [D, D + 1] transform for all labels."""
        matrix, offset = affine[:, :-1], affine[:, -1]
        return Transforms(matrix @ self.matrices, self.biases @ matrix.T + offset)


class LabelledEvidence(NamedTuple):
    evidence: Evidence
    labels: Labels

    def under(self, gmm: GmmSet, transforms: Transforms) -> tuple[Floats, GaussianPosteriors]:
        """The transformed frames and their posteriors, whose likelihood includes the Jacobian."""
        evidence, labels = self
        changed = transforms.apply(evidence.feats, labels)
        found = evidence.with_feats(changed).under(gmm)
        jacobian = evidence.weights @ transforms.log_dets[labels.matrices[evidence.frames]]
        total = found.log_likelihood + float(jacobian)
        return changed, GaussianPosteriors(found.frames, found.gaussians, found.weights, total)


class Labeller(Protocol):
    """What decides which transform a frame gets: sniffing, or the class of its state."""

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of matrices and of biases."""

    def label(self, evidence: Evidence) -> LabelledEvidence: ...

    def to_arrays(self) -> dict[str, Floats | Ints]: ...
