"""The one way from samples to words.

    samples -> front end -> frames -> scorer -> search over a graph -> lattice -> words
                                        ^                                |
                                        +--- parameters <-- evidence <---+

A system goes round that loop once for each of its steps.
"""

import enum
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, FeatureAdapter
from ivadapt.adapt.evidence import Evidence, EvidenceBuilder
from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.features.cmvn import cmvn_stats
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.model.calibration import Calibration
from ivadapt.model.directory import Graph, ModelDirectory
from ivadapt.model.systems import Pass, StepOptions, System
from ivadapt.pipeline.answer import Answerer, Request, spell, widened
from ivadapt.pipeline.confidence import WatchedScores
from ivadapt.pipeline.transcript import Transcript, Word
from ivadapt.search.decoder import PARTIAL, Decoded, Decoder
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_times import WordTimer
from ivadapt.search.words import choose_words

TOO_SHORT = "it is shorter than one frame, so it has no words"
_LAST_RESORT_BEAM = 1000.0


class Output(enum.IntEnum):
    """How much a pass must give."""

    NOTHING = 0
    BEST_PATH = 1
    LATTICE = 2


@dataclass
class Hypothesis:
    """One utterance, as the passes so far leave it, and what they cost.

    `feats` are the last pass's input, or None if there is nothing to recognise. `given`
    holds parameters for each step, to be used in place of estimates. `decoded` may be there from
    the start, if the first pass was made elsewhere. `unadapted` is what confidence is judged by.
    `pool_with_call` adds the evidence of a stream's earlier utterances.
    """

    feats: Floats | None = None
    audio: Audio | None = None
    decoded: Decoded | None = None
    unadapted: WatchedScores | None = None
    given: Sequence[Floats] | None = None
    pool_with_call: Callable[[Pass, Evidence], Evidence] | None = None
    params: tuple[Floats, ...] = ()
    fault: str | None = None
    remarks: tuple[str, ...] = ()
    fell_back: bool = False
    audio_seconds: float = 0.0
    cpu_seconds: float = 0.0
    estimate_seconds: float = 0.0

    @contextmanager
    def working(self) -> Iterator[None]:
        """Charge the block's CPU time to this utterance, and keep any fault that it finds."""
        started = time.thread_time()
        try:
            yield
        except UtteranceError as error:
            self.fault, self.feats, self.decoded = str(error), None, None
        self.cpu_seconds += time.thread_time() - started


@dataclass
class Outcome:
    """One system's result for one utterance, and what it cost, front end included."""

    transcript: Transcript
    fault: str | None = None
    params: tuple[Floats, ...] = field(default=(), repr=False)
    fell_back: bool = False
    cpu_seconds: float = 0.0
    estimate_seconds: float = 0.0
    best_path: tuple[str, ...] = ()  # the transcript may hold other words, of less expected error


# The hypotheses after the first passes of a system, for other systems that begin alike.
_Done = dict[tuple[tuple[Pass, ...], Output], list[Hypothesis]]


