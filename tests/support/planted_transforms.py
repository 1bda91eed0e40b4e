"""Synthetic frames that known transforms would bring back to a known model."""

from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.labelled.transforms import LabelledEvidence, Labels, Transforms


class Planted(NamedTuple):
    gmm: GmmSet
    transforms: Transforms
    data: LabelledEvidence


def random_gmm(rng, pdfs=12, size=2, dim=4):
    shape = pdfs * size, dim
    return GmmSet(
        np.arange(pdfs + 1) * size,
        np.full(pdfs * size, 1 / size),
        2 * rng.standard_normal(shape),
        rng.uniform(0.5, 1.5, shape),
    )


def random_transforms(rng, sizes, dim=4):
    matrices = np.eye(dim) + 0.15 * rng.standard_normal((sizes[0], dim, dim))
    return Transforms(matrices, 0.5 * rng.standard_normal((sizes[1], dim)))


def plant(sizes, frames, seed=0):
    """The two labels are drawn independently, so every matrix meets every bias."""
    rng = np.random.default_rng(seed)
    gmm, transforms = random_gmm(rng), random_transforms(rng, sizes)
    gaussians = rng.integers(gmm.num_gaussians, size=frames)
    clean = rng.normal(gmm.means[gaussians], np.sqrt(gmm.variances[gaussians]))
    labels = Labels(*(rng.integers(size, size=frames) for size in sizes))
    shifted = clean - transforms.biases[labels.biases]
    feats = np.linalg.solve(transforms.matrices[labels.matrices], shifted[:, :, None])[:, :, 0]
    evidence = Evidence(
        feats.astype(np.float32),
        np.arange(frames),
        gmm.pdf_of[gaussians],
        np.ones(frames, np.float32),
    )
    return Planted(gmm, transforms, LabelledEvidence(evidence, labels))
