"""Audio to short-time power spectra, and mel filter banks under Kaldi's piecewise-linear warp."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import kaldi_native_fbank as knf
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.extractor import Spectrum
from ivadapt.features.options import MAX_WARP, MIN_WARP, MelOptions

EPSILON = float(np.finfo(np.float32).eps)  # Kaldi's floor under every logarithm

# Few enough frames to stay in the processor's cache, whatever the recording's length.
_BLOCK_FRAMES = 256
_DITHER_SEED = 1


def native_frame_options(options: MelOptions, rate: int) -> knf.FrameExtractionOptions:
    """The settings that fix the window and the FFT size, in kaldi-native-fbank's terms."""
    native = knf.FrameExtractionOptions()
    native.samp_freq = rate
    native.frame_length_ms = options.frame_length
    native.frame_shift_ms = options.frame_shift
    native.window_type = options.window_type
    native.blackman_coeff = options.blackman_coeff
    native.round_to_power_of_two = options.round_to_power_of_two
    return native


class Framer:
    """Cuts, dithers, pre-emphasises, windows and transforms frames as Kaldi does."""

    def __init__(self, options: MelOptions, rate: int) -> None:
        self._options = options
        self._shift = int(np.float32(rate) * np.float32(0.001) * np.float32(options.frame_shift))
        if self._shift < 1 or rate * options.frame_length < 2000:
            raise IvadaptError(
                f"frame-length={options.frame_length:g} and frame-shift={options.frame_shift:g} "
                f"are too short for {rate} Hz; both are in milliseconds"
            )
        window = knf.FeatureWindowFunction(native_frame_options(options, rate)).window
        self._window = np.array(window, np.float32)
        self._length = len(window)
        self.fft_size = self._length
        if options.round_to_power_of_two:
            self.fft_size = 1 << (self._length - 1).bit_length()
        if self.fft_size % 2:
            raise IvadaptError(
                f"frame-length={options.frame_length:g} is an odd number of samples at {rate} Hz; "
                "change it, or set round-to-power-of-two=true"
            )
        # Every block gets this noise, so a file's features do not depend on its batch.
        noise = np.random.default_rng(_DITHER_SEED).standard_normal(self._span(_BLOCK_FRAMES))
        self._noise = (options.dither * noise).astype(np.float32)

    def num_frames(self, num_samples: int) -> int:
        if self._options.snip_edges:
            return max(0, 1 + (num_samples - self._length) // self._shift)
        return (num_samples + self._shift // 2) // self._shift

    def blocks(self, samples: Floats) -> Iterator[tuple[slice, Spectrum]]:
        """Yield each run of frames with its spectrum. Samples are on the 16-bit scale."""
        total = self.num_frames(len(samples))
        for first in range(0, total, _BLOCK_FRAMES):
            count = min(_BLOCK_FRAMES, total - first)
            yield slice(first, first + count), self._analyse(self._cut(samples, first, count))

    def _span(self, num_frames: int) -> int:
        return (num_frames - 1) * self._shift + self._length

    def _cut(self, samples: Floats, first: int, count: int) -> Floats:
        """The dithered samples under `count` frames, mirrored beyond the audio's ends."""
        start = first * self._shift
        if not self._options.snip_edges:
            start += self._shift // 2 - self._length // 2
        end = start + self._span(count)
        if start >= 0 and end <= len(samples):
            stretch = samples[start:end]
        else:
            phase = np.arange(start, end) % (2 * len(samples))
            stretch = samples[np.minimum(phase, 2 * len(samples) - 1 - phase)]
        return stretch.astype(np.float32, copy=False) + self._noise[: end - start]

    def _analyse(self, stretch: Floats) -> Spectrum:
        options = self._options
        frames = sliding_window_view(stretch, self._length)[:: self._shift]
        if options.remove_dc_offset:
            frames = frames - frames.mean(axis=1, keepdims=True)

        padded = np.zeros((len(frames), self.fft_size), np.float32)
        shaped = padded[:, : self._length]
        np.multiply(frames[:, :-1], -options.preemphasis_coefficient, out=shaped[:, 1:])
        shaped[:, 0] = -options.preemphasis_coefficient * frames[:, 0]
        shaped += frames
        shaped *= self._window

        measured = frames if options.raw_energy else shaped
        energy = np.einsum("ij,ij->i", measured, measured)
        # With its default norm numpy transforms float32 in double precision, which is slower.
        transform = np.fft.rfft(padded, norm="ortho")
        power = np.square(transform.real)
        power += np.square(transform.imag)
        power *= self.fft_size
        return Spectrum(power, np.log(np.maximum(energy, max(EPSILON, options.energy_floor))))


@dataclass(frozen=True)
class MelBanks:
    """`weights` is float32[fft_size // 2 + 1, bins]; `centers` holds each bin's peak in Hz."""

    weights: Floats
    centers: Floats


@lru_cache(maxsize=256)
def mel_banks(options: MelOptions, rate: int, warp: float) -> MelBanks:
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


def _band(options: MelOptions, rate: int) -> tuple[float, float]:
    high = options.high_freq if options.high_freq > 0 else rate / 2 + options.high_freq
    if not options.low_freq < high <= rate / 2:
        raise IvadaptError(
            f"low-freq={options.low_freq:g} and high-freq={options.high_freq:g} give no band "
            f"within 0 to {rate / 2:g} Hz; change them, or sample-frequency={rate}"
        )
    return options.low_freq, high


def _warp_knots(options: MelOptions, rate: int, warp: float) -> tuple[Floats, Floats]:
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
