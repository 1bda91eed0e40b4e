"""Running a system: first pass, evidence, estimate, next pass, and so on down its chain."""

import enum
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.adapt.adapter import Adapter, FeatureAdapter
from ivadapt.adapt.evidence import Evidence, EvidenceBuilder
from ivadapt.adapt.registry import build_adapter
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.audio.sources import Audio
from ivadapt.recognizer.model_dir import ModelDirectory
from ivadapt.recognizer.systems import Step, StepOptions
from ivadapt.search.decoder import Decoded, Decoder
from ivadapt.search.options import SearchOptions

Steps = tuple[Step, ...]


class Want(enum.IntEnum):
    """What is asked of a pass."""

    NOTHING = 0
    PATH = 1
    LATTICE = 2


@dataclass
class Progress:
    """One utterance part-way down a chain. `feats` are what the next step sees."""

    feats: Floats
    audio: Audio
    decoded: Decoded | None = None
    params: tuple[Floats, ...] = ()
    fault: str | None = None
    fell_back: bool = False
    cpu_seconds: float = 0.0
    estimate_seconds: float = 0.0

    @contextmanager
    def working(self) -> Iterator[None]:
        """Charge the block's CPU time to this utterance, and keep any fault that it finds."""
        started = time.thread_time()
        try:
            yield
        except UtteranceError as error:
            self.fault, self.decoded = str(error), None
        self.cpu_seconds += time.thread_time() - started


class Passes:
    """A model directory's decoder and adapters. Threads may share it."""

    def __init__(self, directory: ModelDirectory, options: SearchOptions | None = None) -> None:
        self.directory = directory
        self.options = options or directory.settings.search
        graph_name = str(directory.graph_folder / "HCLG.fst")
        self.decoder = Decoder(directory.graph, directory.model, self.options, graph_name)
        self._chains: dict[Steps, tuple[Adapter, ...]] = {(): ()}

    def adapters(self, steps: Steps) -> tuple[Adapter, ...]:
        """The steps' adapters, each built on the model that the one before leaves."""
        if steps not in self._chains:
            earlier, step, model = self.adapters(steps[:-1]), steps[-1], self.directory.model
            if earlier and not step.options.restart:
                if not isinstance(earlier[-1], FeatureAdapter):
                    raise IvadaptError(
                        f"{steps[-2].options.method} changes the Gaussians, so it must be the last "
                        "step of its system; put feature transforms first, or give the next "
                        "step `restart: true`"
                    )
                model = earlier[-1].canonical
            path = self.directory.adapter_path(step.options.adapter)
            adapter = build_adapter(step.options.method, model, path, step.method_options)
            if earlier and adapter.input_dim != model.gmm.dim:
                raise IvadaptError(f"{step.options.method} starts from the audio; put it first")
            self._chains[steps] = (*earlier, adapter)
        return self._chains[steps]


