"""The two codebooks that label each frame by the speech around it, and their file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import expand
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.labelled.transforms import LabelledEvidence, Labels
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle, read_bundle, write_bundle

# The first and last frame of each part, counted from the frame itself.
PARTS = ((-9, -6), (-5, -3), (-2, -1), (0, 0), (1, 2), (3, 5), (6, 9))
_REACH = 9
KIND, VERSION = "sniff-codebooks", 1


def windows(feats: Floats, step: int = 1) -> Floats:
    """float32 [ceil(T / step), 7 D]: the means of the parts, for every `step`th frame.

    `feats` [T, D] is one utterance, whose first and last frames are repeated beyond its ends.
    """
    count, dim = feats.shape
    stacked = np.zeros((-(-count // step), len(PARTS), dim), np.float32)
    if count:
        padded = feats[np.clip(np.arange(-_REACH, count + _REACH), 0, count - 1)]
        for part, (first, last) in enumerate(PARTS):
            offsets = range(_REACH + first, _REACH + last + 1)
            stacked[:, part] = sum(padded[at : at + count : step] for at in offsets) / len(offsets)
    return stacked.reshape(len(stacked), len(PARTS) * dim)


@dataclass(frozen=True, eq=False)
class Codebooks:
    """Gaussians over windows: E that choose a frame's matrix, and L that choose its bias."""

    for_matrices: GmmSet
    for_biases: GmmSet
    name: str = "the codebooks"

    @property
    def sizes(self) -> tuple[int, int]:
        return self.for_matrices.num_gaussians, self.for_biases.num_gaussians

    def sniff(self, feats: Floats, starts: Sequence[int] = (0,)) -> Labels:
        """Each frame's likeliest Gaussians. No window crosses the start of an utterance."""
        books = self.for_matrices, self.for_biases
        columns = np.concatenate([book.packed for book in books]).T
        scores = [expand(windows(part)) @ columns for part in np.split(feats, starts[1:])]
        by_book = np.split(np.concatenate(scores), self.sizes[:1], axis=1)
        return Labels(*(part.argmax(axis=1).astype(np.int32) for part in by_book))

    def label(self, evidence: Evidence) -> LabelledEvidence:
        return LabelledEvidence(evidence, self.sniff(evidence.feats, evidence.starts))

    def check_dim(self, dim: int, source: str) -> None:
        if dim * len(PARTS) != self.for_matrices.dim:
            raise IvadaptError(
                f"{source} has {dim} dimensions, but {self.name} was trained on "
                f"{self.for_matrices.dim // len(PARTS)}; train codebooks on these features"
            )

    def to_arrays(self) -> dict[str, Floats | Ints]:
        matrices = self.for_matrices.to_arrays("matrix-codebook")
        return matrices | self.for_biases.to_arrays("bias-codebook")

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "Codebooks":
        matrices, biases = (GmmSet.from_bundle(bundle, f"{n}-codebook") for n in ("matrix", "bias"))
        if matrices.dim != biases.dim or matrices.dim % len(PARTS):
            raise IvadaptError(f"{bundle.name}: its codebooks do not fit a window; make it again")
        return cls(matrices, biases, bundle.name)

    @classmethod
    def read(cls, name: str | Path) -> "Codebooks":
        return cls.from_bundle(read_bundle(name, KIND, VERSION))

    def write(self, name: str | Path) -> None:
        """Write the codebooks under their own fingerprint, since they belong to no model."""
        write_bundle(name, KIND, VERSION, self.for_matrices.fingerprint, self.to_arrays())
