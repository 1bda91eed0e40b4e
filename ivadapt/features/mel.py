"""MFCC, PLP (Hermansky, 1990) and filter-bank features, equal to Kaldi's."""

from abc import abstractmethod

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.features.extractor import Spectrum, WarpingExtractor
from ivadapt.features.framing import EPSILON, Framer, MelBanks, mel_banks
from ivadapt.features.options import (
    FbankOptions,
    MelOptions,
    MfccOptions,
    PlpOptions,
)
from ivadapt.io.audio.recording import BROKEN_SAMPLES

_LEAST_ERROR_RATIO = 1e-5  # keeps the prediction error positive on a constant signal


def plp_cepstra(energies: Floats, centers: Floats, options: PlpOptions) -> Floats:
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


class MelExtractor(WarpingExtractor):
    options: MelOptions

    def __init__(self, options: MelOptions, rate: int) -> None:
        super().__init__(options, rate)
        self._framer = Framer(options, rate)
        self._num_fft_bins = len(mel_banks(options, rate, 1.0).weights)

    def compute(self, samples: Floats, warp: float = 1.0) -> Floats:
        feats = np.empty((self._framer.num_frames(len(samples)), self.options.dim), np.float32)
        with np.errstate(all="ignore"):
            for frames, spectrum in self._framer.blocks(samples):
                feats[frames] = self._features(spectrum, warp)
        return self._finish(feats)

    def spectrum(self, samples: Floats) -> Spectrum:
        total = self._framer.num_frames(len(samples))
        power = np.empty((total, self._num_fft_bins), np.float32)
        log_energy = np.empty(total, np.float32)
        with np.errstate(all="ignore"):
            for frames, block in self._framer.blocks(samples):
                power[frames], log_energy[frames] = block.power, block.log_energy
        return Spectrum(power, log_energy)

    def from_spectrum(self, spectrum: Spectrum, warp: float = 1.0) -> Floats:
        with np.errstate(all="ignore"):
            return self._finish(self._features(spectrum, warp))

    def _features(self, spectrum: Spectrum, warp: float) -> Floats:
        warp = float(warp) * self.options.fixed_warp
        return self._filtered(spectrum, mel_banks(self.options, self.rate, warp))

    @abstractmethod
    def _filtered(self, spectrum: Spectrum, banks: MelBanks) -> Floats: ...

    def _finish(self, feats: Floats) -> Floats:
        if not np.isfinite(feats).all():
            raise UtteranceError(BROKEN_SAMPLES)
        if self.options.subtract_mean and len(feats):
            feats -= feats.mean(axis=0, dtype=np.float64)
        return np.ascontiguousarray(feats)


class Mfcc(MelExtractor):
    def __init__(self, options: MfccOptions, rate: int) -> None:
        super().__init__(options, rate)
        self._liftered_dct = liftered_dct(options)

    def _filtered(self, spectrum: Spectrum, banks: MelBanks) -> Floats:
        cepstra = np.log(np.maximum(spectrum.power @ banks.weights, EPSILON)) @ self._liftered_dct
        if self.options.htk_compat:
            cepstra[:, 0] *= 2**0.5
        return _with_energy(cepstra, spectrum, self.options)


class Plp(MelExtractor):
    options: PlpOptions

    def _filtered(self, spectrum: Spectrum, banks: MelBanks) -> Floats:
        options = self.options
        cepstra = plp_cepstra(spectrum.power @ banks.weights, banks.centers, options)
        cepstra *= _lifter(options.num_ceps, options.cepstral_lifter) * options.cepstral_scale
        return _with_energy(cepstra, spectrum, options)


class Fbank(MelExtractor):
    options: FbankOptions

    def _filtered(self, spectrum: Spectrum, banks: MelBanks) -> Floats:
        options = self.options
        outputs = (spectrum.power if options.use_power else np.sqrt(spectrum.power)) @ banks.weights
        if options.use_log_fbank:
            outputs = np.log(np.maximum(outputs, EPSILON))
        if not options.with_energy:
            return outputs
        column = options.num_mel_bins if options.htk_compat else 0
        return np.insert(outputs, column, spectrum.log_energy, axis=1)


def _with_energy(cepstra: Floats, spectrum: Spectrum, options: MelOptions) -> Floats:
    if options.with_energy:
        cepstra[:, 0] = spectrum.log_energy
    return np.roll(cepstra, -1, axis=1) if options.htk_compat else cepstra


def liftered_dct(options: MfccOptions) -> Floats:
    """The matrix [bins, cepstra] that turns a log mel spectrum into MFCC."""
    lifter = _lifter(options.num_ceps, options.cepstral_lifter)
    return _dct(options.num_mel_bins, options.num_ceps) * lifter


def _dct(num_bins: int, num_ceps: int) -> Floats:
    """The first columns of the orthonormal DCT-II, [bins, cepstra]."""
    angles = np.pi / num_bins * np.outer(np.arange(num_bins) + 0.5, np.arange(num_ceps))
    bases: Floats = np.sqrt(2 / num_bins) * np.cos(angles)
    bases[:, 0] /= np.sqrt(2)
    return bases.astype(np.float32)


def _lifter(num_ceps: int, constant: float) -> Floats:
    if constant == 0:
        return np.ones(num_ceps, np.float32)
    return (1 + constant / 2 * np.sin(np.pi * np.arange(num_ceps) / constant)).astype(np.float32)
