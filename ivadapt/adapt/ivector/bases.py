"""A set of bases: its file, its growth and its order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle, write_bundle

KIND, VERSION = "ivector-bases", 1

# A new direction starts so short that it barely changes the objective, and EM lengthens it.
_NEW_LENGTH = 0.05
_BLOCK_GAUSSIANS = 2048


@dataclass(frozen=True, eq=False)
class Bases:
    """`vectors` is float32 [G, R, D]; `scale` is what a frame counted for in training."""

    vectors: Floats
    scale: float

    @property
    def rank(self) -> int:
        return int(self.vectors.shape[1])

    @classmethod
    def none(cls, gmm: GmmSet, scale: float) -> "Bases":
        return cls(np.zeros((gmm.num_gaussians, 0, gmm.dim), np.float32), scale)

    @classmethod
    def from_bundle(cls, bundle: Bundle, gmm: GmmSet) -> "Bases":
        vectors = bundle.array("bases", (gmm.num_gaussians, None, gmm.dim))
        scale = float(bundle.array("stats-scale", ()))
        if scale <= 0 or vectors.shape[1] == 0:
            raise IvadaptError(f"{bundle.name}: has no bases, or no scale; train them again")
        return cls(np.ascontiguousarray(vectors, np.float32), scale)

    def write(
        self, name: str | Path, gmm: GmmSet, extras: Mapping[str, Floats | Ints] | None = None
    ) -> None:
        """`variances` is for the reader: what each basis adds to a frame, in model variances."""
        arrays = {
            "bases": self.vectors,
            "stats-scale": np.array(self.scale),
            "variances": np.diag(self.gram(gmm)),
        }
        write_bundle(name, KIND, VERSION, gmm.fingerprint, {**arrays, **(extras or {})})

    def gram(self, gmm: GmmSet) -> Floats:
        """[R, R]: the bases' inner products, whitened, for a frame of the average pdf."""
        gram = np.zeros((self.rank, self.rank))
        roots = np.sqrt(gmm.weights[:, None] * gmm.precisions / gmm.num_pdfs).astype(np.float32)
        for start in range(0, gmm.num_gaussians, _BLOCK_GAUSSIANS):
            block = slice(start, start + _BLOCK_GAUSSIANS)
            whitened = self.vectors[block] * roots[block, None, :]
            gram += np.tensordot(whitened, whitened, axes=([0, 2], [0, 2]))
        return gram

    def mixed(self, mixing: Floats) -> "Bases":
        """New bases, each a row of `mixing` times the old."""
        return replace(self, vectors=np.matmul(mixing.astype(np.float32), self.vectors))

    def ordered(self, gmm: GmmSet) -> "Bases":
        """The same model, rotated so that the bases are orthogonal and the strongest is first."""
        directions = np.linalg.eigh(self.gram(gmm))[1][:, ::-1].T
        largest = directions[np.arange(self.rank), np.abs(directions).argmax(axis=1)]
        return self.mixed(directions * np.sign(largest)[:, None])

    def grown(self, gmm: GmmSet, rank: int, smooth: bool, seed: int) -> "Bases":
        """Add short random directions, orthogonal to those that exist, up to `rank`.

        `smooth` ones are affine in the mean, as the shared part of tied bases is.
        """
        rng, old, added = np.random.default_rng([seed, rank]), self.rank, rank - self.rank
        noise: Floats
        if smooth:
            spread = np.sqrt(gmm.dim) * (gmm.means.std(axis=0) + 1e-6)
            inputs = np.column_stack(
                [(gmm.means - gmm.means.mean(axis=0)) / spread, np.ones(len(gmm.means))]
            )
            noise = inputs @ rng.standard_normal((gmm.dim + 1, added * gmm.dim))
        else:
            noise = rng.standard_normal((gmm.num_gaussians, added * gmm.dim), np.float32)
        noise = noise.reshape(-1, added, gmm.dim) * np.sqrt(gmm.variances.mean(axis=0), dtype="f4")
        joined = replace(self, vectors=np.concatenate([self.vectors, noise], 1, dtype=np.float32))
        gram = joined.gram(gmm)
        ridge = 1e-9 * np.trace(gram) * np.eye(rank)
        mixing = np.eye(rank)  # Gram-Schmidt, which leaves the old bases as they are
        mixing[old:] = _NEW_LENGTH * np.linalg.inv(np.linalg.cholesky(gram + ridge))[old:]
        return joined.mixed(mixing)
