"""From audio to transcripts, for one utterance or one speaker's."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ivadapt.adapt.registry import METHODS
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.cmvn import cmvn_stats
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.io.settings import suggestion
from ivadapt.recognizer.model_dir import ModelDirectory
from ivadapt.recognizer.passes import Passes, Progress, Run, Want
from ivadapt.recognizer.systems import System, parse_step
from ivadapt.recognizer.transcript import Transcript, Word
from ivadapt.search.decoder import PARTIAL
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_times import WordTimer
from ivadapt.search.words import TimedWord, choose_words


@dataclass
class Heard:
    """An utterance's features. They are None if it has a `fault`, or nothing to recognise."""

    feats: Floats | None = None
    audio: Audio | None = None
    fault: str | None = None
    remarks: tuple[str, ...] = ()
    seconds: float = 0.0
    cpu_seconds: float = 0.0


@dataclass
class Outcome:
    """One system's result for one utterance, and what it cost, front end included."""

    transcript: Transcript
    fault: str | None = None
    params: tuple[Floats, ...] = field(default=(), repr=False)
    fell_back: bool = False
    cpu_seconds: float = 0.0
    estimate_seconds: float = 0.0


class Engine:
    """With `timed` false, words get no times or confidences, which saves making a lattice."""

    def __init__(
        self, directory: ModelDirectory, options: SearchOptions | None = None, timed: bool = True
    ) -> None:
        self.directory = directory
        self.passes = Passes(directory, options)
        self.timed = timed

    def system(self, name: str | None) -> System:
        """One of the model's systems, or any method that needs no trained file."""
        systems = self.directory.systems
        name = name or self.directory.settings.default_system
        if name in systems:
            found = systems[name]
        elif name in METHODS and METHODS[name].adapter_class().file_kind is None:
            found = System(name, (parse_step({"method": name}, name),))
        else:
            raise IvadaptError(
                f"{self.directory.path}: has no system {name!r}; {suggestion(name, systems)}"
            )
        self.passes.adapters(found.steps)
        return found

    def hear(self, utterances: Sequence[Audio | AudioSource]) -> list[Heard]:
        """The model's input. A model trained with CMVN by speaker normalises them together."""
        front_end, heard = self.directory.front_end, [self._raw(one) for one in utterances]
        stats = None
        if front_end.pipeline.cmvn == "speaker":
            parts = [cmvn_stats(one.feats) for one in heard if one.feats is not None]
            stats = sum(parts[1:], parts[0]) if parts else None
        for one in heard:
            if one.feats is not None:
                started = time.thread_time()
                one.feats = front_end.project(front_end.normalize(one.feats, stats))
                one.cpu_seconds += time.thread_time() - started
        return heard

    def recognize(
        self,
        heard: Sequence[Heard],
        systems: Sequence[System],
        given: Sequence[Sequence[Floats]] | None = None,
    ) -> list[list[Outcome]]:
        """Outcomes by system, then by utterance. `given` holds each utterance's parameters."""
        usable = [number for number, one in enumerate(heard) if one.feats is not None]
        inputs = [(one.feats, one.audio) for one in heard if one.feats is not None and one.audio]
        run = Run(self.passes, inputs, None if given is None else [given[n] for n in usable])
        outcomes = []
        for system in systems:
            results = run.after(system.steps, Want.LATTICE if self.timed else Want.PATH)
            by_number = dict(zip(usable, results, strict=True))
            outcomes.append([self._outcome(one, by_number.get(n)) for n, one in enumerate(heard)])
        return outcomes

    def _raw(self, utterance: Audio | AudioSource) -> Heard:
        heard, started = Heard(), time.thread_time()
        try:
            audio = utterance if isinstance(utterance, Audio) else load_audio(utterance)
            is_flat = bool((audio.samples == audio.samples[:1]).all())  # resampling adds ripples
            audio = self.directory.front_end.resampled(audio)
            heard.seconds, heard.remarks = audio.seconds, audio.remarks
            raw = self.directory.front_end.raw(audio)
            if not len(raw):
                heard.remarks += ("it is shorter than one frame, so it has no words",)
            elif is_flat:
                heard.remarks += ("it is digital silence, so it has no words",)
            else:
                heard.feats, heard.audio = raw, audio
        except UtteranceError as error:
            heard.fault = str(error)
        heard.cpu_seconds = time.thread_time() - started
        return heard

    @cached_property
    def _timer(self) -> WordTimer:
        directory = self.directory
        silence_phones = directory.settings.silence_phones
        return WordTimer(directory.model.transitions, directory.graph_folder, silence_phones)

    def _outcome(self, heard: Heard, progress: Progress | None) -> Outcome:
        if progress is None:
            return Outcome(
                Transcript((), heard.remarks), heard.fault, cpu_seconds=heard.cpu_seconds
            )
        started, words, remarks = time.thread_time(), [], heard.remarks
        if progress.decoded:
            lattice, options = progress.decoded.lattice, self.passes.options
            if self.timed:
                words = self._timer.timed_words(lattice, options)
            else:
                words = [TimedWord(w, 0, 0, 1.0) for w in choose_words(lattice, options).tolist()]
            remarks += () if progress.decoded.complete else (PARTIAL,)
        return Outcome(
            Transcript(tuple(map(self._spell, words)), remarks),
            progress.fault,
            progress.params,
            progress.fell_back,
            heard.cpu_seconds + progress.cpu_seconds + time.thread_time() - started,
            progress.estimate_seconds,
        )

    def _spell(self, word: TimedWord) -> Word:
        shift = self.directory.front_end.features.frame_shift / 1000
        start, end = word.first_frame * shift, (word.first_frame + word.num_frames) * shift
        text = self.directory.words.symbols[word.word]
        return Word(text, round(start, 4), round(end, 4), round(word.confidence, 4))
