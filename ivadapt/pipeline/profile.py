"""A profile: one voice's additive statistics, in memory and in its file."""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.evidence import EvidenceBuilder
from ivadapt.adapt.stats import SparseStats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.graph.grammar.phrases import UNKNOWN
from ivadapt.io.bundle import read_bundle, write_bundle
from ivadapt.pipeline.history import History
from ivadapt.pipeline.passes import Hypothesis, Output, Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.transcript import Transcript
from ivadapt.pipeline.voice import Voice, VoiceEstimator, scaled

KIND, VERSION = "profile", 1
MAX_BYTES = 900_000
_LEARN_ABOVE = 0.5  # confidence
_OTHER_VOICE_BELOW = -0.5  # what the profile gains, in log-likelihood a frame
_KNOWS_VOICE_FROM = 3.0  # seconds of speech; with less, its own speaker seems another too often
_LEAST_COUNT = 1e-3


class VoiceStats(NamedTuple):
    """Statistics of speech whose words were given, and of speech that was only recognised."""

    labelled: SparseStats
    unlabelled: SparseStats

    @classmethod
    def none(cls, gmm: GmmSet) -> "VoiceStats":
        empty = SparseStats(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, gmm.dim + 1)))
        return cls(empty, empty)

    @classmethod
    def read(cls, path: Path, gmm: GmmSet) -> "VoiceStats":
        bundle = read_bundle(path, KIND, VERSION)
        if bundle.fingerprint != gmm.fingerprint:
            raise IvadaptError(
                f"{path}: was made with another model, whose fingerprint is {bundle.fingerprint} "
                f"and not {gmm.fingerprint}; enroll the voice again, into a new file"
            )
        tables = (bundle.array(name, (None, gmm.dim + 3)) for name in cls._fields)
        return cls(*(SparseStats.from_rows(rows, str(path), gmm.num_gaussians) for rows in tables))

    def write(self, path: Path, gmm: GmmSet) -> None:
        """A row for each Gaussian, [index, count, centred sum, squared distance]."""
        arrays = {
            name: np.column_stack([part.gaussians, part.counts, part.sums]).astype(np.float32)
            for name, part in zip(self._fields, self, strict=True)
        }
        write_bundle(path, KIND, VERSION, gmm.fingerprint, arrays)

    def plus(self, other: "VoiceStats") -> "VoiceStats":
        return VoiceStats(*(SparseStats.total(pair) for pair in zip(self, other, strict=True)))

    def trimmed(self) -> "VoiceStats":
        """Without rows that were taken back, nor the least visited ones past MAX_BYTES."""
        counts = np.sort(np.concatenate([part.counts for part in self]))
        surplus = len(counts) - MAX_BYTES // (4 * (self.labelled.sums.shape[1] + 2))
        least = max(counts[surplus - 1] if surplus > 0 else 0, _LEAST_COUNT)
        kept = ((part, part.counts > least) for part in self)
        return VoiceStats(*(SparseStats(p.gaussians[k], p.counts[k], p.sums[k]) for p, k in kept))


@dataclass
class Lesson:
    """An answered utterance, and what it has added to a profile, which a label takes back."""

    hypothesis: Hypothesis
    transcript: Transcript
    added: VoiceStats | None = None


