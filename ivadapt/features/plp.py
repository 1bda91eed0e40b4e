"""Perceptual linear prediction (Hermansky, 1990) on mel energies, for all frames at once."""

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.features.framing import EPSILON
from ivadapt.features.options import FeatureOptions

_LEAST_ERROR_RATIO = 1e-5  # keeps the prediction error positive on a constant signal


def plp_cepstra(energies: Floats, centers: Floats, options: FeatureOptions) -> Floats:
    """Turn mel `energies` [frames, bins] at `centers` Hz into [frames, num_ceps], unliftered.

    Column 0 is the log prediction error, which Kaldi does not let fall below zero.
    """
    loudness = (np.maximum(energies, EPSILON) * _equal_loudness(centers)) ** options.compress_factor
    autocorrelation = _inverse_dft(options.lpc_order + 1, len(centers)) @ loudness.T
    predictor, error = levinson_durbin(autocorrelation)
    cepstra = _predictor_cepstra(predictor[: options.num_ceps - 1])
    return np.vstack([np.log(np.maximum(error, 1.0)), cepstra]).T.astype(np.float32)


def levinson_durbin(autocorrelation: Floats) -> tuple[Floats, Floats]:
    """From lags [order + 1, frames], find A(z) = 1 + sum a_k z^-k: a [order, frames], error."""
    predictor = np.zeros_like(autocorrelation[1:])
    error = autocorrelation[0].copy()
    for i in range(len(predictor)):
        explained = (predictor[:i] * autocorrelation[i:0:-1]).sum(axis=0)
        reflection = (autocorrelation[i + 1] + explained) / error
        error *= np.maximum(1 - reflection**2, _LEAST_ERROR_RATIO)
        predictor[:i] -= reflection * predictor[:i][::-1]
        predictor[i] = -reflection
    return predictor, error


def _predictor_cepstra(predictor: Floats) -> Floats:
    """The cepstrum of 1 / A(z), from its first coefficient on."""
    cepstra = np.zeros_like(predictor)
    for i in range(len(predictor)):
        earlier = np.arange(1, i + 1) @ (cepstra[:i] * predictor[:i][::-1])
        cepstra[i] = -predictor[i] - earlier / (i + 1)
    return cepstra


def _equal_loudness(frequencies: Floats) -> Floats:
    squares = frequencies**2
    weights: Floats = (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
    return weights


def _inverse_dft(num_lags: int, num_bins: int) -> Floats:
    """Cosine bases [lags, bins] for a spectrum whose end bins also stand at 0 and Nyquist."""
    angles = np.pi * np.outer(np.arange(num_lags), np.arange(num_bins + 2)) / (num_bins + 1)
    bases: Floats = np.cos(angles) / (num_bins + 1)
    bases[:, [1, -2]] += bases[:, [0, -1]] / 2
    return bases[:, 1:-1]
