"""One step of a system: evidence from the last pass, parameters from that, and the next pass."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ivadapt.adapt.adapter import Adapter, FeatureAdapter
from ivadapt.adapt.evidence import Evidence, EvidenceBuilder
from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.model.systems import Pass, StepOptions
from ivadapt.pipeline.history import History
from ivadapt.pipeline.passes import Estimated, Hypothesis, Output, search
from ivadapt.search.decoder import Decoder
from ivadapt.search.options import SearchOptions


class PlannedStep(NamedTuple):
    """A step that estimates `cycles` times, with what it `takes` from a pass and `gives` on."""

    options: StepOptions
    adapter: Adapter
    cycles: int
    takes: Output
    gives: Output


class Plan(NamedTuple):
    """What the unadapted pass must give, and the steps after it."""

    first: Output
    steps: tuple[PlannedStep, ...]


@dataclass(frozen=True, eq=False)
class Adaptation:
    """Runs steps over one graph. With no `decoder`, they can only rescore lattices."""

    options: SearchOptions
    decoder: Decoder | None
    silence_phones: tuple[int, ...]
    whole_sentence: bool

    def plan(self, passes: Sequence[Pass], output: Output, estimate: bool = True) -> Plan:
        """Work back from the last `output`, so that no pass gives more than the next one needs."""
        steps: list[PlannedStep] = []
        for options, adapter in reversed(passes):
            gives, cycles = self._enough_for_mbr(output), options.cycles if estimate else 0
            takes = Output.NOTHING
            if options.search == "rescore" and (gives or cycles > 1):
                takes = Output.LATTICE
            elif cycles and adapter.needs_states:
                takes = Output.LATTICE if options.evidence == "lattice" else Output.BEST_PATH
            steps.insert(0, PlannedStep(options, adapter, cycles, takes, gives))
            output = Output.NOTHING if self._decodes_first(adapter) else takes
        return Plan(self._enough_for_mbr(output), tuple(steps))

    def run(
        self, step: PlannedStep, hypotheses: Sequence[Hypothesis], history: History
    ) -> list[Hypothesis]:
        """One speaker's hypotheses after the step, which adapts to each alone or to them all."""
        begun = [self._begin(step, hypothesis) for hypothesis in hypotheses]
        if not step.cycles:
            return [self._next_pass(step, hypothesis, step.gives) for hypothesis in begun]
        if step.options.unit != "utterance":
            return self._adapt(step, begun, history)
        return [
            self._contest(step, hypothesis, history) or self._adapt(step, [hypothesis], history)[0]
            for hypothesis in begun
        ]

    def _begin(self, step: PlannedStep, hypothesis: Hypothesis) -> Hypothesis:
        """Give the hypothesis this step's frames, and neutral or given parameters."""
        if hypothesis.feats is None:
            return hypothesis
        adapter, given = step.adapter, hypothesis.utterance.given
        params = adapter.neutral if given is None else given[len(hypothesis.steps)]
        try:
            feats, decoded = _input_of(step, hypothesis), hypothesis.decoded
            if self.decoder and adapter.decodes_first and step.takes:
                scores = adapter.apply(adapter.neutral, feats)
                decoded = search(self.decoder, scores, step.takes, self.whole_sentence)
        except UtteranceError as error:
            return hypothesis.failed(error)
        steps = (*hypothesis.steps, Estimated(adapter, params))
        return replace(hypothesis, feats=feats, decoded=decoded, steps=steps)

    def _adapt(
        self, step: PlannedStep, unit: list[Hypothesis], history: History
    ) -> list[Hypothesis]:
        """Estimate one set of parameters for the unit and search again, until the words settle."""
        output = max(step.gives, step.takes) if step.cycles > 1 else step.gives
        params, words = None, None
        for _ in range(step.cycles):
            usable = [hypothesis for hypothesis in unit if hypothesis.feats is not None]
            if not usable or (step.cycles > 1 and words == (words := self._words(usable))):
                break
            started = time.thread_time()
            own = {hypothesis: self._evidence(step, hypothesis) for hypothesis in usable}
            evidence = history.pooled_with(step.adapter, list(own.values()))
            params, _, fell_back = step.adapter.estimate(evidence, params)
            seconds = (time.thread_time() - started) / len(usable)
            for number, hypothesis in enumerate(unit):
                if hypothesis in own:
                    last = hypothesis.steps[-1]
                    found = Estimated(
                        step.adapter, params, own[hypothesis],
                        fell_back or last.fell_back, seconds + last.seconds,
                    )  # fmt: skip
                    unit[number] = self._next_pass(step, _with_last(hypothesis, found), output)
        return unit

    def _contest(
        self, step: PlannedStep, hypothesis: Hypothesis, history: History
    ) -> Hypothesis | None:
        """Adapt to each of the best sentences apart, since an estimate flatters its own words.

        The other paths get the winner's parameters. None if no runner-up is asked for or found.
        """
        if not (step.options.rivals and step.gives and (decoded := hypothesis.decoded)):
            return None
        from ivadapt.search.rivals import by_sentence, side_by_side

        trials = []
        for part in by_sentence(decoded.lattice, self.options, step.options.rivals + 1):
            alone = replace(hypothesis, decoded=decoded._replace(lattice=part))
            [trial] = self._adapt(step, [alone], history)
            if trial.decoded:
                trials.append((trial.decoded.lattice, trial.steps[-1]))
        if not trials:
            return None
        (_, winner), *losers = sorted(trials, key=lambda t: t[0].best_path(self.options).cost)
        winner = replace(winner, seconds=sum(found.seconds for _, found in trials))
        hypothesis = self._next_pass(step, _with_last(hypothesis, winner), Output.LATTICE)
        if not hypothesis.decoded:
            return hypothesis
        lattices = [hypothesis.decoded.lattice, *(lattice for lattice, _ in losers)]
        return replace(hypothesis, decoded=decoded._replace(lattice=side_by_side(lattices)))

    def _evidence(self, step: PlannedStep, hypothesis: Hypothesis) -> Evidence:
        options, feats = step.options, hypothesis.feats
        assert feats is not None
        if hypothesis.decoded is None or not step.adapter.needs_states:
            return Evidence.without_states(feats)
        builder = EvidenceBuilder(step.adapter.model, self.silence_phones, options.silence_weight)
        lattice = hypothesis.decoded.lattice
        if options.evidence == "lattice":
            return builder.build(feats, lattice.posteriors(self.options, options.posterior_scale))
        return builder.build(feats, lattice.best_path(self.options).alignment)

    def _next_pass(self, step: PlannedStep, hypothesis: Hypothesis, output: Output) -> Hypothesis:
        """Score the frames under the last parameters, and search the graph or the last lattice."""
        feats, decoded = hypothesis.feats, hypothesis.decoded
        if feats is None or not output:
            return hypothesis
        params = hypothesis.steps[-1].params
        try:
            if step.options.search == "rescore" and decoded:
                lattice = decoded.lattice
                scores = step.adapter.apply(params, feats, np.unique(lattice.pairs.pdfs))
                decoded = decoded._replace(lattice=lattice.rescored(scores, step.options.back_off))
            else:
                assert self.decoder
                scores = step.adapter.apply(params, feats)
                decoded = search(self.decoder, scores, output, self.whole_sentence)
        except UtteranceError as error:
            return hypothesis.failed(error)
        return replace(hypothesis, decoded=decoded)

    def _words(self, hypotheses: Sequence[Hypothesis]) -> list[list[int]]:
        lattices = [hypothesis.decoded.lattice for hypothesis in hypotheses if hypothesis.decoded]
        return [lattice.best_path(self.options).words.tolist() for lattice in lattices]

    def _decodes_first(self, adapter: Adapter) -> bool:
        """Stored lattices have no graph to be searched again, under the method's own model."""
        return adapter.decodes_first and self.decoder is not None

    def _enough_for_mbr(self, output: Output) -> Output:
        return Output.LATTICE if output and self.options.mbr else output


def _with_last(hypothesis: Hypothesis, found: Estimated) -> Hypothesis:
    return replace(hypothesis, steps=(*hypothesis.steps[:-1], found))


def _input_of(step: PlannedStep, hypothesis: Hypothesis) -> Floats:
    """The step's frames: from its own front end, or as the step before it changes them."""
    utterance = hypothesis.utterance
    assert utterance.feats is not None and hypothesis.feats is not None
    if utterance.audio and (own := step.adapter.input_of(utterance.audio)) is not None:
        return own
    if step.options.restart or not hypothesis.steps:
        return utterance.feats
    previous = hypothesis.steps[-1]
    assert isinstance(previous.adapter, FeatureAdapter)
    return previous.adapter.transform(previous.params, hypothesis.feats)[0]
