"""Recognising a stream: utterances are found, searched and adapted to as the samples arrive."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.features.activity import Speech, SpeechDetector, is_tone
from ivadapt.io.audio.sources import Audio
from ivadapt.io.settings import build_options, dump_options
from ivadapt.live.endpoint import COMPLETE_COST, EndpointOptions
from ivadapt.live.search import RunningPass
from ivadapt.model.systems import UNADAPTED, System
from ivadapt.pipeline.confidence import DEFAULT_THRESHOLD
from ivadapt.pipeline.history import NO_HISTORY
from ivadapt.pipeline.passes import Hypothesis
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.samples import as_audio
from ivadapt.pipeline.transcript import Transcript

log = logging.getLogger(__name__)

# All work is done in steps of this length, so how the samples are cut into pieces changes nothing.
_STEP_SECONDS = 0.1
# A sound is known for speech only once it has fallen, which takes no longer than this.
_ONSET_SECONDS = 1.2
_CUT_WITHIN_SECONDS = 1.0


@dataclass(frozen=True)
class Final(Transcript):
    """An utterance of a stream. All its times are seconds from the start of the stream.

    `start` and `end` bound the audio that was recognised. `unadapted` is there if it was asked for.
    """

    start: float = 0.0
    end: float = 0.0
    unadapted: Transcript | None = None

    @classmethod
    def of(
        cls, transcript: Transcript, start: float, end: float, unadapted: Transcript | None = None
    ) -> "Final":
        """From transcripts whose times count from `start`."""
        parts = vars(_delayed(transcript, start))
        unadapted = unadapted and _delayed(unadapted, start)
        return cls(**parts, start=round(start, 4), end=round(end, 4), unadapted=unadapted)


class _Choice(NamedTuple):
    """What an utterance is recognised with. The last of `systems` gives its words."""

    pipeline: Pipeline
    systems: tuple[System, ...]
    carry: bool


@dataclass
class _Cut:
    """An utterance's samples, which begin at `start`. The next utterance's may begin at `end`."""

    start: int
    samples: Floats
    end: int
    answers: list[tuple[Hypothesis, Transcript]] | None = None


@dataclass
class _Utterance:
    """`draft` is what it will be cut to, unless the caller speaks again before the endpoint."""

    choice: _Choice
    search: RunningPass
    start: int
    searched: int
    draft: _Cut | None = None


class Stream:
    """One call, from `Recognizer.stream`. One thread at a time may use it.

    >>> for piece in pieces:
    ...     for final in stream.accept(piece):
    ...         print(final.text)
    >>> stream.finish()
    """

    def __init__(
        self, rate: int, endpoint: EndpointOptions, choose: Callable[..., tuple[Pipeline, System]]
    ) -> None:
        self._rate = rate = as_audio(np.zeros(0), rate).rate
        self._endpoint = build_options(EndpointOptions, dump_options(endpoint), "endpoint")
        self._choose = choose
        self._step = round(_STEP_SECONDS * rate)
        self._margin = round(endpoint.speech_margin * rate)
        self._detector = SpeechDetector(rate, endpoint.speech_threshold)
        self._history = NO_HISTORY
        self._utterance: _Utterance | None = None
        self._remarks: tuple[str, ...] = ()
        # `_samples` run from `_first` to `_now`, and `_waiting` is less than a step after them.
        self._samples: Floats = np.zeros(0, np.float32)
        self._waiting = self._samples
        self._first = self._now = 0

    def configure(
        self,
        *,
        adapt: str | None = None,
        grammar: Any = None,
        reject: bool | float = False,
        nbest: int = 1,
        carry: bool = False,
        unadapted: bool = False,
    ) -> None:
        """Replace all these settings of `Recognizer.stream`, from the next utterance on."""
        pipeline, system = self._choose(adapt, grammar, reject, nbest)
        assert pipeline.front_end
        pipeline.front_end.resampled(Audio(np.zeros(0, np.float32), self._rate))  # it may refuse
        before = [self._choose(UNADAPTED, None, False, 1)[1]] if unadapted else []
        self._choice = _Choice(pipeline, (*before, system), carry)

    @property
    def seconds(self) -> float:
        """How much audio has been accepted."""
        return (self._now + len(self._waiting)) / self._rate

    @property
    def in_utterance(self) -> bool:
        """Whether speech has begun that has no final yet."""
        return self._utterance is not None

    @property
    def partial(self) -> str:
        """The open utterance's words so far, unadapted. They may yet change."""
        return " ".join(self._utterance.search.words) if self._utterance else ""

    def accept(self, samples: ArrayLike) -> list[Final]:
        """Take any number of samples, as for `transcribe`, and give the utterances that ended."""
        audio = as_audio(samples, self._rate)
        self._remarks = self._remarks or audio.remarks
        samples = np.concatenate([self._waiting, audio.samples])
        whole = len(samples) - len(samples) % self._step
        self._waiting = samples[whole:].copy()
        steps = samples[:whole].reshape(-1, self._step)
        finals = [final for step in steps for final in self._advance(step)]
        if self._utterance and self._utterance.draft:
            self._recognized(self._utterance.draft)  # so that the final is ready at the endpoint
        return finals

    def finish(self) -> list[Final]:
        """End the open utterance now. More samples may follow, and the clock runs on."""
        self._append(self._waiting)
        self._waiting = self._waiting[:0]
        # Audio that stops in mid-syllable never falls, so any sound that rose counts.
        speech = self._detector.speech(certain=False)
        finals = self._close(self._cut(speech, speech.end + self._margin)) if speech else []
        self._utterance = None
        self._forget(self._now)
        return finals

    def _advance(self, step: Floats) -> list[Final]:
        self._append(step)
        speech = self._detector.speech(certain=self._utterance is None)
        if speech is None:
            self._utterance = None
            self._forget(self._now - round(_ONSET_SECONDS * self._rate) - self._margin)
            return []
        if self._utterance is None:
            start, choice = max(speech.start - self._margin, self._first), self._choice
            self._utterance = _Utterance(
                choice, RunningPass(choice.pipeline, self._rate), start, start
            )
        self._follow(self._utterance, speech)
        cut = self._ending(self._utterance, speech)
        return self._close(cut) if cut else []

    def _follow(self, utterance: _Utterance, speech: Speech) -> None:
        """Search the new samples, unless they only prolong a pause after a whole sentence."""
        search, end = utterance.search, speech.end + self._margin
        if utterance.draft and end > utterance.draft.end + self._step:
            utterance.draft = None
        is_pause = self._now >= end
        if not (is_pause and search.has_paused and search.final_cost <= COMPLETE_COST):
            search.accept(self._samples[utterance.searched - self._first :])
            utterance.searched = self._now
        if is_pause and search.final_cost <= COMPLETE_COST:
            utterance.draft = utterance.draft or self._cut(speech, end)

    def _ending(self, utterance: _Utterance, speech: Speech) -> _Cut | None:
        """The utterance's audio, if a rule says that it has ended."""
        # The model hears silence in voices behind the caller, where the detector finds none. It
        # also does in the caller's own words that the grammar lacks, but those are loud.
        heard_end = self._now - round(utterance.search.silence * self._rate)
        end = min(speech.end, max(heard_end, speech.loud_end))
        if self._endpoint.has_ended((self._now - end) / self._rate, utterance.search.final_cost):
            return utterance.draft or self._cut(speech, end + self._margin)
        if self._now - utterance.start >= self._endpoint.max_utterance * self._rate:
            after = self._now - round(_CUT_WITHIN_SECONDS * self._rate)
            return self._cut(speech, self._detector.quietest(after))
        return None

    def _cut(self, speech: Speech, end: int) -> _Cut:
        start, end = max(speech.start - self._margin, self._first), min(end, self._now)
        first, last = self._detector.audible(start, end)
        return _Cut(first, self._samples[first - self._first : last - self._first], end)

    def _recognized(self, cut: _Cut) -> list[tuple[Hypothesis, Transcript]]:
        """As a file would be, normalised and adapted by all of it. An answer for each system."""
        if cut.answers is None:
            pipeline, systems, carry = self._utterance.choice if self._utterance else self._choice
            utterances = pipeline.frames([Audio(cut.samples, self._rate, self._remarks)])
            history, cut.answers = self._history if carry else NO_HISTORY, []
            for system in systems:
                [hypothesis] = pipeline.run(utterances, system.passes, history=history)
                try:
                    cut.answers.append((hypothesis, pipeline.answer(hypothesis)))
                except UtteranceError as error:
                    log.warning("the utterance at %.1f s: %s", cut.start / self._rate, error)
                    cut.answers.append((hypothesis, Transcript()))
        return cut.answers

    def _close(self, cut: _Cut) -> list[Final]:
        *unadapted, (hypothesis, transcript) = self._recognized(cut)
        carry = (self._utterance.choice if self._utterance else self._choice).carry
        start, self._utterance = cut.start / self._rate, None
        self._forget(cut.end)
        is_spoken = bool(transcript.words and len(cut.samples)) and not (
            transcript.confidence < DEFAULT_THRESHOLD and is_tone(cut.samples, self._rate)
        )
        if carry and is_spoken and not transcript.rejected:
            self._history = self._history.carrying(hypothesis)
        if not is_spoken:
            return []
        before = unadapted[0][1] if unadapted else None
        return [Final.of(transcript, start, start + len(cut.samples) / self._rate, before)]

    def _append(self, samples: Floats) -> None:
        self._detector.accept(samples)
        self._samples = np.concatenate([self._samples, samples])
        self._now += len(samples)

    def _forget(self, position: int) -> None:
        if position > self._first:
            self._detector.forget(position)
            self._samples, self._first = self._samples[position - self._first :], position


def _delayed(transcript: Transcript, seconds: float) -> Transcript:
    words = tuple(
        replace(word, start=round(word.start + seconds, 4), end=round(word.end + seconds, 4))
        for word in transcript.words
    )
    return replace(transcript, words=words)
