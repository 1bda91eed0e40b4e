"""Many utterances through one or more systems, spread over workers."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.io.audio.sources import AudioSource
from ivadapt.io.data.directory import DataDir
from ivadapt.io.text import split_fields
from ivadapt.model.systems import System
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.adaptation import Plan
from ivadapt.pipeline.history import NO_HISTORY
from ivadapt.pipeline.passes import Hypothesis, Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.transcript import Place, Transcript

Shared = TypeVar("Shared")

_SHARD_UTTERANCES = 25


class Item(NamedTuple):
    """An utterance to recognise. `given` replaces the parameters that would be estimated."""

    key: str
    source: AudioSource
    given: tuple[Floats, ...] | None = None


class Outcome(NamedTuple):
    """One system's result for one utterance, and what it cost, front end included."""

    transcript: Transcript
    fault: str | None = None
    params: tuple[Floats, ...] = ()
    fell_back: bool = False
    cpu_seconds: float = 0.0
    estimate_seconds: float = 0.0
    best_path: tuple[str, ...] = ()  # the transcript may hold other words, of less expected error


class Result(NamedTuple):
    """An utterance's length, and its outcome under each system."""

    key: str
    seconds: float
    outcomes: list[Outcome]


@dataclass(frozen=True)
class Batch:
    """`speakers` is used only by systems that pool, and by models that normalise by speaker."""

    items: Sequence[Item]
    speakers: Mapping[str, str] = field(default_factory=dict)
    places: Mapping[str, Place] = field(default_factory=dict)

    @classmethod
    def of_data(cls, data_dir: Path) -> "Batch":
        data, places = DataDir.read(data_dir), {}
        sides = data.extras.get("reco2file_and_channel", {})
        items = [Item(key, source) for key, source in data.sources().items()]
        for key, source, _ in items:
            recording = data.segments[key].recording if data.segments else key
            name, channel = [*split_fields(sides.get(recording, recording)), "1"][:2]
            places[key] = Place(name, channel, source.start)
        return cls(items, data.utt2spk, places)

    def place(self, key: str) -> Place:
        return self.places.get(key, Place(key))

    def by_speaker(self) -> list[list[Item]]:
        groups: dict[str, list[Item]] = {}
        for item in self.items:
            groups.setdefault(self.speakers.get(item.key, item.key), []).append(item)
        return list(groups.values())


def file_source(name: str | os.PathLike[str], channel: int | None) -> AudioSource:
    """A name that no file has must not go on to be read as Kaldi's `command |`."""
    path, fault = os.path.abspath(name), None
    if not os.path.exists(path):
        fault = f"{name}: no such file; check the path"
    elif os.path.isdir(path):
        fault = f"{name}: is a folder; give its files, or a data directory with --data"
    return AudioSource(path, channel=channel, fault=fault)


@dataclass
class _Comparison:
    """Each worker has its own copy, so `cold` tells whether that worker has yet to warm up."""

    pipeline: Pipeline
    systems: Sequence[System]
    params_of: frozenset[str] = frozenset()
    cold: bool = False


def warm_up(pipeline: Pipeline, systems: Sequence[System], items: Sequence[Item]) -> None:
    """Compile or load the kernels, so that this is not charged to the first system timed."""
    _compare(_Comparison(pipeline, systems), [list(items[:1])])


def recognize_batch(
    pipeline: Pipeline,
    systems: Sequence[System],
    batch: Batch,
    workers: Workers,
    params_of: frozenset[str] = frozenset(),
    warm: bool = False,
) -> Iterator[Result]:
    """Results in the batch's order. Parameters are returned for the systems in `params_of`.

    With `warm`, the CPU times leave out each worker's start-up.
    """
    comparison = _Comparison(pipeline, systems, params_of, cold=warm)
    return map_batch(_compare, comparison, batch, pools_speakers(pipeline, systems), workers)


def pools_speakers(pipeline: Pipeline, systems: Sequence[System]) -> bool:
    """Whether a speaker's utterances must be recognised together."""
    assert pipeline.front_end
    return pipeline.front_end.pipeline.cmvn == "speaker" or any(
        system.unit in ("speaker", "side") for system in systems
    )


