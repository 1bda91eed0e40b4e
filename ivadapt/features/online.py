"""A front end over an utterance that is still arriving."""

from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import MelOptions
from ivadapt.io.audio.sources import Audio


class Schedule(NamedTuple):
    """Partial results come after `first` seconds of speech, and then at each `interval`.

    New samples are computed with `context` seconds before them, and the frames of the newest
    `lookahead` seconds wait for the next turn.
    """

    first: float
    interval: float
    context: float
    lookahead: float


_SPECTRAL = Schedule(first=0.7, interval=0.6, context=0.02, lookahead=0.02)
_ENCODED = Schedule(first=1.0, interval=1.2, context=0.2, lookahead=0.06)


class OnlineFeatures:
    """The model's input so far, normalised as if the utterance ended at the newest frame.

    An encoder's frames depend on all that it is shown, so in pieces they are only near enough for
    partial results. `is_exact` says whether they are those of all the audio at once.
    """

    def __init__(self, front_end: FrontEnd) -> None:
        features, pipeline = front_end.features, front_end.pipeline
        self._is_local = isinstance(features, MelOptions) and not features.subtract_mean
        self.schedule = _SPECTRAL if isinstance(features, MelOptions) else _ENCODED
        self.num_frames, self.is_exact = 0, False
        self.resampled: Audio | None = None  # all the audio, if it was last computed in one piece
        self._front_end = front_end
        self._raw: Floats = np.zeros((0, features.dim), np.float32)
        self._normalized = self._raw
        deltas = 0 if pipeline.splices else pipeline.delta_order * pipeline.delta_window
        self._left, self._right = pipeline.left_context + deltas, pipeline.right_context + deltas

    def extend(self, audio: Audio, has_paused: bool) -> None:
        """Take all the audio so far, and compute the new part. In a pause, no frame waits."""
        shift, known = self._front_end.features.frame_seconds, len(self._raw)
        first = max(known - round(self.schedule.context / shift), 0)
        samples = audio.samples[round(first * shift * audio.rate) :]
        window = self._front_end.resampled(Audio(samples, audio.rate, audio.remarks))
        raw, self.resampled = self._front_end.raw(window), None if first else window
        waiting = 0 if has_paused else round(self.schedule.lookahead / shift)
        self._raw = np.concatenate([self._raw, raw[known - first : max(len(raw) - waiting, 0)]])
        self._normalized = self._front_end.normalize(self._raw)
        self.num_frames = max(len(self._raw) - (0 if has_paused else self._right), self.num_frames)
        self.is_exact = has_paused and (self._is_local or not known)

    def complete(self, audio: Audio) -> None:
        """Take all the audio so far, and make the frames exact."""
        if not self._is_local:
            self._raw = self._raw[:0]
        self.extend(audio, has_paused=True)

    def frames(self, start: int = 0) -> Floats:
        """float32[num_frames - start, dim]."""
        first = max(start - self._left, 0)
        feats = self._front_end.project(self._normalized[first:])
        return feats[start - first : self.num_frames - first]
