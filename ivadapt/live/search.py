"""The first pass over an utterance that is still being spoken."""

import math
from itertools import takewhile

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.arrays import Floats
from ivadapt.features.online import OnlineFeatures
from ivadapt.pipeline.pipeline import Pipeline

# Many calls are searched at once, so each holds few tokens; that does not change its best path.
_WINDOW_TOKENS = 400_000
# Early frames are normalised by few others, so the search starts again each time they treble.
_RESTART_RATIO = 3
_PAUSE_SECONDS = 0.05


class RunningPass:
    """`words` are those on which its last two best paths agree, or all of them in a pause.

    `silence` is the seconds of it that end the best path, and `final_cost` what ending there adds.
    """

    def __init__(self, pipeline: Pipeline, rate: int) -> None:
        assert pipeline.front_end
        self.words: list[str] = []
        self.silence, self.final_cost = 0.0, math.inf
        self._pipeline = pipeline
        self._features = OnlineFeatures(pipeline.front_end, rate)
        self._frame_seconds = pipeline.front_end.features.frame_seconds
        self._is_speech = ~np.isin(pipeline.model.transitions.phones, pipeline.silence_phones)
        self._searched = self._restart_frame = 0
        self._newest_words: list[str] = []

    @property
    def has_paused(self) -> bool:
        return self.silence >= _PAUSE_SECONDS

    def accept(self, samples: Floats) -> None:
        pipeline, features = self._pipeline, self._features
        features.accept(samples)
        if features.num_frames == self._searched:
            return
        if features.num_frames >= self._restart_frame:
            assert pipeline.decoder
            self._search = pipeline.decoder.start(window_tokens=_WINDOW_TOKENS)
            self._searched, self._restart_frame = 0, _RESTART_RATIO * features.num_frames
        self._search.accept(GmmScores(pipeline.model.gmm, features.frames(self._searched)))
        self._searched = features.num_frames
        path, self.final_cost = self._search.partial()
        spoken = np.flatnonzero(self._is_speech[path.alignment])
        quiet = len(path.alignment) - 1 - spoken[-1] if len(spoken) else 0
        self.silence = float(quiet * self._frame_seconds)
        words = pipeline.spell(path.words)
        pairs = zip(words, words if self.has_paused else self._newest_words, strict=False)
        self.words = [word for word, _ in takewhile(lambda pair: pair[0] == pair[1], pairs)]
        self._newest_words = words
