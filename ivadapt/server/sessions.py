"""What a decoding process holds for one call or one upload."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.live.channels import ChannelStreams
from ivadapt.live.input import PcmReader, TooLongError, decode_channels
from ivadapt.live.stream import Final
from ivadapt.pipeline.profile import Profile
from ivadapt.server.options import MAX_RATE, MIN_RATE
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.service import Question, Service
from ivadapt.server.settings import Settings

CONFIRMABLE_ANSWERS = 4


class Answer(NamedTuple):
    """A final, and what may be kept of it: its `audio` is there only if it is to be captured."""

    final: Final
    grammar: str
    rate: int
    is_secret: bool


class Reply(NamedTuple):
    """What a step gave. `seconds` counts all the session's audio, and `cpu` this step's time."""

    answers: Sequence[Answer] = ()
    seconds: float = 0.0
    partial: str = ""
    in_utterance: bool = False
    cpu: float = 0.0


class Prompt(NamedTuple):
    """The start of a question, as `Stream.ask` takes it."""

    seconds: float | None
    gap: float


class CallSession:
    """One call. It opens with the first samples, whose header may give the rate and the channels.

    Keys, timers and labels go to the first of its streams.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._reader, self._played = PcmReader(None), PcmReader(None)
        self._streams: ChannelStreams | None = None
        self._rate = self._stated_rate = 0
        self._prompt: Prompt | None = None
        self._profile: Profile | None = None
        self._spoken: deque[Final | None] = deque(maxlen=CONFIRMABLE_ANSWERS)  # None if private
        self._questions: list[Question] = []  # since the open utterance began; the newest is last

    def use_profile(self, caller: str) -> None:
        """Open a caller's profile, for the settings that come next."""
        self.save_profile()
        self._profile = self._service.open_profile(caller)

    def save_profile(self) -> None:
        self._service.save_profile(self._profile)

    def configure(self, settings: Settings, may_load: bool) -> bool:
        """Take new settings, unless that means loading something and it may not. Says which."""
        if not (may_load or self._service.is_loaded(settings)):
            return False
        if not self._reader.has_begun and self._streams is None:
            self._reader.rate = settings.sample_rate
        elif settings.sample_rate not in (self._stated_rate, self._reader.rate):
            message = "sample_rate cannot change once audio has come; open another connection"
            raise Refusal(message, param="sample_rate")
        question = self._service.question(settings, self._profile)
        self._stated_rate, self._played.rate = settings.sample_rate, self._reader.rate
        self._reader.encoding = self._played.encoding = settings.encoding
        request = question.request
        self._keywords: dict[str, Any] = request.keywords | {
            "endpoint": request.endpoint,
            "carry": request.carry,
            "unadapted": request.unadapted,
            "partials": settings.partials,
            "keep_audio": bool(self._service.deployment.storage.capture),
        }
        for stream in self._streams or ():
            stream.configure(**self._stream_keywords)
        is_open = self._streams and self._streams.in_utterance
        self._questions = [*self._questions[:1], question] if is_open else [question]
        return True

    def accept(self, prompt: Prompt | None, audio: bytes, played: bytes) -> Reply:
        began, samples = time.thread_time(), self._reader.read(audio)
        self._prompt = prompt or self._prompt
        if not (self._reader.has_begun or self._streams):
            return Reply()
        stream, *_ = streams = self._ready_streams()
        if played:
            stream.play(self._played.read(played))
        return self._reply(streams.accept(samples))._replace(cpu=time.thread_time() - began)

    def press(self, prompt: Prompt | None, keys: str, is_whole: bool) -> Reply:
        """If `is_whole`, the keys are all of an answer, and no part of them may pass for one."""
        self._prompt = prompt or self._prompt
        stream, *_ = self._ready_streams()
        finals = [final for key in keys for final in stream.press(key)]
        if is_whole:
            finals = [final for final in finals + stream.finish() if final.keys]
        if is_whole and len(finals) != 1:
            is_judged = any(final.rejected or final.value is not None for final in finals)
            finals = [Final(confidence=float(not is_judged), rejected=is_judged, keys=keys)]
        return self._reply(finals)

    def wait(self, seconds: float) -> Reply:
        stream, *_ = self._ready_streams()
        return self._reply(stream.wait(seconds))

    def finish(self) -> Reply:
        return self._reply(self._streams.finish()) if self._streams else Reply()

    def confirm(self, back: int, text: str | None) -> None:
        """Teach the profile the spoken answer that is `back` from the end, or its correction."""
        if self._streams and self._profile and (final := self._spoken[-back]):
            next(iter(self._streams)).confirm(text, final)

    @property
    def _stream_keywords(self) -> dict[str, Any]:
        """Several channels may hold several voices, so they get no profile."""
        anyone = {"profile": None, "learn": False} if self._reader.channels > 1 else {}
        return self._keywords | anyone

    def _ready_streams(self) -> ChannelStreams:
        rate = self._reader.rate or 0
        if self._streams is None:
            if not MIN_RATE <= rate <= MAX_RATE:
                raise Refusal(f"the audio is at {rate} Hz; send {MIN_RATE} to {MAX_RATE} Hz")
            opener = partial(self._service.recognizer.stream, rate, **self._stream_keywords)
            self._streams, self._rate = ChannelStreams(opener, rate, self._reader.channels), rate
        elif rate != self._rate:
            raise Refusal(f"the audio is at {rate} Hz, but the call began at {self._rate} Hz")
        if self._prompt:
            for stream in self._streams:
                stream.ask(*self._prompt)
            self._prompt, self._questions = None, self._questions[-1:]
        return self._streams

    def _reply(self, finals: list[Final]) -> Reply:
        stream, *_ = streams = self._ready_streams()
        answers = [_answer(self._service, self._questions, final, self._rate) for final in finals]
        is_private = any(question.is_private for question in self._questions)
        self._spoken += [None if is_private else final for final in finals if final.words]
        if not (is_open := streams.in_utterance):
            del self._questions[:-1]
        return Reply(answers, stream.seconds, streams.partial, is_open)


