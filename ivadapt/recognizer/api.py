"""The public recogniser."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike

from ivadapt.adapt.registry import METHODS
from ivadapt.errors import IvadaptError
from ivadapt.grammar.grammars import Grammar, GrammarCompiler
from ivadapt.grammar.pronouncing import LexiconSource, Pronunciations
from ivadapt.graph.grammar.limits import MAX_ITEMS
from ivadapt.graph.grammar.reading import parse_grammar, phrase_grammar
from ivadapt.io.audio.sources import load_channels
from ivadapt.live.endpoint import EndpointOptions
from ivadapt.live.stream import Stream
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import UNADAPTED, System
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.history import History
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.profile import Profile
from ivadapt.pipeline.samples import as_channels
from ivadapt.pipeline.transcript import Transcript
from ivadapt.pipeline.voice import VoiceEstimator
from ivadapt.recognizer.batch import file_source
from ivadapt.recognizer.recordings import Transcriber

if TYPE_CHECKING:
    from ivadapt.evaluate.evaluation import Evaluation

FilePath = str | os.PathLike[str]
GrammarSource = FilePath | Iterable[str]


class Recognizer:
    """A loaded model directory. One instance may be called from several threads at once.

    >>> recognizer = Recognizer("work/model")
    >>> recognizer.transcribe(samples, 16000).text
    """

    def __init__(self, model_dir: FilePath) -> None:
        self._directory = ModelDirectory.read(os.fspath(model_dir))
        self._pipeline = Pipeline.of(self._directory)
        self._compiler = GrammarCompiler(self._directory)
        self._voices = VoiceEstimator(self._directory)
        self._pipelines: WeakKeyDictionary[Grammar, Pipeline] = WeakKeyDictionary()

    @property
    def systems(self) -> Sequence[str]:
        """The values that `adapt` takes; `si` is no adaptation."""
        return [name for name, s in self._directory.systems.items() if not s.swapped]

    @property
    def language(self) -> str | None:
        """The code that the model was trained with, such as `en`, if it was given one."""
        try:
            language = self._compiler.graphs.stored.language
        except IvadaptError:  # a model from Kaldi may have no lexicon to keep it in
            return None
        return language.code or None

    @property
    def has_digits(self) -> bool:
        """Whether the model's own grammar takes strings of digits, which may be PINs."""
        return bool((matcher := self._directory.graph.matcher) and matcher.has_digits)

    def describe(self, adapt: str | None = None) -> str:
        """A sentence on what a system does, by default the model's own. No adapter is loaded."""
        directory = self._directory
        name = adapt or directory.settings.default_system
        system = directory.systems.get(name) or directory.system(adapt)
        summaries = (METHODS[step.options.method].summary for step in system.steps)
        estimates = ", and then ".join(summary.partition(";")[0] for summary in summaries)
        action = f"adapts by estimating {estimates}" if estimates else "does not adapt"
        return f"The system {system.name} {action}."

    def load_grammar(
        self,
        source: GrammarSource,
        *,
        lexicon: LexiconSource | None = None,
        max_words: int = MAX_ITEMS,
    ) -> Grammar:
        """Compile a file (`FILE#RULE` takes one rule), a name such as `builtin:digits`, or phrases.

        `lexicon` is a file, or a mapping from words to their phones. `max_words` lowers the limit
        on the grammar's size when it is written out. The same content is compiled only once.
        """
        given = Pronunciations.of(lexicon)
        if isinstance(source, str | os.PathLike):
            return self._compiler.load(source, given, max_words)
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

    def profile(
        self,
        path: FilePath | None = None,
        *,
        create: bool = False,
        lexicon: LexiconSource | None = None,
    ) -> Profile:
        """The profile in a file, or an empty one: with no `path`, or to `create` a missing file.

        `lexicon` gives the pronunciations of new words in the labels that it is taught.
        """
        if path is not None and not (create or os.path.exists(path)):
            raise IvadaptError(f"{path}: no such profile; make it with enroll, or with --learn")

        def pipeline_for(sentence: str) -> Pipeline:
            grammar = self.load_grammar([sentence], lexicon=lexicon)
            return self._chosen(UNADAPTED, grammar, False, 1)[0]

        return Profile(self._voices, pipeline_for, None if path is None else Path(path))

    def enroll(self, corpus: FilePath, profile: Profile | None = None, **layout: Any) -> Profile:
        """Add one voice's labelled recordings to a profile, by default a new one, and return it.

        `corpus` is any layout that `train` takes, and `layout` holds `prepare-corpus`'s options.
        """
        from ivadapt.recognizer.enrolling import enroll

        profile = self._own(profile) or self.profile()
        enroll(profile, self._pipeline, Path(corpus), layout)
        return profile

    def evaluate(
        self,
        corpus: FilePath,
        *,
        adapt: str | None = None,
        grammar: Grammar | GrammarSource | None = None,
        profile: Profile | None = None,
        set: str | None = None,
        nj: int = 1,
        **layout: Any,
    ) -> "Evaluation":
        """Forced-choice errors on labelled recordings: in all, by word and by speaker.

        Of a corpus with several sets, `set` is scored, or "all"; by default test, or else dev.
        """
        from ivadapt.corpora.options import LayoutOptions
        from ivadapt.recognizer.evaluating import evaluate_corpus

        transcriber = self.transcriber(adapt, grammar, False, profile=profile)
        with Workers(nj) as workers:
            return evaluate_corpus(transcriber, corpus, workers, LayoutOptions(**layout), set)

    def transcribe(
        self,
        samples: ArrayLike,
        rate: int,
        *,
        adapt: str | None = None,
        grammar: Grammar | GrammarSource | None = None,
        reject: bool | float | None = None,
        nbest: int = 1,
        profile: Profile | None = None,
        learn: bool = False,
    ) -> Transcript:
        """Recognise one utterance, by default with the model's default system.

        `samples` is [n] or [n, channels]: floats from -1 to 1, or 16-bit integers. `reject` is
        True, the confidence below which the answer is `[unk]`, or False to force a choice; unset,
        it is on for a grammar or a list. With `learn`, a sure answer is added to the `profile`.
        """
        transcriber = self.transcriber(adapt, grammar, reject, nbest, profile, learn)
        return transcriber.transcribe(as_channels(samples, rate))

    def transcribe_file(
        self,
        path: FilePath,
        *,
        adapt: str | None = None,
        channel: int | None = None,
        grammar: Grammar | GrammarSource | None = None,
        reject: bool | float | None = None,
        nbest: int = 1,
        profile: Profile | None = None,
        learn: bool = False,
    ) -> Transcript:
        """The same for an audio file, or for one of its channels, which count from 0."""
        transcriber = self.transcriber(adapt, grammar, reject, nbest, profile, learn)
        return transcriber.transcribe(load_channels(file_source(path, channel)))

    def transcriber(
        self,
        adapt: str | None = None,
        grammar: Grammar | GrammarSource | None = None,
        reject: bool | float | None = None,
        nbest: int = 1,
        profile: Profile | None = None,
        learn: bool = False,
    ) -> Transcriber:
        """The keywords of `transcribe`, checked once for many recordings. It is internal."""
        if learn and profile is None:
            raise IvadaptError("learn adds to a profile, so it needs one; see Recognizer.profile")
        pipeline, system = self._chosen(adapt, grammar, reject, nbest)
        history = History(voice=profile.voice if (profile := self._own(profile)) else None)
        learner = profile if learn else None
        return Transcriber(pipeline, system, history, reject is not False, learner)

    def stream(
        self,
        rate: int,
        *,
        adapt: str | None = None,
        grammar: Grammar | GrammarSource | None = None,
        reject: bool | float | None = None,
        nbest: int = 1,
        carry: bool = False,
        unadapted: bool = False,
        endpoint: EndpointOptions | None = None,
        partials: bool = True,
        keep_audio: bool = False,
        profile: Profile | None = None,
        learn: bool = False,
    ) -> Stream:
        """Open a call, whose samples come at `rate` Hz in pieces of any size.

        With `carry`, each utterance is adapted by the earlier ones of this stream too. With
        `unadapted`, each final also holds the result from before adaptation.
        """
        stream = Stream(rate, endpoint or EndpointOptions(), self.transcriber)
        stream.configure(
            adapt=adapt, grammar=grammar, reject=reject, nbest=nbest, carry=carry,
            unadapted=unadapted, partials=partials, keep_audio=keep_audio, profile=profile,
            learn=learn,
        )  # fmt: skip
        return stream

    def _chosen(
        self,
        adapt: str | None,
        grammar: Grammar | GrammarSource | None,
        reject: bool | float | None,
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

    def _own(self, profile: Profile | None) -> Profile | None:
        if profile is not None and not isinstance(profile, Profile):
            raise IvadaptError("profile must be a Profile; open its file with Recognizer.profile")
        if profile and profile.estimator.gmm.fingerprint != self._voices.gmm.fingerprint:
            raise IvadaptError("the profile belongs to another model; enroll the voice again")
        return profile