@dataclass(frozen=True, eq=False)
class Pipeline:
    """Threads may share it. A part that is None is not needed where its input or output is a table.

    Without an `answerer`, words get no times or confidences, which saves making a lattice, and
    `request` has no effect.
    """

    model: AcousticModel
    words: SymbolTable
    options: SearchOptions
    decoder: Decoder | None = None
    front_end: FrontEnd | None = None
    answerer: Answerer | None = None
    silence_phones: tuple[int, ...] = ()
    request: Request = field(default_factory=Request)
    best_paths: bool = False  # whether outcomes have theirs

    @classmethod
    def of(
        cls, directory: ModelDirectory, graph: Graph | None = None, timed: bool = True
    ) -> "Pipeline":
        """A model's pipeline, over its own graph unless another is given."""
        model, settings, graph = directory.model, directory.settings, graph or directory.graph
        # The words of least expected error need not form a sentence of a grammar.
        options = replace(settings.search, mbr=False) if graph.matcher else settings.search
        decoder, front_end = Decoder(graph.fst, model, options, graph.name), directory.front_end
        silence, answerer = settings.silence_phones, None
        if timed or graph.matcher:
            timer = WordTimer(model.transitions, graph.span_finder(), silence)
            seconds, fitted = front_end.features.frame_seconds, directory.calibration
            answerer = Answerer(
                graph, decoder, timer, seconds, fitted or Calibration(), bool(fitted)
            )
        return cls(model, graph.words, options, decoder, front_end, answerer, silence)

    def asking(self, reject: bool | float = False, nbest: int = 1) -> "Pipeline":
        return replace(self, request=Request.of(reject, nbest))

    def spell(self, words: Iterable[int]) -> list[str]:
        """Word ids as text, without the stretches of a grammar's GARBAGE."""
        return spell(self.words, words)

    def frames(self, utterances: Sequence[Audio | AudioSource]) -> list[Hypothesis]:
        """The front end. A model trained with CMVN by speaker normalises them together."""
        front_end, stats = self.front_end, None
        assert front_end
        inputs = [_raw_features(front_end, utterance) for utterance in utterances]
        raws = [(one, one.feats) for one in inputs if one.feats is not None]
        if front_end.pipeline.cmvn == "speaker" and raws:
            stats = np.sum([cmvn_stats(raw) for _, raw in raws], axis=0)
        for one, raw in raws:
            with one.working():
                one.feats = front_end.project(front_end.normalize(raw, stats))
        return inputs

    def recognize(
        self, inputs: Sequence[Hypothesis], systems: Sequence[System]
    ) -> list[list[Outcome]]:
        """One speaker's outcomes, by system and then by utterance."""
        output = Output.LATTICE if self.answerer else Output.BEST_PATH
        done: _Done = {}
        return [
            [self.outcome(one) for one in self.run(inputs, system.passes, output, done)]
            for system in systems
        ]

    def run(
        self,
        inputs: Sequence[Hypothesis],
        passes: tuple[Pass, ...],
        output: Output,
        done: _Done | None = None,
    ) -> list[Hypothesis]:
        """The unadapted pass, and then each of `passes`. No pass gives more than the next needs."""
        done = {} if done is None else done
        output = Output.LATTICE if output and self.options.mbr else output
        if (passes, output) not in done:
            if passes:
                done[passes, output] = self._adapted_pass(inputs, passes, output, done)
            else:
                done[passes, output] = [self._first_pass(replace(one), output) for one in inputs]
        return done[passes, output]

    def _first_pass(self, one: Hypothesis, output: Output) -> Hypothesis:
        if one.feats is not None:
            scores: Scores = GmmScores(self.model.gmm, one.feats, paired=self.options.pair_frames)
            if self.answerer:
                scores = one.unadapted = WatchedScores(scores)
            if output and one.decoded is None:
                with one.working():
                    one.decoded = self._decode(scores, output)
                    if one.unadapted:
                        one.unadapted.path = one.decoded.lattice.best_path(self.options)
        return one

    def _adapted_pass(
        self, inputs: Sequence[Hypothesis], passes: tuple[Pass, ...], output: Output, done: _Done
    ) -> list[Hypothesis]:
        step, adapter = passes[-1]
        cycles = step.cycles if all(one.given is None for one in inputs) else 0
        needed = _needed_before(passes[-1], cycles, output)
        # Stored lattices have no graph to be searched again, under the method's own model.
        decodes_first = adapter.decodes_first and self.decoder is not None
        earlier = self.run(inputs, passes[:-1], Output.NOTHING if decodes_first else needed, done)
        hypotheses = [replace(one) for one in earlier]
        usable = [
            (one, first)
            for one, first in zip(hypotheses, inputs, strict=True)
            if one.feats is not None
        ]
        for one, first in usable:
            with one.working():
                one.feats = _input_of(passes, one, first)
            if decodes_first:
                self._search(one, adapter, adapter.neutral, needed)
            one.params += (adapter.neutral if one.given is None else one.given[len(passes) - 1],)
            if not cycles:
                self._search(one, adapter, one.params[-1], output, step)
        units = [[one] for one in hypotheses] if step.unit == "utterance" else [hypotheses]
        for unit in units:
            if not (step.rivals and cycles and output and self._contest(unit[0], passes[-1])):
                self._adapt(unit, passes[-1], cycles, max(output, needed) if cycles > 1 else output)
        return hypotheses

    def _contest(self, one: Hypothesis, method: Pass) -> bool:
        """Adapt to each of the best sentences apart, since an estimate flatters its own words.

        The other paths get the winner's parameters. False if the first sentence has no rival.
        """
        from ivadapt.search.rivals import by_sentence, side_by_side

        if not (decoded := one.decoded):
            return False
        with one.working():
            parts = by_sentence(decoded.lattice, self.options, method.options.rivals + 1)
        trials = []
        for part in parts:
            trial = replace(one, decoded=decoded._replace(lattice=part))
            self._adapt([trial], method, 1, Output.LATTICE)
            one.cpu_seconds, one.estimate_seconds = trial.cpu_seconds, trial.estimate_seconds
            if trial.decoded:
                trials.append((trial.decoded.lattice, trial))
        if not trials:
            return False
        (_, winner), *losers = sorted(trials, key=lambda pair: pair[0].best_path(self.options).cost)
        one.params, one.fell_back = winner.params, winner.fell_back
        if one.pool_with_call:  # it remembers the evidence that it was given last
            one.pool_with_call(method, self._evidence(winner, method))
        self._search(one, method.adapter, one.params[-1], Output.LATTICE, method.options)
        if one.decoded:
            lattices = [one.decoded.lattice, *(lattice for lattice, _ in losers)]
            one.decoded = decoded._replace(lattice=side_by_side(lattices))
        return True

    def _adapt(self, unit: list[Hypothesis], method: Pass, cycles: int, output: Output) -> None:
        """Estimate one set of parameters and search again, until the words settle."""
        params, words = None, None
        for _ in range(cycles):
            unit = [one for one in unit if one.feats is not None]
            paths = (one.decoded.lattice.best_path(self.options) for one in unit if one.decoded)
            if not unit or (cycles > 1 and words == (words := [p.words.tolist() for p in paths])):
                return
            started = time.thread_time()
            evidence = Evidence.pool([self._evidence(one, method) for one in unit])
            if unit[0].pool_with_call:
                evidence = unit[0].pool_with_call(method, evidence)
            params, _, fell_back = method.adapter.estimate(evidence, params)
            share = (time.thread_time() - started) / len(unit)
            for one in unit:
                one.params = (*one.params[:-1], params)
                one.fell_back |= fell_back
                one.cpu_seconds += share
                one.estimate_seconds += share
                self._search(one, method.adapter, params, output, method.options)

    def _evidence(self, one: Hypothesis, method: Pass) -> Evidence:
        step, adapter = method
        assert one.feats is not None
        if one.decoded is None or not adapter.needs_states:
            return Evidence.without_states(one.feats)
        builder = EvidenceBuilder(adapter.model, self.silence_phones, step.silence_weight)
        lattice = one.decoded.lattice
        if step.evidence == "lattice":
            return builder.build(one.feats, lattice.posteriors(self.options, step.posterior_scale))
        return builder.build(one.feats, lattice.best_path(self.options).alignment)

    def _search(
        self,
        one: Hypothesis,
        adapter: Adapter,
        params: Floats,
        output: Output,
        step: StepOptions | None = None,
    ) -> None:
        """Score the frames, and search the graph, or else the last lattice if the step says so."""
        if one.feats is None or not output:
            return
        with one.working():
            if step and step.search == "rescore" and one.decoded:
                lattice = one.decoded.lattice
                scores = adapter.apply(params, one.feats, np.unique(lattice.pairs.pdfs))
                one.decoded = one.decoded._replace(lattice=lattice.rescored(scores, step.back_off))
            else:
                one.decoded = self._decode(adapter.apply(params, one.feats), output)

    def _decode(self, scores: Scores, output: Output) -> Decoded:
        assert self.decoder
        paired, beam = self.options.pair_frames, self.options.lattice_beam
        if paired and isinstance(scores, GmmScores):
            scores = replace(scores, paired=True)
        if output is not Output.LATTICE:
            beam = beam / 2 if paired else 0.0
        decoded = self.decoder.decode(scores, beam)
        if not decoded.complete and self.answerer and self.answerer.graph.matcher:
            # Other speech can lead a search where no sentence ends, and part of one is no answer.
            decoded = widened(self.decoder, _LAST_RESORT_BEAM).decode(scores, beam)
        # Shared scores find the likely paths, and each frame's own choose among them.
        return decoded._replace(lattice=decoded.lattice.rescored(scores)) if paired else decoded

    def outcome(self, one: Hypothesis) -> Outcome:
        """From the last lattice to words."""
        one, transcript = replace(one), Transcript()
        with one.working():
            if self.answerer and not one.fault:
                transcript = self.answerer.answer(
                    one.decoded, one.unadapted, self.request, one.audio_seconds
                )
            elif one.decoded:
                texts = self.spell(choose_words(one.decoded.lattice, self.options).tolist())
                words = tuple(Word(text, 0.0, 0.0, 1.0) for text in texts)
                transcript = Transcript(words, () if one.decoded.complete else (PARTIAL,))
        transcript = replace(transcript, remarks=one.remarks + transcript.remarks)
        path = []
        if self.best_paths and one.decoded:
            path = one.decoded.lattice.best_path(self.options).words.tolist()
        return Outcome(
            transcript, one.fault, one.params, one.fell_back, one.cpu_seconds, one.estimate_seconds,
            tuple(self.spell(path)),
        )  # fmt: skip


