"""The one way from samples to words.

    samples -> front end -> frames -> scorer -> search over a graph -> lattice -> words
                                        ^                                |
                                        +--- parameters <-- evidence <---+

A system goes round that loop once for each of its steps.
"""

import enum
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, FeatureAdapter, Unadapted
from ivadapt.adapt.evidence import Evidence, EvidenceBuilder
from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.features.cmvn import cmvn_stats
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.recognizer.model_dir import Graph, ModelDirectory
from ivadapt.recognizer.systems import Pass, StepOptions, System
from ivadapt.recognizer.transcript import Transcript, Word
from ivadapt.search.decoder import PARTIAL, Decoded, Decoder
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_times import WordTimer
from ivadapt.search.words import TimedWord, choose_words

TOO_SHORT = "it is shorter than one frame, so it has no words"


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
    the start, if the first pass was made elsewhere.
    """

    feats: Floats | None = None
    audio: Audio | None = None
    decoded: Decoded | None = None
    given: Sequence[Floats] | None = None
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


# The hypotheses after the first passes of a system, for other systems that begin alike.
_Done = dict[tuple[tuple[Pass, ...], Output], list[Hypothesis]]


@dataclass(frozen=True, eq=False)
class Pipeline:
    """Threads may share it. A part that is None is not needed where its input or output is a table.

    Without a `timer`, words get no times or confidences, which saves making a lattice.
    """

    model: AcousticModel
    words: SymbolTable
    options: SearchOptions
    decoder: Decoder | None = None
    front_end: FrontEnd | None = None
    timer: WordTimer | None = None
    silence_phones: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, directory: ModelDirectory, graph: Graph | None = None, timed: bool = True
    ) -> "Pipeline":
        """A model's pipeline, over its own graph unless another is given."""
        model, settings, graph = directory.model, directory.settings, graph or directory.graph
        decoder = Decoder(graph.fst, model, settings.search, graph.name)
        silence = settings.silence_phones
        timer = WordTimer(model.transitions, graph.span_finder(), silence) if timed else None
        return cls(
            model, graph.words, settings.search, decoder, directory.front_end, timer, silence
        )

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
        output = Output.LATTICE if self.timer else Output.BEST_PATH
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
        if one.decoded is None:
            self._search(one, Unadapted(self.model), np.zeros(0), output)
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
            self._adapt(unit, passes[-1], cycles, max(output, needed) if cycles > 1 else output)
        return hypotheses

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
                assert self.decoder
                beam = self.options.lattice_beam if output is Output.LATTICE else 0.0
                one.decoded = self.decoder.decode(adapter.apply(params, one.feats), beam)

    def outcome(self, one: Hypothesis) -> Outcome:
        """From the last lattice to words."""
        started, words, remarks = time.thread_time(), [], one.remarks
        if one.decoded:
            lattice = one.decoded.lattice
            if self.timer:
                words = self.timer.timed_words(lattice, self.options)
            else:
                words = [
                    TimedWord(w, 0, 0, 1.0) for w in choose_words(lattice, self.options).tolist()
                ]
            remarks += () if one.decoded.complete else (PARTIAL,)
        transcript = Transcript(tuple(map(self._spell, words)), remarks)
        cpu_seconds = one.cpu_seconds + time.thread_time() - started
        return Outcome(
            transcript, one.fault, one.params, one.fell_back, cpu_seconds, one.estimate_seconds
        )

    def _spell(self, word: TimedWord) -> Word:
        shift = self.front_end.features.frame_seconds if self.front_end else 0.0
        start, end = word.first_frame * shift, (word.first_frame + word.num_frames) * shift
        text = self.words.symbols[word.word]
        return Word(text, round(start, 4), round(end, 4), round(word.confidence, 4))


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
