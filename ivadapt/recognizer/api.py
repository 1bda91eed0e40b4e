"""The public recogniser."""

import os
from collections.abc import Iterable, Sequence
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike

from ivadapt.errors import IvadaptError
from ivadapt.grammar.grammars import Grammar, GrammarCompiler
from ivadapt.grammar.graph_cache import cache_folder
from ivadapt.grammar.pronouncing import LexiconSource, Pronunciations
from ivadapt.graph.grammar.limits import MAX_ITEMS
from ivadapt.graph.grammar.reading import parse_grammar, phrase_grammar, read_grammar
from ivadapt.io.audio.sources import Audio, AudioSource
from ivadapt.live.endpoint import EndpointOptions
from ivadapt.live.stream import Stream
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import System
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.samples import as_audio
from ivadapt.pipeline.transcript import Transcript
from ivadapt.recognizer.transcribe import file_source

GrammarSource = str | os.PathLike[str] | Iterable[str]


class Recognizer:
    """A loaded model directory. One instance may be called from several threads at once.

    >>> recognizer = Recognizer("work/model")
    >>> recognizer.transcribe(samples, 16000).text
    """

    def __init__(self, model_dir: str | os.PathLike[str]) -> None:
        self._directory = ModelDirectory.read(os.fspath(model_dir))
        self._pipeline = Pipeline.of(self._directory)
        self._compiler = GrammarCompiler(self._directory)
        self._pipelines: WeakKeyDictionary[Grammar, Pipeline] = WeakKeyDictionary()

    @property
    def systems(self) -> Sequence[str]:
        """The values that `adapt` takes; `si` is no adaptation."""
        return [name for name, s in self._directory.systems.items() if not s.swapped]

    def load_grammar(
        self,
        source: GrammarSource,
        *,
        lexicon: LexiconSource | None = None,
        max_words: int = MAX_ITEMS,
    ) -> Grammar:
        """Compile a file (a list, JSGF or SRGS XML; `FILE#RULE` takes one rule) or some phrases.

        `lexicon` is a file, or a mapping from words to their phones. `max_words` lowers the limit
        on the grammar's size when it is written out. The same content is compiled only once.
        """
        given = Pronunciations.of(lexicon)
        if isinstance(source, str | os.PathLike):
            return self._compiler.compile(read_grammar(source, max_words), given, cache_folder())
        phrases = list(source) if isinstance(source, Iterable) else [source]
        if not all(isinstance(phrase, str) for phrase in phrases):
            raise IvadaptError("a grammar must be the path of a file, or a list of strings")
        return self._compiler.compile(phrase_grammar(phrases, "the phrases", max_words), given)

    def parse_grammar(
        self, text: str, *, lexicon: LexiconSource | None = None, max_words: int = MAX_ITEMS
    ) -> Grammar:
        """The same for the text of a grammar, which may come from anyone: it can name no file."""
        automaton = parse_grammar(text, "the grammar", max_words)
        return self._compiler.compile(automaton, Pronunciations.of(lexicon))

    def transcribe(
        self,
        samples: ArrayLike,
        rate: int,
        *,
        adapt: str | None = None,
        grammar: Grammar | GrammarSource | None = None,
        reject: bool | float = False,
        nbest: int = 1,
    ) -> Transcript:
        """Recognise one utterance, adapting to it alone; by default with the model's best system.

        `samples` is [n] or [n, channels]: floats from -1 to 1, or 16-bit integers. `reject` is
        True, or the confidence below which the answer is `[unk]`.
        """
        return _recognize(as_audio(samples, rate), *self._chosen(adapt, grammar, reject, nbest))

    def transcribe_file(
        self,
        path: str | os.PathLike[str],
        *,
        adapt: str | None = None,
        channel: int | None = None,
        grammar: Grammar | GrammarSource | None = None,
        reject: bool | float = False,
        nbest: int = 1,
    ) -> Transcript:
        """The same for an audio file. Channels count from 0; None mixes them down."""
        return _recognize(file_source(path, channel), *self._chosen(adapt, grammar, reject, nbest))

    def stream(
        self,
        rate: int,
        *,
        adapt: str | None = None,
        grammar: Grammar | GrammarSource | None = None,
        reject: bool | float = False,
        nbest: int = 1,
        carry: bool = False,
        unadapted: bool = False,
        endpoint: EndpointOptions | None = None,
    ) -> Stream:
        """Open a call, whose samples come at `rate` Hz in pieces of any size.

        With `carry`, each utterance is adapted by the earlier ones of this stream too. With
        `unadapted`, each final also holds the result from before adaptation.
        """
        stream = Stream(rate, endpoint or EndpointOptions(), self._chosen)
        stream.configure(
            adapt=adapt, grammar=grammar, reject=reject, nbest=nbest, carry=carry,
            unadapted=unadapted,
        )  # fmt: skip
        return stream

    def _chosen(
        self,
        adapt: str | None,
        grammar: Grammar | GrammarSource | None,
        reject: bool | float,
        nbest: int,
    ) -> tuple[Pipeline, System]:
        system = self._directory.system(adapt)
        system.check_is_not_control()
        if grammar is not None and not isinstance(grammar, Grammar):
            grammar = self.load_grammar(grammar)
        if grammar and grammar.directory is not self._directory:
            raise IvadaptError("the grammar belongs to another Recognizer; load it with this one")
        if grammar and grammar not in self._pipelines:
            self._pipelines[grammar] = Pipeline.of(self._directory, grammar.graph)
        pipeline = self._pipelines[grammar] if grammar else self._pipeline
        return pipeline.asking(reject, nbest), system


def _recognize(audio: Audio | AudioSource, pipeline: Pipeline, system: System) -> Transcript:
    return pipeline.recognize(audio, system)
