"""Choosing a warp, with one Gaussian a state.

The recogniser's own mixtures have learnt every vocal tract, and would be content with any warp.
"""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats


def fit_of(selector: GmmSet, feats: Floats, evidence: Evidence) -> float:
    """The weighted log-likelihood of warped frames, less what no warp changes."""
    errors = feats[evidence.frames] - selector.means[evidence.pdfs].astype(np.float32)
    distances = np.einsum("td,td,td->t", errors, errors, selector.precisions[evidence.pdfs])
    return -0.5 * float(distances @ evidence.weights)


def log_prior(counts: Floats) -> Floats:
    """How often each warp suits a training utterance, blurred over its neighbours."""
    blurred = np.convolve(np.pad(counts, 1), [0.25, 0.5, 0.25], mode="valid") + 1
    return np.asarray(np.log(blurred / blurred.sum()))
