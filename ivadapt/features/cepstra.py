"""MFCC, PLP and filter-bank features, equal to Kaldi's."""

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.features.framing import EPSILON, Framer, Spectrum
from ivadapt.features.melbanks import mel_banks
from ivadapt.features.options import FeatureOptions
from ivadapt.features.plp import plp_cepstra


class Cepstra:
    """Features of audio at `rate` Hz. It keeps no state between calls: threads may share it."""

    def __init__(self, options: FeatureOptions, rate: int) -> None:
        self.options = options
        self.rate = rate
        self._framer = Framer(options, rate)
        self._num_fft_bins = len(mel_banks(options, rate, 1.0).weights)
        self._lifter = _lifter(options.num_ceps, options.cepstral_lifter)
        self._liftered_dct = _dct(options.num_mel_bins, options.num_ceps) * self._lifter

    def compute(self, samples: Floats, warp: float = 1.0) -> Floats:
        """Turn mono samples on the 16-bit scale into float32[frames, dim], in bounded memory."""
        feats = np.empty((self._framer.num_frames(len(samples)), self.options.dim), np.float32)
        with np.errstate(all="ignore"):
            for frames, spectrum in self._framer.blocks(samples):
                feats[frames] = self._features(spectrum, warp)
        return self._finish(feats)

    def spectrum(self, samples: Floats) -> Spectrum:
        """The part of the work that all warps share. It takes about 100 kB a second at 16 kHz."""
        total = self._framer.num_frames(len(samples))
        power = np.empty((total, self._num_fft_bins), np.float32)
        log_energy = np.empty(total, np.float32)
        with np.errstate(all="ignore"):
            for frames, block in self._framer.blocks(samples):
                power[frames], log_energy[frames] = block.power, block.log_energy
        return Spectrum(power, log_energy)

    def from_spectrum(self, spectrum: Spectrum, warp: float = 1.0) -> Floats:
        """Give float32[frames, dim] under Kaldi's VTLN `warp`, which is below 1 for high voices."""
        with np.errstate(all="ignore"):
            return self._finish(self._features(spectrum, warp))

    def _features(self, spectrum: Spectrum, warp: float) -> Floats:
        options = self.options
        banks = mel_banks(options, self.rate, float(warp))
        if options.type == "fbank":
            return self._filter_banks(spectrum, banks.weights)
        energies = spectrum.power @ banks.weights
        if options.type == "plp":
            cepstra = plp_cepstra(energies, banks.centers, options)
            cepstra *= self._lifter * options.cepstral_scale
        else:
            cepstra = np.log(np.maximum(energies, EPSILON)) @ self._liftered_dct
            if options.htk_compat:
                cepstra[:, 0] *= 2**0.5
        if options.with_energy:
            cepstra[:, 0] = spectrum.log_energy
        return np.roll(cepstra, -1, axis=1) if options.htk_compat else cepstra

    def _filter_banks(self, spectrum: Spectrum, weights: Floats) -> Floats:
        options = self.options
        outputs = (spectrum.power if options.use_power else np.sqrt(spectrum.power)) @ weights
        if options.use_log_fbank:
            outputs = np.log(np.maximum(outputs, EPSILON))
        if not options.with_energy:
            return outputs
        column = options.num_mel_bins if options.htk_compat else 0
        return np.insert(outputs, column, spectrum.log_energy, axis=1)

    def _finish(self, feats: Floats) -> Floats:
        if not np.isfinite(feats).all():
            raise UtteranceError("the audio holds NaN, infinite or huge samples; export it again")
        if self.options.subtract_mean and len(feats):
            feats -= feats.mean(axis=0, dtype=np.float64)
        return np.ascontiguousarray(feats)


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
