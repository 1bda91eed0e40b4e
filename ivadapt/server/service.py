"""What a decoding process holds for all its clients: the model, the grammars and the profiles."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray

from ivadapt.errors import IvadaptError
from ivadapt.grammar.grammars import Grammar, GrammarTooLargeError
from ivadapt.live.stream import Final
from ivadapt.pipeline.profile import Profile
from ivadapt.recognizer.api import Recognizer
from ivadapt.recognizer.profile_store import ProfileStore
from ivadapt.recognizer.stream_transcribe import StreamRequest
from ivadapt.server.capacity import Costs
from ivadapt.server.options import MEGABYTE, Deployment
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.settings import BUILTIN, UNKNOWN_WORD, Settings

_MAX_WORDS_A_PHRASE = 10  # bounds the time that one client's list can take to compile
_KEPT_BUILTINS = 64
_SHORTEST_PIN = 3
_REHEARSED_PIECES_A_SECOND = 5


class Offer(NamedTuple):
    """What a decoding process tells the server of its model, once it is ready.

    `systems` says what each does, by name, and `default` says it of the server's own.
    """

    systems: dict[str, str]
    default: str
    language: str | None
    costs: Costs


class Question(NamedTuple):
    """A client's settings, as the recogniser takes them. `grammar` is a name for the records."""

    request: StreamRequest
    grammar: str
    is_private: bool
    has_digits: bool


