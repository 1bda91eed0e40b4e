"""Mel filter banks under Kaldi's piecewise-linear VTLN warp."""

from dataclasses import dataclass
from functools import lru_cache

import kaldi_native_fbank as knf
import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.framing import native_frame_options
from ivadapt.features.options import MAX_WARP, MIN_WARP, FeatureOptions


@dataclass(frozen=True)
class MelBanks:
    """`weights` is float32[fft_size // 2 + 1, bins]; `centers` holds each bin's peak in Hz."""

    weights: Floats
    centers: Floats


@lru_cache(maxsize=256)
def mel_banks(options: FeatureOptions, rate: int, warp: float) -> MelBanks:
    """Build the filters. The native library ends the process on bad settings: check first."""
    low, high = _band(options, rate)
    mels = np.linspace(np.log1p(low / 700), np.log1p(high / 700), options.num_mel_bins + 2)
    edges = 700 * np.expm1(mels)
    if warp != 1.0:
        edges = np.interp(edges, *_warp_knots(options, rate, warp))
    frame_options = native_frame_options(options, rate)
    length = len(knf.FeatureWindowFunction(frame_options).window)
    fft_size = 1 << (length - 1).bit_length() if options.round_to_power_of_two else length
    _check_resolution(edges, np.arange(fft_size // 2) * rate / fft_size)

    native = knf.MelBanksOptions()
    native.num_bins = options.num_mel_bins
    native.low_freq, native.high_freq = low, high
    native.vtln_low, native.vtln_high = options.vtln_low, options.vtln_high
    weights = knf.MelBanks(native, frame_options, warp).get_matrix()
    return MelBanks(np.ascontiguousarray(weights.T, np.float32), edges[1:-1])


def _band(options: FeatureOptions, rate: int) -> tuple[float, float]:
    high = options.high_freq if options.high_freq > 0 else rate / 2 + options.high_freq
    if not options.low_freq < high <= rate / 2:
        raise IvadaptError(
            f"low-freq={options.low_freq:g} and high-freq={options.high_freq:g} give no band "
            f"within 0 to {rate / 2:g} Hz; change them, or sample-frequency={rate}"
        )
    return options.low_freq, high


def _warp_knots(options: FeatureOptions, rate: int, warp: float) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and where the warp sends them: to f / warp between the two knees."""
    if not MIN_WARP <= warp <= MAX_WARP:
        raise IvadaptError(f"VTLN warp {warp:g} is not within {MIN_WARP:g} to {MAX_WARP:g}")
    low, high = _band(options, rate)
    upper = options.vtln_high if options.vtln_high >= 0 else rate / 2 + options.vtln_high
    knees = np.array([options.vtln_low * max(1.0, warp), upper * min(1.0, warp)])
    if not (low < options.vtln_low and upper < high and knees[0] < knees[1]):
        raise IvadaptError(
            f"a VTLN warp needs low-freq < vtln-low < vtln-high < high-freq, but they are "
            f"{low:g}, {options.vtln_low:g}, {upper:g} and {high:g} Hz; move the two knees"
        )
    return np.r_[low, knees, high], np.r_[low, knees / warp, high]


def _check_resolution(edges: Floats, fft_frequencies: Floats) -> None:
    margin = 0.01  # Hz: the library works in single precision
    first = np.searchsorted(fft_frequencies, edges[:-2] + margin)
    last = np.searchsorted(fft_frequencies, edges[2:] - margin)
    if np.any(first >= last):
        raise IvadaptError(
            f"num-mel-bins={len(edges) - 2} leaves a filter between two FFT bins; "
            "use fewer filters or a greater frame-length"
        )