def map_batch(
    function: Callable[[Shared, list[list[Item]]], list[Result]],
    shared: Shared,
    batch: Batch,
    by_speaker: bool,
    workers: Workers,
) -> Iterator[Result]:
    """Hand `function` groups of items, a speaker's or one each, and put its results in order."""
    groups = batch.by_speaker() if by_speaker else [[item] for item in batch.items]
    shards = split(groups, max(1, _SHARD_UTTERANCES * len(groups) // max(len(batch.items), 1)))
    waiting: dict[str, Result] = {}
    position = 0
    for results in workers.map(function, shared, shards, "recognising"):
        waiting |= {result.key: result for result in results}
        while position < len(batch.items) and batch.items[position].key in waiting:
            yield waiting.pop(batch.items[position].key)
            position += 1


def compare_systems(
    pipeline: Pipeline, systems: Sequence[System], utterances: Sequence[Utterance]
) -> list[list[Outcome]]:
    """One speaker's outcomes, by system and then by utterance.

    Systems that begin alike share those passes, and each is charged for them in full.
    """
    estimate = all(utterance.given is None for utterance in utterances)
    done: dict[Plan, tuple[list[Hypothesis], float]] = {}
    outcomes = []
    for system in systems:
        first, steps = pipeline.plan(system.passes, estimate=estimate)
        hypotheses, seconds = list[Hypothesis](), 0.0
        for count in range(len(steps) + 1):
            if (so_far := Plan(first, steps[:count])) not in done:
                started = time.thread_time()
                if count:
                    hypotheses = pipeline.adaptation.run(steps[count - 1], hypotheses, NO_HISTORY)
                else:
                    hypotheses = [pipeline.first_pass(utterance, first) for utterance in utterances]
                done[so_far] = hypotheses, seconds + time.thread_time() - started
            hypotheses, seconds = done[so_far]
        outcomes.append([outcome_of(pipeline, h, seconds / len(hypotheses)) for h in hypotheses])
    return outcomes


def outcome_of(pipeline: Pipeline, hypothesis: Hypothesis, seconds: float = 0.0) -> Outcome:
    """The answer to a hypothesis whose passes took `seconds` of CPU time, or its fault."""
    started, steps = time.thread_time(), hypothesis.steps
    try:
        transcript = pipeline.answer(hypothesis)
    except UtteranceError as error:
        return Outcome(Transcript(remarks=hypothesis.utterance.remarks), str(error))
    seconds += time.thread_time() - started
    path = [word.text for word in transcript.words]
    if pipeline.options.mbr and hypothesis.decoded:
        path = pipeline.spell(hypothesis.decoded.lattice.best_path(pipeline.options).words.tolist())
    return Outcome(
        transcript,
        params=tuple(step.params for step in steps),
        fell_back=any(step.fell_back for step in steps),
        cpu_seconds=seconds,
        estimate_seconds=sum(step.seconds for step in steps),
        best_path=tuple(path),
    )


def _compare(comparison: _Comparison, groups: list[list[Item]]) -> list[Result]:
    pipeline, systems, results = comparison.pipeline, comparison.systems, []
    if comparison.cold:
        warm_up(pipeline, systems, groups[0])
        comparison.cold = False
    for items in filter(None, groups):
        started = time.thread_time()
        utterances = pipeline.frames([item.source for item in items])
        front_end_seconds = (time.thread_time() - started) / len(items)
        utterances = [replace(u, given=i.given) for u, i in zip(utterances, items, strict=True)]
        by_system = compare_systems(pipeline, systems, utterances)
        for item, utterance, *outcomes in zip(items, utterances, *by_system, strict=True):
            charged = [
                outcome._replace(
                    cpu_seconds=outcome.cpu_seconds + front_end_seconds,
                    params=outcome.params if system.name in comparison.params_of else (),
                )
                for system, outcome in zip(systems, outcomes, strict=True)
            ]
            results.append(Result(item.key, utterance.seconds, charged))
    return results