class Run:
    """Systems over one speaker's utterances. Chains that begin alike share that work.

    With `given` parameters (for each utterance, one a step) nothing is estimated.
    """

    def __init__(
        self,
        passes: Passes,
        inputs: Sequence[tuple[Floats, Audio]],
        given: Sequence[Sequence[Floats]] | None = None,
    ) -> None:
        self.passes, self.inputs, self.given = passes, inputs, given
        self._done: dict[tuple[Steps, Want], list[Progress]] = {}

    def after(self, steps: Steps, want: Want) -> list[Progress]:
        if want and self.passes.options.mbr:
            want = Want.LATTICE
        if (steps, want) not in self._done:
            self._done[steps, want] = self._adapt(steps, want) if steps else self._first_pass(want)
        return self._done[steps, want]

    def _beam(self, want: Want) -> float:
        return self.passes.options.lattice_beam if want is Want.LATTICE else 0.0

    def _first_pass(self, want: Want) -> list[Progress]:
        gmm = self.passes.directory.model.gmm
        utterances = [Progress(*one) for one in self.inputs]
        for one in utterances if want else ():
            with one.working():
                one.decoded = self.passes.decoder.decode(
                    GmmScores(gmm, one.feats), self._beam(want)
                )
        return utterances

    def _adapt(self, steps: Steps, want: Want) -> list[Progress]:
        options, adapter = steps[-1].options, self.passes.adapters(steps)[-1]
        cycles = options.cycles if self.given is None else 0
        for_evidence = Want.LATTICE if options.evidence == "lattice" else Want.PATH
        before = for_evidence if cycles and adapter.needs_states else Want.NOTHING
        if options.search == "rescore" and (want or cycles > 1):
            before = Want.LATTICE
        earlier = self.after(steps[:-1], Want.NOTHING if adapter.decodes_first else before)
        utterances = [replace(one) for one in earlier]
        for number, one in enumerate(utterances):
            with one.working():
                own_input = adapter.input_of(one.audio)
                inherited = self.inputs[number][0] if options.restart else one.feats
                one.feats = inherited if own_input is None else own_input
            if adapter.decodes_first and before:
                self._search(one, adapter, adapter.neutral, before)
            params = adapter.neutral if self.given is None else self.given[number][len(steps) - 1]
            one.params += (params,)
            if not cycles:
                self._search(one, adapter, params, want, options)
        pooled = options.unit != "utterance"
        for unit in [utterances] if pooled else [[one] for one in utterances]:
            self._cycle(unit, adapter, options, cycles, max(want, before) if cycles > 1 else want)
        for one in utterances:
            if isinstance(adapter, FeatureAdapter) and not one.fault:
                with one.working():
                    one.feats = adapter.transform(one.params[-1], one.feats)[0]
        return utterances

    def _cycle(
        self, unit: list[Progress], adapter: Adapter, options: StepOptions, cycles: int, want: Want
    ) -> None:
        params, words = None, None
        for _ in range(cycles):
            unit = [one for one in unit if not one.fault]
            if not unit or (cycles > 1 and words == (words := self._words(unit))):
                return
            started = time.thread_time()
            evidence = Evidence.pool([self._evidence(one, adapter, options) for one in unit])
            params, _, fell_back = adapter.estimate(evidence, params)
            share = (time.thread_time() - started) / len(unit)
            for one in unit:
                one.params = (*one.params[:-1], params)
                one.fell_back |= fell_back
                one.cpu_seconds += share
                one.estimate_seconds += share
                self._search(one, adapter, params, want, options)

    def _words(self, unit: list[Progress]) -> list[list[int]]:
        lattices = [one.decoded.lattice for one in unit if one.decoded]
        return [lattice.best_path(self.passes.options).words.tolist() for lattice in lattices]

    def _evidence(self, one: Progress, adapter: Adapter, step: StepOptions) -> Evidence:
        if one.decoded is None or not adapter.needs_states:
            return Evidence.without_states(one.feats)
        silence_phones = self.passes.directory.settings.silence_phones
        builder = EvidenceBuilder(adapter.model, silence_phones, step.silence_weight)
        lattice, search = one.decoded.lattice, self.passes.options
        if step.evidence == "lattice":
            return builder.build(one.feats, lattice.posteriors(search, step.posterior_scale))
        return builder.build(one.feats, lattice.best_path(search).alignment)

    def _search(
        self,
        one: Progress,
        adapter: Adapter,
        params: Floats,
        want: Want,
        step: StepOptions | None = None,
    ) -> None:
        if one.fault or not want:
            return
        with one.working():
            if step and step.search == "rescore" and one.decoded:
                lattice = one.decoded.lattice
                scores = adapter.apply(params, one.feats, np.unique(lattice.pairs.pdfs))
                one.decoded = one.decoded._replace(lattice=lattice.rescored(scores, step.back_off))
            else:
                scores = adapter.apply(params, one.feats)
                one.decoded = self.passes.decoder.decode(scores, self._beam(want))