def _raw_features(front_end: FrontEnd, utterance: Audio | AudioSource) -> Hypothesis:
    one = Hypothesis()
    with one.working():
        audio = utterance if isinstance(utterance, Audio) else load_audio(utterance)
        is_flat = bool((audio.samples == audio.samples[:1]).all())  # resampling adds ripples
        audio = front_end.resampled(audio)
        one.audio_seconds, one.remarks = audio.seconds, audio.remarks
        raw = front_end.raw(audio)
        if not len(raw):
            one.remarks += (TOO_SHORT,)
        elif is_flat:
            one.remarks += ("it is digital silence, so it has no words",)
        else:
            one.feats, one.audio = raw, audio
    return one


def _needed_before(method: Pass, cycles: int, output: Output) -> Output:
    """What a step takes from the pass before it: a lattice to rescore, or evidence."""
    step, adapter = method
    if step.search == "rescore" and (output or cycles > 1):
        return Output.LATTICE
    if not (cycles and adapter.needs_states):
        return Output.NOTHING
    return Output.LATTICE if step.evidence == "lattice" else Output.BEST_PATH


def _input_of(passes: tuple[Pass, ...], one: Hypothesis, first: Hypothesis) -> Floats | None:
    """The last pass's frames: from its own front end, or as the method before it changes them."""
    step, adapter = passes[-1]
    if one.audio and (own := adapter.input_of(one.audio)) is not None:
        return own
    if step.restart or len(passes) == 1:
        return first.feats
    previous = passes[-2].adapter
    assert isinstance(previous, FeatureAdapter) and one.feats is not None
    return previous.transform(one.params[-1], one.feats)[0]
