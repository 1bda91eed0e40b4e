"""The recent audio of a call, and where its speech and its tones are."""

import numpy as np
from numpy.typing import ArrayLike

from ivadapt.arrays import Floats
from ivadapt.features.activity import SPEECH_RANGE, Speech, SpeechDetector
from ivadapt.features.tones import Tone, ToneDetector
from ivadapt.io.audio.sources import Audio
from ivadapt.live.echo import Echo
from ivadapt.pipeline.samples import as_audio

# All work is done in steps of this length, so how the samples are cut into pieces changes nothing.
STEP_SECONDS = 0.1
_INVERTED_CORRELATION = -0.25
_FADING_SECONDS = 0.5


class Line:
    """Holds the samples from `first` to `now`, counted from the start of the stream."""

    def __init__(self, rate: int) -> None:
        self.rate = rate = as_audio(np.zeros(0), rate).rate
        self.detector, self.echo = SpeechDetector(rate), Echo(rate)
        self.first = self.now = 0
        self._tones = ToneDetector(rate)
        self._samples: Floats = np.zeros(0, np.float32)
        self._waiting = self._samples  # less than a step, after `now`
        self._deaf_until = self._fading_until = 0
        self._fading_peak = 0.0
        self._products: Floats = np.zeros(0)
        self._remarks: tuple[str, ...] = ()

    @property
    def received(self) -> int:
        return self.now + len(self._waiting)

    def steps(self, samples: ArrayLike) -> Floats:
        """The whole steps [n, step] that these samples complete, for `hear`. The rest waits."""
        joined = np.concatenate([self._waiting, self._mono(np.asarray(samples))])
        step = self.length_of(STEP_SECONDS)
        whole = len(joined) - len(joined) % step
        self._waiting = joined[whole:].copy()
        return joined[:whole].reshape(-1, step)

    def take_waiting(self) -> Floats:
        waiting, self._waiting = self._waiting, self._waiting[:0]
        return waiting

    def hear(self, samples: Floats) -> list[Tone]:
        """Move `now` past these samples, and give the tones in them."""
        self.detector.accept(samples)
        self._samples = np.concatenate([self._samples, samples])
        self.now += len(samples)
        self.forget(self._deaf_until)
        return self._tones.accept(samples)

    def speech(self, certain: bool, before: int | None = None) -> Speech | None:
        """The speech since `first`, without any echo. See `SpeechDetector.speech`."""
        detector, echo = self.detector, self.echo
        sound = detector.speech(certain, before=before)
        if sound and sound.start < self._fading_until and sound.peak < self._fading_peak:
            return None
        if not (sound and echo.is_possible(detector.first_frame)):
            return sound
        if echo.is_guessing(sound.start // detector.hop):
            echo.note_sound(sound.end // detector.hop)
        return detector.speech(certain, echo.gates(detector.first_frame, detector.totals()), before)

    def let_fade(self, speech: Speech) -> None:
        """That speech is over. The breath or rustle that trails it is no new utterance."""
        self._fading_peak = speech.peak / SPEECH_RANGE
        self._fading_until = self.now + self.length_of(_FADING_SECONDS)

    def audio(self, start: int, end: int) -> Audio:
        return Audio(self._samples[start - self.first : end - self.first], self.rate, self._remarks)

    def forget(self, position: int) -> None:
        """Drop all before `position`, which may be yet to come."""
        self._deaf_until = max(position, self._deaf_until)
        if (position := min(position, self.now)) > self.first:
            self.detector.forget(position)
            self._samples, self.first = self._samples[position - self.first :], position

    def length_of(self, seconds: float) -> int:
        return round(seconds * self.rate)

    def _mono(self, samples: np.ndarray) -> Floats:
        """Channels are mixed. One that has mirrored the first so far is turned over for that."""
        if samples.ndim != 2 or samples.shape[1] < 2 or not len(samples):
            audio = as_audio(samples, self.rate)
            self._remarks = self._remarks or audio.remarks
            return audio.samples
        as_audio(samples[:0], self.rate)  # it may refuse the shape
        columns = np.column_stack([as_audio(column, self.rate).samples for column in samples.T])
        self._remarks = (f"its {columns.shape[1]} channels were mixed down to one",)
        products = np.hstack([columns * columns[:, :1], np.square(columns)]).astype(np.float64)
        products[0] += self._products if len(self._products) == products.shape[1] else 0
        self._products = (sums := products.cumsum(axis=0))[-1]
        with_first, own = np.hsplit(sums, 2)
        is_inverted = with_first < _INVERTED_CORRELATION * np.sqrt(own * own[:, :1])
        return np.asarray(np.where(is_inverted, -columns, columns).mean(axis=1), np.float32)
