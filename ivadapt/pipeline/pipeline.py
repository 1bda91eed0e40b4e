"""The one way from samples to words. Each stage takes values and returns one.

    samples --frames--> Utterance --first_pass--> Hypothesis --adapt--> Hypothesis --answer--> words

`adapt` runs once for each step of a system. A stream makes the first two stages itself, as the
audio arrives.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.errors import UtteranceError
from ivadapt.features.cmvn import cmvn_stats
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.model.calibration import Calibration
from ivadapt.model.directory import Graph, ModelDirectory
from ivadapt.model.systems import Pass, System
from ivadapt.pipeline.adaptation import Adaptation, Plan
from ivadapt.pipeline.answer import Answerer, Request, spell
from ivadapt.pipeline.confidence import WatchedScores
from ivadapt.pipeline.history import NO_HISTORY, History
from ivadapt.pipeline.passes import Hypothesis, Output, Utterance, search
from ivadapt.pipeline.transcript import Transcript, Word
from ivadapt.pipeline.voice import Voice
from ivadapt.search.decoder import PARTIAL, Decoded, Decoder
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_times import WordTimer
from ivadapt.search.words import choose_words

TOO_SHORT = "it is shorter than one frame, so it has no words"
DIGITAL_SILENCE = "it is digital silence, so it has no words"
# In log odds. A profile that knows only the listed words fits them better than it fits any others.
_PROFILE_HANDICAP = 1.7


@dataclass(frozen=True, eq=False)
class Pipeline:
    """A model and a graph, ready to recognise. Threads may share it.

    The stages over tables leave out the `front_end`, and those over lattices the `decoder` too.
    Without an `answerer`, words get no times or confidences, which saves making a lattice.
    """

    model: AcousticModel
    words: SymbolTable
    options: SearchOptions
    decoder: Decoder | None = None
    front_end: FrontEnd | None = None
    answerer: Answerer | None = None
    silence_phones: tuple[int, ...] = ()
    request: Request = field(default_factory=Request)

    @classmethod
    def of(
        cls, directory: ModelDirectory, graph: Graph | None = None, timed: bool = True
    ) -> "Pipeline":
        """A model's pipeline, over its own graph unless another is given. It rejects nothing."""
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

    def asking(self, reject: bool | float | None = None, nbest: int = 1) -> "Pipeline":
        """The same with a rule for rejection. None rejects where the graph is a closed list."""
        if reject is None:
            reject = bool(self.answerer and self.answerer.is_closed_list)
        return replace(self, request=Request.of(reject, nbest))

    def recognize(
        self, recording: Audio | AudioSource, system: System, history: History = NO_HISTORY
    ) -> Transcript:
        """One recording's words. A fault in it raises `UtteranceError`."""
        [hypothesis] = self.run(self.frames([recording]), system.passes, history=history)
        return self.answer(hypothesis)

    def run(
        self,
        utterances: Sequence[Utterance],
        passes: Sequence[Pass] = (),
        output: Output | None = None,
        history: History = NO_HISTORY,
    ) -> list[Hypothesis]:
        """All the passes of a system over one speaker's utterances."""
        plan = self.plan(passes, output, estimate=all(u.given is None for u in utterances))
        hypotheses = [self.first_pass(utterance, plan.first) for utterance in utterances]
        return self.adapt(hypotheses, plan, history)

    def frames(self, recordings: Sequence[Audio | AudioSource]) -> list[Utterance]:
        """The front end. A model trained with CMVN by speaker normalises them together."""
        front_end, stats = self.front_end, None
        assert front_end
        utterances = [_raw_features(front_end, recording) for recording in recordings]
        raws = [utterance.feats for utterance in utterances if utterance.feats is not None]
        if front_end.pipeline.cmvn == "speaker" and raws:
            stats = np.sum([cmvn_stats(raw) for raw in raws], axis=0)
        return [
            utterance
            if utterance.feats is None
            else replace(
                utterance, feats=front_end.project(front_end.normalize(utterance.feats, stats))
            )
            for utterance in utterances
        ]

    def plan(
        self, passes: Sequence[Pass], output: Output | None = None, estimate: bool = True
    ) -> Plan:
        """What each pass must give, if the last gives `output`: by default, what `answer` needs."""
        enough = Output.LATTICE if self.answerer else Output.BEST_PATH
        return self.adaptation.plan(passes, enough if output is None else output, estimate)

    def first_pass(self, utterance: Utterance, output: Output) -> Hypothesis:
        """Score the frames under the unadapted model, and search the graph."""
        if utterance.feats is None:
            return Hypothesis(utterance)
        scores: Scores = GmmScores(self.model.gmm, utterance.feats, paired=self.options.pair_frames)
        watched = WatchedScores(scores) if self.answerer else None
        if not output:
            return Hypothesis(utterance, utterance.feats, None, watched)
        assert self.decoder
        try:
            decoded = search(self.decoder, watched or scores, output, self._whole_sentence)
        except UtteranceError as error:
            return Hypothesis(utterance).failed(error)
        return self.searched(utterance, decoded, watched)

    def searched(
        self, utterance: Utterance, decoded: Decoded, scores: WatchedScores | None = None
    ) -> Hypothesis:
        """The hypothesis of a first pass that found `decoded`, here or in a stream or a table."""
        if scores:
            scores.path = decoded.lattice.best_path(self.options)
        return Hypothesis(utterance, utterance.feats, decoded, scores)

    def adapt(
        self, hypotheses: list[Hypothesis], plan: Plan, history: History = NO_HISTORY
    ) -> list[Hypothesis]:
        """A profile's voice makes the last pass where it fits, and else the system's steps do.

        Each step estimates parameters from the last pass and the history, and makes the next pass.
        """
        if history.voice:
            hypotheses = [self._in_voice(hypothesis, history.voice) for hypothesis in hypotheses]
        others = [hypothesis for hypothesis in hypotheses if hypothesis.voice_gain <= 0]
        for step in plan.steps:
            others = self.adaptation.run(step, others, history)
        adapted = iter(others)
        return [h if h.voice_gain > 0 else next(adapted) for h in hypotheses]

    def answer(self, hypothesis: Hypothesis) -> Transcript:
        """From the last lattice to words. The utterance's fault, if any, is raised here."""
        utterance, decoded, transcript = hypothesis.utterance, hypothesis.decoded, Transcript()
        if utterance.fault:
            raise UtteranceError(utterance.fault)
        if self.answerer:
            transcript = self.answerer.answer(
                decoded, hypothesis.scores, self.request, utterance.seconds, utterance.audio
            )
        elif decoded:
            texts = self.spell(choose_words(decoded.lattice, self.options).tolist())
            words = tuple(Word(text, 0.0, 0.0, 1.0) for text in texts)
            transcript = Transcript(words, () if decoded.complete else (PARTIAL,))
        return replace(transcript, remarks=utterance.remarks + transcript.remarks)

    def spell(self, words: Iterable[int]) -> list[str]:
        """Word ids as text, without a grammar's GARBAGE."""
        return spell(self.words, words)

    @cached_property
    def adaptation(self) -> Adaptation:
        return Adaptation(self.options, self.decoder, self.silence_phones, self._whole_sentence)

    def _in_voice(self, hypothesis: Hypothesis, voice: Voice) -> Hypothesis:
        """Search under a profile's Gaussians, and keep that if they beat a stranger's."""
        if hypothesis.feats is not None and hypothesis.decoded is None:
            hypothesis = self.first_pass(hypothesis.utterance, Output.BEST_PATH)
        if hypothesis.feats is None or hypothesis.decoded is None:
            return hypothesis
        assert self.decoder
        feats, paired = hypothesis.feats, self.options.pair_frames
        scores = WatchedScores(GmmScores(voice.own, feats, paired=paired), _PROFILE_HANDICAP)
        decoded = search(self.decoder, scores, self.plan(()).first, self._whole_sentence)
        first = hypothesis.decoded.lattice.rescored(GmmScores(voice.stranger, feats))
        saved = first.best_path(self.options).cost - decoded.lattice.best_path(self.options).cost
        gain = saved / self.options.acoustic_scale / scores.num_frames
        kept = self.searched(hypothesis.utterance, decoded, scores) if gain > 0 else hypothesis
        return replace(kept, voice_gain=gain)

    @property
    def _whole_sentence(self) -> bool:
        return bool(self.answerer and self.answerer.graph.matcher)


def _raw_features(front_end: FrontEnd, recording: Audio | AudioSource) -> Utterance:
    try:
        audio = recording if isinstance(recording, Audio) else load_audio(recording)
        channel = audio.channel
        is_flat = bool((audio.samples == audio.samples[:1]).all())  # resampling adds ripples
        audio = front_end.resampled(audio)
        raw = front_end.raw(audio)
    except UtteranceError as error:
        return Utterance(fault=str(error))
    if is_flat or not len(raw):
        remark = DIGITAL_SILENCE if len(raw) else TOO_SHORT
        return Utterance(seconds=audio.seconds, remarks=(*audio.remarks, remark), channel=channel)
    return Utterance(raw, audio, audio.seconds, audio.remarks, channel=channel)