class UploadSession:
    """One file, recognised a piece at a time, so that it can be given up if its client goes."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._replies: Iterator[Reply] = iter(())

    def open(self, data: bytes, name: str, settings: Settings, cut: bool) -> None:
        service = self._service
        limit = service.deployment.limits.max_upload_seconds
        try:
            channels = decode_channels(data, name, max_seconds=limit)
        except IvadaptError as error:
            reason = Reason.TOO_LARGE if isinstance(error, TooLongError) else Reason.INVALID
            raise Refusal(f"the file {error}", reason, "file") from None
        profile = service.open_profile(settings.caller) if len(channels) == 1 else None
        question = service.question(settings, profile)

        def replies() -> Iterator[Reply]:
            pieces = [question.request.in_pieces(audio, cut) for audio in channels]
            for step in zip(*pieces, strict=True):
                answers = []
                for audio, (finals, _) in zip(channels, step, strict=True):
                    for final in finals:
                        span = slice(round(final.start * audio.rate), round(final.end * audio.rate))
                        final = replace(final, audio=audio.samples[span])
                        answers.append(_answer(service, [question], final, audio.rate))
                yield Reply(sorted(answers, key=start_of), seconds=step[0][1])
            service.save_profile(profile)

        self._replies = replies()

    def advance(self) -> Reply | None:
        return next(self._replies, None)


class ForgettingSession:
    def __init__(self, service: Service) -> None:
        self._profiles = service.profiles

    def forget(self, caller: str) -> None:
        if self._profiles:
            self._profiles.delete(caller)


def start_of(answer: Answer) -> float:
    return answer.final.words[0].start if answer.final.words else answer.final.start


def _answer(service: Service, questions: Sequence[Question], final: Final, rate: int) -> Answer:
    """An utterance that spans a change of settings is as private as the stricter of them."""
    storage = service.deployment.storage
    is_private = any(question.is_private for question in questions)
    has_digits = any(question.has_digits for question in questions)
    if storage.capture or service.deployment.options.log_words:
        has_digits = has_digits or service.may_be_pin(final)
    if is_private or not storage.capture or (has_digits and not storage.capture_digits):
        final = replace(final, audio=None)
    return Answer(final, questions[0].grammar, rate, is_private or has_digits)
