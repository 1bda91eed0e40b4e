"""Normalisation over an utterance's speech, which the silence around it cannot move.

MFCC with C0 can be turned back into a smooth mel spectrum. There the background noise and a
room's echoes can be subtracted, and a power law can replace the logarithm, which gives most weight
to the quietest parts of a spectrum: those that noise changes first.
"""

from functools import cache

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.features.mel import liftered_dct
from ivadapt.features.options import (
    FbankOptions,
    FeatureOptions,
    MelOptions,
    MfccOptions,
    PipelineOptions,
)

_NATS = float(np.log(10) / 10)  # in a decibel of power
_SPEECH_RANGE = 20 * _NATS
# With less contrast than this there is no speech yet, and what there is must stay that quiet.
_LEAST_CONTRAST = 3 * _NATS
# The noise is the mean of the frames within this range of the quietest few.
_NOISE_FRAMES, _NOISE_RANGE = 10, 2 * _NATS
# In frames of 10 ms, these stand for a room whose sound dies away in 0.6 s.
_ECHO_DELAY, _ECHO_DECAY, _LEAST_DIRECT_SHARE = 5, 0.8, 0.1
_VARIANCE_FLOOR = 1e-2
_LARGEST_LOG = 80.0  # exp of more would overflow single precision


def normalize_by_speech(raw: Floats, features: FeatureOptions, options: PipelineOptions) -> Floats:
    """Subtract the level of the speech, and `colour_share` of the rest of its mean."""
    if len(raw) == 0:
        return raw.astype(np.float32)
    gain, spectral = _gain_direction(features), _spectrum_maps(features)
    reading = gain / (gain @ gain)
    levels = raw @ reading
    steady = _smoothed(levels, 5)
    weights = speech_weights(steady)
    if spectral and options.noise_reduction:
        spectra = _exp(raw @ spectral[0])
        raw = raw + np.log(_speech_shares(spectra, levels, options)) @ spectral[1]
    mean = weights @ raw
    level = mean @ reading
    colour = mean - level * gain
    level = max(level, steady.min() + _LEAST_CONTRAST)
    normalized = raw - (level * gain + options.colour_share * colour).astype(np.float32)
    if spectral and options.power_law:
        compressed = _exp(options.power_law * normalized @ spectral[0])
        normalized = (compressed - 1) / options.power_law @ spectral[1]
    if options.norm_vars:
        variances = weights @ (normalized - weights @ normalized) ** 2
        normalized /= np.sqrt(np.maximum(variances, _VARIANCE_FLOOR))
    return np.asarray(normalized, np.float32)


def speech_weights(levels: Floats) -> Floats:
    """Weights that sum to 1, for the frames near the peak and well above the quietest."""
    peak = levels.max()
    span = min(_SPEECH_RANGE, (peak - levels.min()) / 2) + 1e-3
    # A ramp, so that a frame near the threshold cannot make the mean jump.
    weights = np.clip(2.25 - 2 * (peak - levels) / span, 0, 1)
    return np.asarray(weights / weights.sum())


def _speech_shares(spectra: Floats, levels: Floats, options: PipelineOptions) -> Floats:
    """Spectral subtraction, as a gain for each bin of [frames, bins]."""
    quiet = np.partition(levels, rank := min(_NOISE_FRAMES, len(levels) - 1))[rank]
    noise = spectra[levels <= quiet + _NOISE_RANGE].mean(axis=0)
    steady = _smoothed(spectra, options.noise_smoothing)
    shares = np.maximum(1 - noise / steady, 10 ** (-options.noise_reduction / 10))
    if options.reverb_reduction:
        echoes = options.reverb_reduction * _echoes(spectra * shares)
        shares = np.maximum(shares - echoes / steady, _LEAST_DIRECT_SHARE * shares)
    return np.asarray(shares)


def _echoes(spectra: Floats) -> Floats:
    """Late reverberation (Lebart, Boucher and Denbigh, 2001): the past, delayed and fading."""
    echoes = np.zeros_like(spectra)
    echoes[_ECHO_DELAY:] = (1 - _ECHO_DECAY) * spectra[:-_ECHO_DELAY]
    for lag in (1, 2, 4, 8, 16):  # each doubles the frames that are summed
        echoes[lag:] += _ECHO_DECAY**lag * echoes[:-lag]
    return echoes


def _exp(logs: Floats) -> Floats:
    return np.asarray(np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG)))


def _smoothed(values: Floats, width: int) -> Floats:
    """The mean of each frame and its neighbours."""
    rows = np.arange(len(values)) + np.arange(width)[:, None] - width // 2
    return np.asarray(values.take(rows, axis=0, mode="clip").mean(axis=0))


@cache
def _gain_direction(features: FeatureOptions) -> Floats:
    """How a frame moves when the logarithm of its power rises by 1."""
    gain = np.full(features.dim, isinstance(features, FbankOptions), np.float32)
    last = isinstance(features, MelOptions) and features.htk_compat
    gain[-1 if last else 0] = 1
    if isinstance(features, MfccOptions) and not features.with_energy:
        gain *= np.sqrt(features.num_mel_bins * (2 if last else 1))
    return gain


@cache
def _spectrum_maps(features: FeatureOptions) -> tuple[Floats, Floats] | None:
    """The matrices from cepstra to log mel spectra and back, if the features allow that."""
    if not isinstance(features, MfccOptions) or features.with_energy or features.htk_compat:
        return None
    to_cepstra = liftered_dct(features)
    return np.linalg.pinv(to_cepstra), to_cepstra
