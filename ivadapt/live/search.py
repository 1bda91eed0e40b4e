"""The first pass over an utterance that is still being spoken."""

import math
from contextlib import suppress
from itertools import takewhile

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.arrays import Floats, among
from ivadapt.errors import UtteranceError
from ivadapt.features.online import OnlineFeatures
from ivadapt.io.audio.sources import Audio
from ivadapt.pipeline.confidence import WatchedScores
from ivadapt.pipeline.passes import Hypothesis, Output, Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.search.decoder import Decoded, Search

# Many calls are searched at once, so each holds few tokens; that does not change its lattice.
_WINDOW_TOKENS = 400_000
# Later speech moves the normalisation of frames that have been searched. The search stands while
# their mean squared change is under this share of their variance.
MAX_DRIFT = 0.1
_CHECK_RATIO = 3  # until the end, that is checked each time the frames treble
_PAUSE_SECONDS = 0.05


class _SearchedScores(WatchedScores):
    """The scores of all the pieces that a search has read, with what was noted of each."""

    def __init__(self, scores: GmmScores, pieces: list[WatchedScores]) -> None:
        super().__init__(scores)
        self._pieces = pieces

    def best_and_mean(self) -> Floats:
        return np.hstack([piece.best_and_mean() for piece in self._pieces])


class RunningPass:
    """Searches an utterance piece by piece, and becomes its first pass at the end.

    `words` are those of the best path so far, and `stable_words` those that are worth showing.
    `silence` is the seconds of it that end that path, and `final_cost` what ending there adds.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        assert pipeline.front_end
        self.words: list[str] = []
        self.stable_words: list[str] = []
        self.silence, self.final_cost = 0.0, math.inf
        self.features = OnlineFeatures(pipeline.front_end)
        self._pipeline, self._front_end = pipeline, pipeline.front_end
        self._search: Search | None = None
        self._searched: list[Floats] = []
        self._scores: list[WatchedScores] = []
        self._check_frame, self._has_paused = 0, False

    def advance(self, audio: Audio, has_paused: bool) -> None:
        """Take all the utterance's audio so far, search what is new, and update the words."""
        # The first pause is usually the end, so that is when exact frames are first worth having.
        is_first_pause = has_paused and not self._has_paused
        if is_first_pause:
            self.features.complete(audio)
        else:
            self.features.extend(audio, has_paused)
        self._has_paused |= has_paused
        if search := self._search_on(is_first_pause):
            self._read_best_path(search)

    def finish(self, audio: Audio, output: Output) -> Hypothesis:
        """The first pass over `audio`, which the last `advance` took. More may yet follow it."""
        pipeline = self._pipeline
        if not self.features.is_exact:
            self.features.complete(audio)
        audio = self.features.resampled or self._front_end.resampled(audio)
        feats = self.features.frames()
        utterance = Utterance(feats if len(feats) else None, audio, audio.seconds, audio.remarks)
        search, self._search = self._search, None
        if search and search.num_frames == len(feats) and not self._has_drifted(feats):
            with suppress(UtteranceError):  # a new pass meets the same fault, and records it
                (lattice, is_complete), searched = search.finish(), np.concatenate(self._searched)
                if pipeline.options.pair_frames or not np.array_equal(searched, feats):
                    lattice = lattice.rescored(GmmScores(pipeline.model.gmm, feats))
                if is_complete:
                    scores = _SearchedScores(self._scores_of(searched), self._scores)
                    return pipeline.searched(utterance, Decoded(lattice, True), scores)
        return pipeline.first_pass(utterance, output)

    def _search_on(self, check: bool) -> Search | None:
        """Search the new frames, or all of them again if the old have drifted."""
        count, decoder = self.features.num_frames, self._pipeline.decoder
        assert decoder
        if check or count >= self._check_frame:
            self._check_frame = _CHECK_RATIO * count
            if self._search and self._has_drifted(self.features.frames()):
                self._search = None
        if self._search is None and count:
            self._search = decoder.start(decoder.options.lattice_beam, 0, _WINDOW_TOKENS)
            self._searched, self._scores = [], []
        if self._search and count > self._search.num_frames:
            self._searched.append(self.features.frames(self._search.num_frames))
            self._scores.append(WatchedScores(self._scores_of(self._searched[-1])))
            self._search.accept(self._scores[-1])
        return self._search

    def _has_drifted(self, feats: Floats) -> bool:
        searched = np.concatenate(self._searched)
        changes = np.square(feats[: len(searched)] - searched).mean(axis=0)
        return bool((changes / (feats.var(axis=0) + 1e-6)).mean() > MAX_DRIFT)

    def _scores_of(self, feats: Floats) -> GmmScores:
        return GmmScores(self._pipeline.model.gmm, feats, paired=self._pipeline.options.pair_frames)

    def _read_best_path(self, search: Search) -> None:
        pipeline = self._pipeline
        path, self.final_cost = search.partial()
        phones = pipeline.model.transitions.phones[path.alignment]
        spoken = np.flatnonzero(~among(phones, pipeline.silence_phones))
        quiet = len(phones) - 1 - spoken[-1] if len(spoken) else 0
        self.silence = float(quiet * self._front_end.features.frame_seconds)
        earlier, self.words = self.words, pipeline.spell(path.words)
        pairs = zip(self.words, earlier, strict=False)
        agreed = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
        # Outside a pause, the last word is still being spoken, and is shown once it has held.
        count = len(self.words) if self.silence >= _PAUSE_SECONDS else len(self.words) - 1
        self.stable_words = self.words[: max(agreed, count)]
