"""Audio to short-time power spectra, a block of frames at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import kaldi_native_fbank as knf
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.options import FeatureOptions

EPSILON = float(np.finfo(np.float32).eps)  # Kaldi's floor under every logarithm

# Few enough frames to stay in the processor's cache, whatever the recording's length.
_BLOCK_FRAMES = 256
_DITHER_SEED = 1


@dataclass(frozen=True)
class Spectrum:
    """`power` is float32[frames, fft_size // 2 + 1]; `log_energy` is float32[frames]."""

    power: Floats
    log_energy: Floats


def native_frame_options(options: FeatureOptions, rate: int) -> knf.FrameExtractionOptions:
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

    def __init__(self, options: FeatureOptions, rate: int) -> None:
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
