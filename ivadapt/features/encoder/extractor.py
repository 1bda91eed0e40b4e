"""Audio of any length through an encoder, a window at a time."""

from collections.abc import Iterator

import numpy as np
import soxr

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.cache import ENCODER_VARIABLE, cached
from ivadapt.features.encoder import extra
from ivadapt.features.encoder.options import RATE, EncoderOptions
from ivadapt.features.encoder.stored import read_encoder
from ivadapt.features.extractor import Extractor
from ivadapt.io.audio.recording import BROKEN_SAMPLES, FULL_SCALE

_LOUDEST = 1e4 * FULL_SCALE
_FEWEST_SAMPLES = RATE // 10  # shorter audio would not fill a convolution
# A network's unpadded convolutions may cost it this many frames at the end.
FRAME_SLACK = 3


class Encoder(Extractor):
    """Frame t stands for the samples from t * hop up to (t + 1) * hop, at 16 kHz."""

    options: EncoderOptions

    def __init__(self, options: EncoderOptions, rate: int) -> None:
        extra.require(extra.TO_RUN)
        from ivadapt.features.encoder.network import Network

        super().__init__(options, rate)
        self._network = Network(read_encoder(options), str(options.path))

    def compute(self, samples: Floats, warp: float = 1.0) -> Floats:
        """A warp plays the audio `warp` times faster, and puts the frames back in their places."""
        if not -_LOUDEST < samples.min(initial=0) <= samples.max(initial=0) < _LOUDEST:
            raise UtteranceError(BROKEN_SAMPLES)
        count = len(samples) * RATE // (self.rate * self.options.hop)
        samples = np.ascontiguousarray(samples, np.float32)
        if count and self.rate != RATE / warp:
            samples = soxr.resample(samples, self.rate, RATE / warp)
        if warp == 1 or not count:
            return self._frames(samples, count)
        warped = self._frames(samples, int(count / warp) + 1)
        return warped.take(((np.arange(count) + 0.5) / warp).astype(int), axis=0)

    def _frames(self, samples: Floats, count: int) -> Floats:
        hop, feats = self.options.hop, np.empty((count, self.options.dim), np.float32)
        for heard, kept in windows(count, self.options.window_frames, self.options.margin_frames):
            window = _fitted(samples[heard.start * hop :], len(heard) * hop)
            inner = slice(kept.start - heard.start, kept.stop - heard.start)
            feats[kept.start : kept.stop, 0] = np.log1p(window.reshape(-1, hop).var(axis=1)[inner])
            feats[kept.start : kept.stop, 1:] = self._encode(window)[inner]
        return feats

    def _encode(self, window: Floats) -> Floats:
        count = len(window) // self.options.hop
        given = _fitted(window, max(len(window), _FEWEST_SAMPLES)) / np.float32(FULL_SCALE)
        frames = cached(self._rounded, self.options.sha256, given, ENCODER_VARIABLE)
        if len(frames) < max(count - FRAME_SLACK, 1) or frames.shape[1] != self.options.width:
            raise IvadaptError(
                f"{self.options.path}: gives {list(frames.shape)} where [{count}, "
                f"{self.options.width}] is due; its frames must come at one rate and size"
            )
        if not np.isfinite(frames).all():
            raise UtteranceError("the encoder gives NaN, infinite or huge values for it")
        return frames.take(np.arange(count), axis=0, mode="clip")

    def _rounded(self, samples: Floats) -> Floats:
        """Always half precision, which halves a cache without letting it change a result."""
        with np.errstate(over="ignore"):
            return self._network.encode(samples).astype(np.float16)


def windows(count: int, size: int, margin: int) -> Iterator[tuple[range, range]]:
    """The frames that each window hears, and those of them that are kept.

    The kept frames cover `count` once, each with `margin` frames on both sides where there are any.
    """
    start = 0
    while start < count:
        first = max(start - margin, 0)
        end = min(first + size, count)
        stop = end if end == count else end - margin
        yield range(first, end), range(start, stop)
        start = stop


def _fitted(samples: Floats, length: int) -> Floats:
    """Cut short, or filled up with zeros."""
    return np.pad(samples[:length], (0, max(length - len(samples), 0)))