class Service:
    def __init__(self, deployment: Deployment) -> None:
        self.deployment, self._defaults = deployment, Settings.defaults(deployment)
        self.recognizer = recognizer = Recognizer(deployment.model)
        self._grammars = {
            name: recognizer.load_grammar(file, lexicon=deployment.lexicon)
            for name, file in deployment.grammars.items()
        }
        self._builtins: LRUCache[str, Grammar] = LRUCache(_KEPT_BUILTINS)
        self._loaded_systems = {self._defaults.adapt}
        self.profiles: ProfileStore | None = None
        if folder := deployment.storage.profiles:
            most = round(deployment.storage.max_profiles_mb * MEGABYTE)
            self.profiles = ProfileStore(Path(folder), recognizer, most, deployment.lexicon)

    def is_loaded(self, settings: Settings) -> bool:
        """Whether `question` has nothing to compile or load for these settings."""
        is_new_builtin = settings.grammar.startswith(BUILTIN) and (
            settings.grammar not in self._builtins
        )
        has_system = settings.adapt in self._loaded_systems
        return has_system and not (settings.phrase_list or is_new_builtin)

    def question(self, settings: Settings, profile: Profile | None = None) -> Question:
        """A system is rehearsed on its first use, so that its kernels never compile in a call."""
        if settings.adapt not in self._loaded_systems:
            self.recognizer.transcribe(_babble(8000), 8000, adapt=settings.adapt, reject=False)
            self._loaded_systems.add(settings.adapt)
        grammar = self._grammar(settings)
        names = {settings.grammar, settings.grammar.partition("?")[0]}
        is_private = settings.private or not names.isdisjoint(self.deployment.private)
        keywords = {
            "profile": profile,
            "learn": profile is not None and not is_private,
            "adapt": settings.adapt,
            "grammar": grammar,
            "reject": settings.reject,
            "nbest": max(settings.max_alternatives, 1),
        }
        request = StreamRequest(
            self.recognizer, keywords, settings.endpoint, settings.carry, settings.unadapted
        )
        return Question(
            request,
            ", ".join(settings.phrase_list) or settings.grammar,
            is_private,
            (grammar or self.recognizer).has_digits,
        )

    def open_profile(self, caller: str) -> Profile | None:
        return self.profiles.open(caller) if self.profiles and caller else None

    def save_profile(self, profile: Profile | None) -> None:
        if self.profiles and profile:
            self.profiles.save(profile)
            _ = profile.voice  # estimated here, and not while the caller waits for an answer

    def may_be_pin(self, final: Final) -> bool:
        """Whether an answer is keys or has several digits in a row, whatever its grammar was."""
        run = 0
        for word in final.words:
            run = run + 1 if self._is_digit(word.text) else 0
            if run >= _SHORTEST_PIN:
                return True
        return bool(final.keys)

    def warm_up(self) -> Offer:
        """Run the kernels that the default system needs, and measure what a call will cost."""
        defaults = self._defaults
        self._rehearse(defaults)
        heard = self.recognizer.transcribe(_babble(8000), 8000, nbest=3, reject=False).alternatives
        words = sorted({word for sentence in heard for word in sentence.text.split()})
        # The second list has new words, for which the lexicon's spelling must first be learnt.
        for phrases in (words, [word * 3 for word in words]):
            with suppress(IvadaptError):  # a model may lack what it takes to compile a grammar
                listed = (*phrases, UNKNOWN_WORD)
                self._rehearse(replace(defaults, phrase_list=listed, max_alternatives=2))
        self._is_digit("one")  # it compiles a built-in grammar, which the first call should not
        if self.profiles:
            with suppress(IvadaptError):
                self._rehearse_learning()
        # Calls to a server that has grammars are likely to use them.
        names = list(self._grammars) or [""]
        costs = [self._rehearse(replace(defaults, grammar=name)) for name in names[:4]]
        recognizer, cost = self.recognizer, Costs(*np.mean(costs, axis=0).tolist())
        systems = {name: recognizer.describe(name) for name in recognizer.systems}
        return Offer(systems, recognizer.describe(defaults.adapt), recognizer.language, cost)

    def _rehearse(self, settings: Settings) -> Costs:
        rate = settings.sample_rate
        stream = self.question(settings).request.open(rate)
        hiss = 0.0005 * np.random.default_rng(0).standard_normal(rate)

        def cost(samples: NDArray[np.float64]) -> float:
            began, seconds = time.thread_time(), len(samples) / rate
            for piece in np.array_split(samples, round(seconds * _REHEARSED_PIECES_A_SECOND)):
                stream.accept(piece)
            return (time.thread_time() - began) / seconds

        silence, speech = cost(hiss), cost(np.concatenate([_babble(rate), hiss]))
        stream.finish()
        return Costs(speech, silence)

    def _rehearse_learning(self) -> None:
        profile = self.recognizer.profile()
        stream = self.recognizer.stream(8000, reject=False, profile=profile, learn=True)
        for _ in range(2):
            if stream.accept(_babble(8000)) + stream.finish():
                stream.confirm()

    def _grammar(self, settings: Settings) -> Grammar | None:
        name, lexicon = settings.grammar, self.deployment.lexicon
        try:
            if phrases := settings.phrase_list:
                most = _MAX_WORDS_A_PHRASE * self.deployment.limits.max_phrases
                most += UNKNOWN_WORD in phrases
                return self.recognizer.load_grammar(list(phrases), lexicon=lexicon, max_words=most)
            if not name.startswith(BUILTIN):
                return self._grammars.get(name)
            grammar = self._builtins.get(name)
            if grammar is None:
                self._builtins[name] = grammar = self.recognizer.parse_grammar(
                    name, lexicon=lexicon
                )
            return grammar
        except IvadaptError as error:
            message = str(error).replace(str(self.deployment.model.absolute()), "the model")
            reason = Reason.TOO_LARGE if isinstance(error, GrammarTooLargeError) else Reason.INVALID
            raise Refusal(message, reason, "phrase_list" if phrases else "grammar") from None

    @cached_property
    def _digits(self) -> Grammar | None:
        with suppress(IvadaptError):  # the model's language may not be known
            return self._grammar(replace(self._defaults, grammar=f"{BUILTIN}digits"))
        return None

    def _is_digit(self, word: str) -> bool:
        with suppress(IvadaptError):
            return word.isdigit() or bool(self._digits and self._digits.match(word) is not None)
        return False


def _babble(rate: int, seconds: int = 2) -> NDArray[np.float64]:
    """Syllables with gliding formants: near enough to speech for every method to adapt to it."""
    times, harmonics = np.arange(rate * seconds) / rate, 120.0 * np.arange(1, 30)[:, None]
    formants = 550 + 250 * np.sin(9 * times), 1600 + 600 * np.sin(14 * times)
    gains = sum(1 / (1 + ((harmonics - formant) / 90) ** 2) for formant in formants)
    voice = np.sum(gains * np.sin(2 * np.pi * harmonics * times), axis=0)
    return np.pad(0.1 * voice * np.sin(3 * np.pi * times) ** 2, rate // 4)