class Profile:
    """One voice, from `Recognizer.profile`. Threads may share it."""

    def __init__(
        self,
        estimator: VoiceEstimator,
        pipeline_for: Callable[[str], Pipeline],
        path: Path | None = None,
    ) -> None:
        """`pipeline_for` gives a pipeline whose graph holds only the sentence that it is given."""
        self.estimator, self.path, self._pipeline_for = estimator, path, pipeline_for
        self._gmm, self._lock = estimator.gmm, threading.RLock()
        self._stats = self._unsaved = VoiceStats.none(self._gmm)
        self._voice: Voice | None = None
        if path and path.exists():
            self._stats = VoiceStats.read(path, self._gmm)

    @property
    def seconds(self) -> float:
        """How much speech it holds."""
        return self.estimator.seconds(self._stats.labelled) + self.unlabelled_seconds

    @property
    def unlabelled_seconds(self) -> float:
        """How much of that was labelled by the model alone."""
        return self.estimator.seconds(self._stats.unlabelled)

    @property
    def voice(self) -> Voice | None:
        """The model's Gaussians as this voice would have them; None while it holds no speech."""
        with self._lock:
            if self._voice is None and self.seconds:
                self._voice = self.estimator.estimate(*self._stats)
            return self._voice

    def learn(self, hypothesis: Hypothesis, transcript: Transcript) -> Lesson:
        """Add an answered utterance, if its words are sure and it is not another person's."""
        lesson = Lesson(hypothesis, transcript)
        is_sure = transcript.confidence >= _LEARN_ABOVE and not transcript.rejected
        is_other = self.seconds >= _KNOWS_VOICE_FROM and hypothesis.voice_gain <= _OTHER_VOICE_BELOW
        if is_sure and not is_other:
            lesson.added = VoiceStats.none(self._gmm)._replace(unlabelled=self._count(hypothesis))
            self._add(lesson.added)
        return lesson

    def enroll(self, utterance: Utterance, text: str) -> None:
        """Add an utterance whose words are known."""
        self._add(self._labelled(self._align(utterance, text)))

    def confirm(self, lesson: Lesson, text: str | None = None) -> None:
        """Add an answer as right, or as `text`, in place of what it added as a guess."""
        hypothesis, answer = lesson.hypothesis, lesson.transcript
        if text is not None or answer.rejected or not answer.words:
            hypothesis = self._align(hypothesis.utterance, text or "")
        added = self._labelled(hypothesis)
        if lesson.added:
            self._add(VoiceStats(*(scaled(part, -1) for part in lesson.added)))
        self._add(added)
        lesson.added = added

    def save(self, path: str | os.PathLike[str] | None = None) -> None:
        """Add what is new to the profile's file, where others may have added too.

        With another `path`, all of it is added to that file, which becomes the profile's.
        """
        with self._lock:
            if path is not None and Path(path) != self.path:
                self.path, self._unsaved = Path(path), self._stats
            if self.path is None:
                raise IvadaptError("the profile has no file yet; give save a path")
            with FileLock(self.path.with_name(f".{self.path.name}.lock")):
                self.merge_into(self.path)

    def merge_into(self, path: Path) -> None:
        """The work of `save`, for a caller that holds a lock on the file."""
        with self._lock:
            exists = path.exists()
            if exists and not any(len(part.counts) for part in self._unsaved):
                return
            stored = VoiceStats.read(path, self._gmm) if exists else VoiceStats.none(self._gmm)
            merged = stored.plus(self._unsaved).trimmed()
            merged.write(path, self._gmm)
            self._stats, self._unsaved, self._voice = merged, VoiceStats.none(self._gmm), None

    def _align(self, utterance: Utterance, text: str) -> Hypothesis:
        if not text.strip() or UNKNOWN in text or text.startswith("builtin:"):
            raise UtteranceError("it has no words to learn from; give the words that were said")
        history = History(voice=self.voice)
        [aligned] = self._pipeline_for(text).run([utterance], (), Output.BEST_PATH, history)
        if not (aligned.decoded and aligned.decoded.complete):
            fault = aligned.utterance.fault
            raise UtteranceError(fault or f"it holds too little speech to be {text!r}")
        return aligned

    def _labelled(self, hypothesis: Hypothesis) -> VoiceStats:
        return VoiceStats.none(self._gmm)._replace(labelled=self._count(hypothesis))

    def _count(self, hypothesis: Hypothesis) -> SparseStats:
        """The statistics of the speech on the best path."""
        directory, feats = self.estimator.directory, hypothesis.utterance.feats
        assert hypothesis.decoded and feats is not None
        states = hypothesis.decoded.lattice.best_path(directory.settings.search).alignment
        builder = EvidenceBuilder(directory.model, directory.settings.silence_phones, 0.0)
        return self.estimator.accumulate(builder.build(feats, states), self._voice)

    def _add(self, stats: VoiceStats) -> None:
        with self._lock:
            self._stats, self._unsaved = (
                self._stats.plus(stats).trimmed(),
                self._unsaved.plus(stats),
            )
            self._voice = None
