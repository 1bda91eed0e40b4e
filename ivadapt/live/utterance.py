"""One utterance of a stream, from its first syllable to its endpoint and its answer."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ivadapt.errors import UtteranceError
from ivadapt.features.activity import Speech
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.io.audio.sources import Audio
from ivadapt.live.endpoint import EndpointOptions, Progress
from ivadapt.live.line import STEP_SECONDS, Line
from ivadapt.live.search import RunningPass
from ivadapt.model.systems import System
from ivadapt.pipeline.history import NO_HISTORY, History
from ivadapt.pipeline.passes import Hypothesis
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.profile import Profile
from ivadapt.pipeline.transcript import Transcript

log = logging.getLogger(__name__)

_DRAFT_SECONDS = 0.2  # the answer is made this long before it is due
_CUT_WITHIN_SECONDS = 1.0
_BACKGROUND_SECONDS = 0.5  # of faint sound, after which the search is asked if it is the caller's


class Settings(NamedTuple):
    """What an utterance is recognised with. The last of `systems` gives its words."""

    pipeline: Pipeline
    systems: tuple[System, ...]
    endpoint: EndpointOptions
    carry: bool
    partials: bool
    keep_audio: bool
    profile: Profile | None
    learn: bool

    @property
    def matcher(self) -> Matcher | None:
        return self.pipeline.answerer.graph.matcher if self.pipeline.answerer else None


@dataclass
class Draft:
    """The `audio` from `start`, with its first pass. The next utterance may begin at `end`."""

    settings: Settings
    history: History
    start: int
    end: int
    audio: Audio
    first_pass: Hypothesis

    @cached_property
    def answers(self) -> list[tuple[Hypothesis, Transcript]]:
        """Each system's last pass and words."""
        pipeline, answers = self.settings.pipeline, []
        *unadapted, last = self.settings.systems
        for system, history in [*((s, NO_HISTORY) for s in unadapted), (last, self.history)]:
            plan = pipeline.plan(() if self._is_settled(system) else system.passes)
            [hypothesis] = pipeline.adapt([self.first_pass], plan, history)
            try:
                answers.append((hypothesis, pipeline.answer(hypothesis)))
            except UtteranceError as error:
                log.warning("the utterance at %.1f s: %s", self.start / self.audio.rate, error)
                answers.append((hypothesis, Transcript()))
        return answers

    def _is_settled(self, system: System) -> bool:
        """Whether the system could only rescore the one sentence found, and carry nothing on."""
        decoded = self.first_pass.decoded
        return (
            bool(decoded and decoded.lattice.has_one_sentence)
            and not self.settings.carry
            and all(o.search == "rescore" and not a.decodes_first for o, a in system.passes)
        )


class OpenUtterance:
    """Follows speech on a line. `draft` is its answer, unless the caller goes on."""

    def __init__(self, line: Line, settings: Settings, history: History, speech: Speech) -> None:
        self.settings, self.speech = settings, speech
        self.draft: Draft | None = None
        self.is_cut_short = False
        self.running = RunningPass(settings.pipeline)
        self._line, self._history = line, history
        self._margin = line.length_of(settings.endpoint.speech_margin)
        self._step = line.length_of(STEP_SECONDS)
        self._start = self._end = 0  # of the audio that the running pass has had
        self._is_flushed = False
        self._silence = self._longest_pause = 0.0

    def follow(self, speech: Speech) -> Draft | None:
        """Take the line's latest step. Gives the draft if the utterance has ended."""
        line, endpoint = self._line, self.settings.endpoint
        self._note(speech)
        end, margin = speech.end + self._margin, endpoint.speech_margin
        shortest = endpoint.shortest_silence(self._longest_pause)
        if self._silence >= min(max(margin, shortest - _DRAFT_SECONDS), shortest):
            self._search_to(end, has_paused=True)
            wait = self._silence_needed()
            if self._silence >= min(max(margin, wait - _DRAFT_SECONDS), wait):
                self.draft = self.draft or self.cut(end)
            if self._silence >= wait:
                return self.draft
        elif self._is_search_due(min(end, line.now)):
            self._search_to(end, has_paused=False)
            # The model hears silence in voices behind the caller, where the detector finds none.
            # It also does in the caller's own words that the grammar lacks, but those are loud.
            last = max(self._end - line.length_of(self.running.silence), speech.loud_end)
            if self._end - last >= line.length_of(self._silence_needed()):
                return self.cut(last + self._margin)
        if line.now - self._first_sample >= line.length_of(endpoint.max_utterance):
            self.is_cut_short = self._silence < shortest
            after = line.now - line.length_of(_CUT_WITHIN_SECONDS)
            return self.cut(line.detector.quietest(after) if self.is_cut_short else end, True)
        return None

    def end_at(self, speech: Speech, limit: int) -> Draft:
        """End the utterance now, with no audio past `limit`."""
        self._note(speech)
        return self.draft or self.cut(min(speech.end + self._margin, limit), self._end > limit)

    def cut(self, end: int, exactly: bool = False) -> Draft:
        """The utterance up to `end`, or a step more if that has been searched, unless `exactly`."""
        pipeline, end = self.settings.pipeline, min(end, self._line.now)
        if exactly and self._end > end:
            self._restart()
        self._search_to(end, has_paused=True)
        audio = self._line.audio(self._start, self._end)
        output = max(pipeline.plan(system.passes).first for system in self.settings.systems)
        first_pass = self.running.finish(audio, output)
        end = max(end, self._end)
        return Draft(self.settings, self._history, self._start, end, audio, first_pass)

    @property
    def _first_sample(self) -> int:
        return max(self.speech.start - self._margin, self._line.first)

    def _note(self, speech: Speech) -> None:
        silence = (self._line.now - speech.end) / self._line.rate
        if silence < self._silence and self.settings.matcher:
            self._longest_pause = max(self._longest_pause, self._silence)
        if self.draft and speech.end + self._margin > self.draft.end + self._step:
            self.draft = None
        self.speech, self._silence = speech, silence

    def _is_search_due(self, end: int) -> bool:
        """Before a pause, the search is needed only for partials, or to tell voices apart."""
        line, speech, schedule = self._line, self.speech, self.running.features.schedule
        has_background = speech.end - speech.loud_end >= line.length_of(_BACKGROUND_SECONDS)
        return (
            (self.settings.partials or has_background)
            and self._silence < STEP_SECONDS
            and speech.end - speech.start >= line.length_of(schedule.first)
            and (not self._end or end - self._end >= line.length_of(schedule.interval))
        )

    def _search_to(self, end: int, has_paused: bool) -> None:
        """The running pass stands unless the detector has since moved the speech's bounds."""
        line = self._line
        start, end = line.detector.audible(self._first_sample, min(end, line.now))
        if abs(start - self._start) > self._step or self._end > end + self._step:
            self._restart()
        if not self._end:
            self._start = start
        slack = self._step // 2 if self._is_flushed else 0
        if end > self._end + slack or (has_paused and not self._is_flushed):
            self._end, self._is_flushed = max(end, self._end, self._start), has_paused
            self.running.advance(line.audio(self._start, self._end), has_paused)

    def _restart(self) -> None:
        if self._end:
            self.running = RunningPass(self.settings.pipeline)
            self._end, self._is_flushed = 0, False

    def _silence_needed(self) -> float:
        words, matcher = self.running.words, self.settings.matcher
        progress = Progress(self.running.final_cost)
        if matcher:
            may_continue = bool(words) and matcher.may_continue(words)
            progress = Progress(progress.final_cost, bool(matcher.parse(words)), may_continue)
        return self.settings.endpoint.silence_after(progress, self._longest_pause)
