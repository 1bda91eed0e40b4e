"""Whole recordings through the pipeline: whether they hold speech, and each channel's words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ivadapt.errors import UtteranceError
from ivadapt.features.activity import holds_speech
from ivadapt.io.audio.sources import Audio, load_channels
from ivadapt.model.systems import System
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.answer import Request
from ivadapt.pipeline.history import History
from ivadapt.pipeline.passes import Hypothesis, Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.profile import Profile
from ivadapt.pipeline.transcript import Transcript, Word
from ivadapt.recognizer.batch import Batch, Item, Outcome, Result, map_batch, pools_speakers

NO_SPEECH = "no speech was found in it"
_TURN_PAUSE_SECONDS = 1.0


@dataclass(frozen=True)
class Transcriber:
    """A recogniser's settings for whole recordings. With a `learner`, it must stay in process.

    Unless they are to be `timed`, words get times and confidences only where it needs them itself.
    """

    pipeline: Pipeline
    system: System
    history: History
    needs_speech: bool
    learner: Profile | None = None
    timed: bool = True

    def transcribe(self, channels: Sequence[Audio]) -> Transcript:
        """One recording, given as its mix or as the channel of each of its speakers."""
        return self._answer([self._hear([channel])[0] for channel in channels])

    def transcribe_batch(self, batch: Batch, workers: Workers) -> Iterator[Result]:
        """Each item's result, in order. A fault in one does not stop the others."""
        if self.learner:
            return (self._transcribe_groups([[item]])[0] for item in batch.items)
        by_speaker = pools_speakers(self.pipeline, [self.system])
        return map_batch(Transcriber._transcribe_groups, self, batch, by_speaker, workers)

    def _transcribe_groups(self, groups: list[list[Item]]) -> list[Result]:
        """The utterances of a group are one speaker's, channel by channel."""
        results = []
        for items in groups:
            recordings: dict[str, list[Audio]] = {}
            for item in items:
                try:
                    recordings[item.key] = load_channels(item.source)
                except UtteranceError as error:
                    results.append(Result(item.key, 0.0, [Outcome(Transcript(), str(error))]))
            sides: dict[int | None, list[Audio]] = {}
            for audio in (audio for channels in recordings.values() for audio in channels):
                sides.setdefault(audio.channel, []).append(audio)
            heard = {
                audio: hypothesis
                for side in sides.values()
                for audio, hypothesis in zip(side, self._hear(side), strict=True)
            }
            for key, channels in recordings.items():
                outcome = self._outcome([heard[audio] for audio in channels])
                results.append(Result(key, channels[0].seconds, [outcome]))
        return results

    def _hear(self, recordings: Sequence[Audio]) -> list[Hypothesis]:
        pipeline = self._pipeline_for(recordings[0].channel)
        utterances = pipeline.frames(recordings)
        if self.needs_speech:
            utterances = list(map(_only_if_spoken, utterances))
        history = History(voice=self.learner.voice) if self.learner else self.history
        return pipeline.run(utterances, self.system.passes, history=history)

    def _answer(self, channels: list[Hypothesis]) -> Transcript:
        spoken = [hypothesis for hypothesis in channels if hypothesis.feats is not None]
        pipeline = self._pipeline_for(channels[0].utterance.channel)
        answers = {h.utterance.channel: pipeline.answer(h) for h in spoken or channels[:1]}
        if len(channels) > 1:
            return _side_by_side(answers)
        [transcript] = answers.values()
        if self.learner:
            self.learner.learn(channels[0], transcript)
        return transcript

    def _pipeline_for(self, channel: int | None) -> Pipeline:
        pipeline = self.pipeline
        has_grammar = pipeline.answerer and pipeline.answerer.graph.matcher
        needs_times = self.learner or channel is not None or pipeline.request != Request()
        return (
            pipeline
            if self.timed or has_grammar or needs_times
            else replace(pipeline, answerer=None)
        )

    def _outcome(self, channels: list[Hypothesis]) -> Outcome:
        fell_back = any(step.fell_back for hypothesis in channels for step in hypothesis.steps)
        try:
            return Outcome(self._answer(channels), fell_back=fell_back)
        except UtteranceError as error:
            return Outcome(Transcript(), str(error))


def _only_if_spoken(utterance: Utterance) -> Utterance:
    if not utterance.audio or holds_speech(utterance.audio.samples, utterance.audio.rate):
        return utterance
    return replace(utterance, feats=None, remarks=(*utterance.remarks, NO_SPEECH))


def _side_by_side(answers: dict[int | None, Transcript]) -> Transcript:
    """The channels' words turn by turn, so that speaking at once does not shuffle them."""
    turns: list[list[Word]] = []
    for channel, transcript in answers.items():
        end = -math.inf
        for word in transcript.words:
            if word.start - end > _TURN_PAUSE_SECONDS:
                turns.append([])
            turns[-1].append(replace(word, channel=channel))
            end = word.end
    words = tuple(word for turn in sorted(turns, key=lambda turn: turn[0].start) for word in turn)
    remarks = tuple(dict.fromkeys(r for answer in answers.values() for r in answer.remarks))
    understood = [answer for answer in answers.values() if answer.words and not answer.rejected]
    if len(understood) > 1:
        confidence = round(math.prod(answer.confidence for answer in understood), 4)
        tags = tuple(tag for answer in understood for tag in answer.tags)
        return Transcript(words, remarks, confidence, tags=tags)
    return replace([*understood, *answers.values()][0], words=words, remarks=remarks)
