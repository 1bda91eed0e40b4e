"""What a decoding process holds: the model, and a session for each call or upload."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivadapt.errors import IvadaptError
from ivadapt.live.input import PcmReader, TooLongError, decode_audio
from ivadapt.live.stream import Final, Stream
from ivadapt.recognizer.api import Recognizer
from ivadapt.recognizer.stream_transcribe import StreamRequest
from ivadapt.server.options import MAX_RATE, MIN_RATE, Deployment
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.settings import Settings

# Bounds the time that one client's list can take to compile.
_MAX_WORDS_A_PHRASE = 10


class Reply(NamedTuple):
    """What a piece of audio gave. `seconds` counts all of the session's audio so far."""

    finals: list[Final]
    seconds: float
    partial: str = ""
    in_utterance: bool = False


class Service:
    """The loaded model and the server's own grammars."""

    def __init__(self, deployment: Deployment) -> None:
        self.deployment = deployment
        self.recognizer = Recognizer(deployment.model)
        self._grammars = {
            name: self.recognizer.load_grammar(file, lexicon=deployment.lexicon)
            for name, file in deployment.grammars.items()
        }

    def request(self, settings: Settings) -> StreamRequest:
        """A client's settings, as the recogniser takes them."""
        grammar = self._grammars.get(settings.grammar)
        if settings.phrase_list:
            max_words = _MAX_WORDS_A_PHRASE * self.deployment.limits.max_phrases
            try:
                grammar = self.recognizer.load_grammar(
                    list(settings.phrase_list), lexicon=self.deployment.lexicon, max_words=max_words
                )
            except IvadaptError as error:
                message = str(error).replace(str(self.deployment.model.absolute()), "the model")
                raise Refusal(message, param="phrase_list") from None
        keywords = {
            "adapt": settings.adapt,
            "grammar": grammar,
            "reject": settings.reject,
            "nbest": max(settings.max_alternatives, 1),
        }
        return StreamRequest(
            self.recognizer, keywords, self.deployment.endpoint, settings.carry, settings.unadapted
        )

    def warm_up(self) -> None:
        """Load every adapter and run every kernel, so that no caller waits for either."""
        defaults = Settings.defaults(self.deployment.options)
        samples, rate = _babble(defaults.sample_rate), defaults.sample_rate

        def rehearse(settings: Settings) -> None:
            stream = self.request(settings).open(rate)
            stream.accept(samples)
            stream.finish()

        rehearse(defaults)
        for system in self.recognizer.systems:
            self.recognizer.transcribe(samples, rate, adapt=system)
        heard = self.recognizer.transcribe(samples, rate, nbest=3).alternatives
        words = sorted({word for one in heard for word in one.text.split()})
        # The second list has new words, for which the lexicon's spelling must first be learnt.
        for phrases in (words, [word * 3 for word in words]):
            with suppress(IvadaptError):  # a model may lack what it takes to compile a grammar
                rehearse(replace(defaults, phrase_list=(*phrases, "[unk]"), max_alternatives=2))


class Call:
    """One connection. Its stream opens with the first samples, whose header may give the rate."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._reader = PcmReader(None)
        self._stream: Stream | None = None
        self._stated_rate = 0

    def configure(self, settings: Settings) -> None:
        self._request = request = self._service.request(settings)
        if self._stream is None:
            self._reader.rate = settings.sample_rate
        elif settings.sample_rate not in (self._stated_rate, self._reader.rate):
            message = "sample_rate cannot change once audio has come; open another connection"
            raise Refusal(message, param="sample_rate")
        else:
            self._stream.configure(
                carry=request.carry, unadapted=request.unadapted, **request.keywords
            )
        self._stated_rate = settings.sample_rate

    def accept(self, data: bytes) -> Reply:
        samples, rate = self._reader.read(data), self._reader.rate
        if self._stream is None:
            if not (self._reader.has_begun and rate):
                return Reply([], 0.0)
            if not MIN_RATE <= rate <= MAX_RATE:
                raise Refusal(f"the audio is at {rate} Hz; send {MIN_RATE} to {MAX_RATE} Hz")
            self._stream = self._request.open(rate)
        stream = self._stream
        return Reply(stream.accept(samples), stream.seconds, stream.partial, stream.in_utterance)

    def finish(self) -> Reply:
        return Reply(self._stream.finish(), self._stream.seconds) if self._stream else Reply([], 0)


class Upload:
    """One file, recognised a piece at a time, so that it can be given up if its client goes."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._replies: Iterator[Reply] = iter(())

    def open(self, data: bytes, name: str, settings: Settings, cut: bool) -> None:
        limit = self._service.deployment.limits.max_upload_seconds
        try:
            audio = decode_audio(data, name, max_seconds=limit)
        except IvadaptError as error:
            reason = Reason.TOO_LARGE if isinstance(error, TooLongError) else Reason.INVALID
            raise Refusal(f"the file {error}", reason, "file") from None
        self._replies = starmap(Reply, self._service.request(settings).in_pieces(audio, cut))

    def advance(self) -> Reply | None:
        return next(self._replies, None)


def _babble(rate: int, seconds: int = 2) -> NDArray[np.float64]:
    """Syllables with gliding formants: near enough to speech for every method to adapt to it."""
    times, harmonics = np.arange(rate * seconds) / rate, 120.0 * np.arange(1, 30)[:, None]
    formants = 550 + 250 * np.sin(9 * times), 1600 + 600 * np.sin(14 * times)
    gains = sum(1 / (1 + ((harmonics - formant) / 90) ** 2) for formant in formants)
    voice = np.sum(gains * np.sin(2 * np.pi * harmonics * times), axis=0)
    return np.pad(0.1 * voice * np.sin(3 * np.pi * times) ** 2, rate // 4)
