"""A front end over an utterance that is still arriving."""

from typing import NamedTuple

import numpy as np
import soxr

from ivadapt.arrays import Floats
from ivadapt.features.extractor import WarpingExtractor
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import Audio


class Schedule(NamedTuple):
    """Every `interval` seconds the new samples are computed, with `context` seconds before them.

    The frames of the newest `lookahead` seconds wait for the next turn.
    """

    interval: float
    context: float
    lookahead: float


_SPECTRAL = Schedule(interval=0.2, context=0.02, lookahead=0.02)
# An encoder's frames depend on all that it is shown, so a bounded window is encoded again.
_ENCODED = Schedule(interval=0.5, context=1.0, lookahead=0.1)


class OnlineFeatures:
    """The model's input so far, normalised as if the utterance ended at the newest frame."""

    def __init__(self, front_end: FrontEnd, rate: int) -> None:
        self._front_end = front_end
        self._rate = front_end.features.sample_frequency or rate
        self._resampler = None
        if rate != self._rate:
            self._resampler = soxr.ResampleStream(rate, self._rate, 1, quality="MQ")
        is_spectral = isinstance(front_end.extractor(self._rate), WarpingExtractor)
        self._schedule = _SPECTRAL if is_spectral else _ENCODED
        self._shift = front_end.features.frame_seconds
        self._window: Floats = np.zeros(0, np.float32)
        self._window_frame = 0  # the frame at which the window starts
        self._fresh = 0
        self._raw: Floats = np.zeros((0, front_end.features.dim), np.float32)
        pipeline = front_end.pipeline
        deltas = 0 if pipeline.splices else pipeline.delta_order * pipeline.delta_window
        self._left, self._right = pipeline.left_context + deltas, pipeline.right_context + deltas

    @property
    def num_frames(self) -> int:
        """Frames whose right context has arrived."""
        return max(len(self._raw) - self._right, 0)

    def accept(self, samples: Floats) -> None:
        if self._resampler:
            samples = self._resampler.resample_chunk(samples)
        self._window = np.concatenate([self._window, samples])
        self._fresh += len(samples)
        if self._fresh >= self._schedule.interval * self._rate:
            self._compute()

    def frames(self, start: int) -> Floats:
        """float32[num_frames - start, dim]."""
        first = max(start - self._left, 0)
        feats = self._front_end.project(self._front_end.normalize(self._raw)[first:])
        return feats[start - first : self.num_frames - first]

    def _compute(self) -> None:
        _, context, lookahead = (round(seconds / self._shift) for seconds in self._schedule)
        raw = self._front_end.raw(Audio(self._window, self._rate))
        new = raw[len(self._raw) - self._window_frame : max(len(raw) - lookahead, 0)]
        self._raw = np.concatenate([self._raw, new])
        passed = max(len(self._raw) - context - self._window_frame, 0)
        self._window = self._window[round(passed * self._shift * self._rate) :]
        self._window_frame += passed
        self._fresh = 0
