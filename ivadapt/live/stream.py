"""A call in any protocol, one question at a time. Speech, keys or a timer give each answer."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.activity import Speech, is_tone
from ivadapt.features.tones import KEYS
from ivadapt.graph.grammar.phrases import UNKNOWN
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio
from ivadapt.io.settings import build_options, dump_options
from ivadapt.live.endpoint import EndpointOptions
from ivadapt.live.final import Final
from ivadapt.live.keys import Keypad, Press
from ivadapt.live.line import Line
from ivadapt.live.utterance import Draft, OpenUtterance, Settings
from ivadapt.model.systems import UNADAPTED, System
from ivadapt.pipeline.confidence import DEFAULT_THRESHOLD
from ivadapt.pipeline.history import NO_HISTORY
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.profile import Lesson, Profile
from ivadapt.pipeline.samples import as_audio
from ivadapt.pipeline.transcript import Transcript, Word

__all__ = ["Final", "Stream"]

# A sound is known for speech only once it has fallen, which takes no longer than this.
_ONSET_SECONDS = 1.2
# Speech that runs over into a new question is ignored until it pauses, or for this long at most.
_TAIL_PAUSE_SECONDS, _MAX_TAIL_SECONDS = 0.2, 3.0
_EXTRA_KEY_SECONDS = 1.0
_MAX_WAIT_SECONDS = 3600
_ANSWERS_TO_CONFIRM = 4


class Choice(Protocol):
    """What the keywords of `Recognizer.transcribe` select."""

    @property
    def pipeline(self) -> Pipeline: ...

    @property
    def system(self) -> System: ...


class Stream:
    """One call, from `Recognizer.stream`. One thread at a time may use it.

    >>> for piece in pieces:
    ...     for final in stream.accept(piece):
    ...         print(final.text)
    >>> stream.finish()
    """

    def __init__(self, rate: int, endpoint: EndpointOptions, choose: Callable[..., Choice]) -> None:
        self._line, self._keypad, self._choose = Line(rate), Keypad(), choose
        self._endpoint, self._history = endpoint, NO_HISTORY
        self._utterance: OpenUtterance | None = None
        self._asked_at, self._is_answered, self._is_dialogue = 0, False, False
        self._tail_until = 0
        self._lessons: deque[tuple[Final, Profile, Lesson]] = deque(maxlen=_ANSWERS_TO_CONFIRM)

    def configure(
        self,
        *,
        adapt: str | None = None,
        grammar: Any = None,
        reject: bool | float | None = None,
        nbest: int = 1,
        carry: bool = False,
        unadapted: bool = False,
        endpoint: EndpointOptions | None = None,
        partials: bool = True,
        keep_audio: bool = False,
        profile: Profile | None = None,
        learn: bool = False,
    ) -> None:
        """Replace the settings of `Recognizer.stream`, from the next utterance on.

        With no `endpoint`, the timers stay as they are.
        """
        choice = self._choose(adapt, grammar, reject, nbest, profile, learn)
        pipeline = choice.pipeline
        assert pipeline.front_end
        silence = Audio(np.zeros(0, np.float32), self._line.rate)
        pipeline.front_end.resampled(silence)  # it may refuse the rate
        timers = dump_options(endpoint or self._endpoint)
        self._endpoint = build_options(EndpointOptions, timers, "endpoint")  # it checks them
        self._line.detector.threshold = self._endpoint.speech_threshold
        systems = (self._choose(UNADAPTED).system, choice.system) if unadapted else (choice.system,)
        self._settings = Settings(
            pipeline, systems, self._endpoint, carry, partials, keep_audio, profile, learn
        )

    @property
    def seconds(self) -> float:
        """How much audio has been accepted."""
        return self._line.received / self._line.rate

    @property
    def in_utterance(self) -> bool:
        """Whether speech or keys have begun that have no final yet."""
        return bool(self._utterance or self._keypad.keys)

    @property
    def partial(self) -> str:
        """The open utterance's words so far, unadapted. They may yet change."""
        utterance = self._utterance
        shown = utterance.running.stable_words if utterance and utterance.settings.partials else ()
        return " ".join(shown)

    def ask(self, prompt: float | None = 0.0, gap: float = 0.0) -> None:
        """Begin a new question. What the caller had begun is dropped, and the timers start again.

        `prompt` is the seconds for which a prompt now plays, or None if one may do. `gap` is the
        seconds of the call that have passed since the last audio.
        """
        line = self._line
        line.hear(line.take_waiting())
        speech, pause = line.speech(certain=False), line.length_of(_TAIL_PAUSE_SECONDS - gap)
        if speech and line.now - speech.end < pause / 2:
            self._tail_until = line.now + line.length_of(_MAX_TAIL_SECONDS)
        else:
            self._tail_until = 0
            line.forget(line.now)
        line.echo.expect(line.now // line.detector.hop, prompt)
        self._utterance, self._keypad.keys = None, ""
        self._asked_at, self._is_answered, self._is_dialogue = line.now, False, True

    def play(self, samples: ArrayLike) -> None:
        """Take what the caller is being played, at the stream's rate, so as to ignore its echo."""
        line = self._line
        line.echo.play(line.received // line.detector.hop, as_audio(samples, line.rate).samples)

    def end_prompt(self) -> None:
        """The prompt has stopped."""
        self._line.echo.stop(self._line.received // self._line.detector.hop)

    def accept(self, samples: ArrayLike) -> list[Final]:
        """Take any number of samples, as for `transcribe`, and give the answers that ended."""
        finals = [final for step in self._line.steps(samples) for final in self._advance(step)]
        if self._utterance and self._utterance.draft:
            _ = self._utterance.draft.answers  # so that the final is ready at the endpoint
        return finals

    def wait(self, seconds: float) -> list[Final]:
        """Let time pass in which no audio came, and give the answers that the timers ended."""
        if not 0 <= seconds <= _MAX_WAIT_SECONDS:
            raise IvadaptError(f"the wait is {seconds} s; give from 0 to {_MAX_WAIT_SECONDS}")
        parts = [1.0] * int(seconds) + [seconds % 1]
        silences = (np.zeros(self._line.length_of(part), np.int16) for part in parts)
        return [final for silence in silences for final in self.accept(silence)]

    def press(self, key: str) -> list[Final]:
        """Take a key that came as an event, and give the answers that it ended."""
        if not isinstance(key, str) or len(key) != 1 or key.upper() not in KEYS:
            raise IvadaptError(f"the key is {key!r:.20}; give one of 0 to 9, *, # and A to D")
        finals = self._hear(self._line.take_waiting())
        return finals + self._press(Press(key.upper(), self.seconds, False), self._line.now)

    def finish(self) -> list[Final]:
        """End the open utterance or keys now. More samples may follow, and the clock runs on."""
        finals = self._hear(self._line.take_waiting()) + self._end_speech(self._line.now)
        return finals + self._keypad.finish()

    def confirm(self, text: str | None = None, final: Final | None = None) -> None:
        """Add an answer to the profile as right, or as `text`: the last, or a recent `final`."""
        for answer, profile, lesson in reversed(self._lessons):
            if final in (None, answer):
                return profile.confirm(lesson, text)
        raise IvadaptError(
            f"there is no such answer to confirm; a stream with a profile keeps its last "
            f"{_ANSWERS_TO_CONFIRM} spoken ones"
        )

    def _advance(self, step: Floats) -> list[Final]:
        finals = self._hear(step) + self._follow_speech()
        self._is_answered |= bool(finals)
        return finals + ([] if self._utterance else self._run_timers())

    def _hear(self, samples: Floats) -> list[Final]:
        """A tone ends the speech before it, and its own samples are never recognised."""
        line, finals = self._line, []
        for tone in line.hear(samples):
            finals += self._end_speech(tone.start)
            if tone.key:
                finals += self._press(
                    Press(tone.key, max(tone.start, 0) / line.rate, True), tone.start
                )
            if tone.key is not None:
                self._keypad.hold(min(tone.end, line.now) / line.rate)
            line.forget(tone.end)
        return finals

    def _press(self, press: Press, position: int) -> list[Final]:
        if self._keypad.is_repeat(press):
            return []
        finals, self._is_answered = self._end_speech(position), True
        return finals + self._keypad.add(press, self._settings.matcher)

    def _follow_speech(self) -> list[Final]:
        line = self._line
        if self._tail_until:
            speech = line.speech(certain=False)
            end = speech.end if speech else line.first
            if line.now - end >= line.length_of(_TAIL_PAUSE_SECONDS) or line.now > self._tail_until:
                self._tail_until = 0
                line.forget(max(end, self._asked_at))
        elif speech := line.speech(certain=self._utterance is None):
            draft = self._opened(speech).follow(speech)
            return self._close(draft) if draft else []
        else:
            self._utterance = None
            line.forget(line.now - line.length_of(_ONSET_SECONDS + self._endpoint.speech_margin))
        return []

    def _end_speech(self, position: int) -> list[Final]:
        """Audio that stops in mid-syllable never falls, so here any sound that rose counts."""
        line, finals = self._line, []
        if not self._tail_until and (speech := line.speech(certain=False, before=position)):
            finals = self._close(self._opened(speech).end_at(speech, position))
        self._utterance, self._tail_until = None, 0
        line.forget(position)
        return finals

    def _opened(self, speech: Speech) -> OpenUtterance:
        if self._utterance is None:
            history = self._history if self._settings.carry else NO_HISTORY
            if profile := self._settings.profile:
                history = replace(history, voice=profile.voice)
            self._utterance = OpenUtterance(self._line, self._settings, history, speech)
        return self._utterance

    def _close(self, draft: Draft) -> list[Final]:
        line, utterance, settings, audio = self._line, self._utterance, draft.settings, draft.audio
        assert utterance
        *unadapted, (hypothesis, transcript) = draft.answers
        self._utterance = None
        if utterance.is_cut_short and self._needs_whole_answer(settings):
            transcript = _no_match(transcript, audio.seconds)
            self._tail_until = line.now + line.length_of(_MAX_TAIL_SECONDS)
        line.forget(draft.end)
        line.let_fade(utterance.speech)
        is_doubtful = transcript.confidence < DEFAULT_THRESHOLD
        if not transcript.words or (is_doubtful and is_tone(audio.samples, audio.rate)):
            return []
        if transcript.rejected and self._keypad.keys:
            return []  # a caller may mutter while typing
        if not transcript.rejected:
            line.echo.note_caller(utterance.speech.peak)
            self._history = self._history.carrying(hypothesis) if settings.carry else self._history
        start, before = draft.start / line.rate, unadapted[0][1] if unadapted else None
        final = Final.of(transcript, start, (draft.start + len(audio.samples)) / line.rate, before)
        if settings.keep_audio:
            samples = audio.samples.round().clip(-FULL_SCALE, FULL_SCALE - 1)
            final = replace(final, audio=samples.astype(np.int16))
        if profile := settings.profile:
            lesson = Lesson(hypothesis, transcript)
            lesson = profile.learn(hypothesis, transcript) if settings.learn else lesson
            self._lessons.append((final, profile, lesson))
        self._is_answered = True
        return [*self._keypad.finish(), final]

    def _needs_whole_answer(self, settings: Settings) -> bool:
        """Part of a reply is no reply, but a long recording is still transcribed in parts."""
        rejects = settings.pipeline.request.threshold is not None
        return rejects and bool(settings.matcher) and self._is_dialogue

    def _run_timers(self) -> list[Final]:
        line, keypad, endpoint = self._line, self._keypad, self._endpoint
        now = line.now / line.rate
        if keypad.keys:
            wait = endpoint.key_timeout
            wait = min(wait, _EXTRA_KEY_SECONDS) if keypad.is_complete() else wait
            return keypad.finish() if now - keypad.last >= wait else []
        if endpoint.no_input is None or self._is_answered:
            return []
        start = max(self._asked_at, line.echo.prompt_end * line.detector.hop) / line.rate
        if now - start < endpoint.no_input or line.speech(certain=False):
            return []
        self._is_answered = True
        return [Final(start=round(start, 4), end=round(now, 4), no_input=True)]


def _no_match(transcript: Transcript, seconds: float) -> Transcript:
    unknown = Word(UNKNOWN, 0.0, round(seconds, 4), 0.0)
    return Transcript((unknown,), transcript.remarks, rejected=True)
