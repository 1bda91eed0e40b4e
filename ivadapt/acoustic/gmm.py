"""The diagonal Gaussian mixtures of all tied states, as flat arrays."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle
from ivadapt.jit import vector_kernel

_TINY_WEIGHT = 1e-30


def packed_width(dim: int) -> int:
    """Room for x, x squared and a constant, padded to whole vector registers."""
    return (2 * dim + 8) // 8 * 8


@dataclass(frozen=True, eq=False)
class GmmSet:
    """G Gaussians of D dimensions; pdf `p` owns rows `offsets[p]` to `offsets[p + 1]`.

    Treat the arrays as read-only: derived tables are cached.
    """

    offsets: Ints
    weights: Floats
    means: Floats
    variances: Floats

    @property
    def num_pdfs(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_gaussians(self) -> int:
        return len(self.weights)

    @property
    def dim(self) -> int:
        return int(self.means.shape[1])

    @cached_property
    def pdf_of(self) -> Ints:
        """The pdf that owns each Gaussian."""
        return np.repeat(np.arange(self.num_pdfs, dtype=np.int32), np.diff(self.offsets))

    @cached_property
    def precisions(self) -> Floats:
        return (1 / self.variances).astype(np.float32)

    @cached_property
    def log_norms(self) -> Floats:
        """The log density of each Gaussian at its mean."""
        log_dets = np.log(self.variances).sum(axis=1, dtype=np.float64)
        return np.asarray(-0.5 * (self.dim * math.log(2 * math.pi) + log_dets))

    @cached_property
    def packed(self) -> Floats:
        """Rows whose product with an `expand`ed frame is a weighted log density."""
        rows = np.zeros((self.num_gaussians, packed_width(self.dim)), np.float32)
        peaks = self.log_norms + np.log(np.maximum(self.weights, _TINY_WEIGHT), dtype=np.float64)
        _pack(np.ascontiguousarray(self.means, np.float32), self.precisions, peaks, rows)
        return rows

    @cached_property
    def fingerprint(self) -> str:
        """A digest that survives writing the model and reading it back."""
        digest = hashlib.sha256(self.offsets.astype("<i4").tobytes())
        digest.update(self.weights.astype("<f4").tobytes())
        digest.update(self.precisions.astype("<f4").tobytes())
        digest.update((self.means / self.variances).astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    def adapted(self, means: Floats | None = None, weights: Floats | None = None) -> "GmmSet":
        """These mixtures with other means or weights, sharing the tables of the variances."""
        changed = replace(
            self,
            means=self.means if means is None else means,
            weights=self.weights if weights is None else weights,
        )
        vars(changed).update(precisions=self.precisions, log_norms=self.log_norms)
        return changed

    def sum_by_pdf(self, values: Floats) -> Floats:
        """Sum an array over the Gaussians of each pdf, along its first axis."""
        return np.add.reduceat(values, self.offsets[:-1], axis=0)

    def normalize_weights(self, weights: Floats) -> Floats:
        return np.asarray(weights / self.sum_by_pdf(weights)[self.pdf_of])

    def gaussians_of(self, pdfs: Ints) -> Ints:
        """The rows of the listed pdfs, ascending."""
        listed = np.zeros(self.num_pdfs, bool)
        listed[pdfs] = True
        return np.flatnonzero(listed[self.pdf_of])

    def to_arrays(self, prefix: str) -> dict[str, Floats | Ints]:
        """The mixtures as entries of one of our own files."""
        return {
            f"{prefix}-offsets": self.offsets,
            f"{prefix}-weights": self.weights.astype(np.float32),
            f"{prefix}-means": self.means.astype(np.float32),
            f"{prefix}-variances": self.variances.astype(np.float32),
        }

    @classmethod
    def from_bundle(cls, bundle: Bundle, prefix: str) -> "GmmSet":
        weights = bundle.array(f"{prefix}-weights", (None,))
        means = bundle.array(f"{prefix}-means", (len(weights), None))
        variances = bundle.array(f"{prefix}-variances", means.shape)
        offsets = bundle.array(f"{prefix}-offsets", (None,)).astype(np.int64)
        gmm = cls(offsets, weights, means, variances)
        gmm.check(str(bundle.name))
        return gmm

    def to_checkpoint(self) -> dict[str, Floats | Ints]:
        """Unrounded, so that a resumed training gives the same result."""
        return {name: getattr(self, name) for name in ("offsets", "weights", "means", "variances")}

    @classmethod
    def from_checkpoint(cls, saved: Mapping[str, Any]) -> "GmmSet":
        offsets = saved["offsets"].astype(np.int64)
        return cls(offsets, saved["weights"], saved["means"], saved["variances"])

    def check(self, source: str) -> None:
        """Refuse mixtures read from `source` that the kernels could not score."""
        ends = self.offsets
        if len(ends) < 2 or ends[0] != 0 or ends[-1] != len(self.weights):
            fault = "its pdfs do not cover its Gaussians"
        elif (np.diff(ends) < 1).any():
            fault = "a pdf has no Gaussians"
        elif not all(np.isfinite(a).all() for a in (self.weights, self.means, self.variances)):
            fault = "it holds values that are not finite"
        elif (self.variances <= 0).any() or (self.weights < 0).any():
            fault = "it holds a negative weight or a variance that is not positive"
        else:
            return
        raise IvadaptError(f"{source}: {fault}; train the model again or restore the file")


@vector_kernel
def _pack(means: Floats, precisions: Floats, peaks: Floats, rows: Floats) -> None:
    """rows[g] = [m p, -p / 2, peaks[g] - sum(m m p) / 2], from means m and precisions p [G, D]."""
    dim = means.shape[1]
    for g in range(len(means)):
        distance = np.float32(0)
        for d in range(dim):
            scaled = means[g, d] * precisions[g, d]
            rows[g, d] = scaled
            distance += scaled * means[g, d]
        for d in range(dim):
            rows[g, np.uint64(dim + d)] = np.float32(-0.5) * precisions[g, d]
        rows[g, 2 * dim] = peaks[g] - 0.5 * distance
