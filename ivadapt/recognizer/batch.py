"""Many utterances through one or more systems, spread over workers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ivadapt.arrays import Floats
from ivadapt.io.audio.sources import AudioSource
from ivadapt.io.data.directory import DataDir
from ivadapt.io.text import split_fields
from ivadapt.model.systems import System
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.pipeline import Outcome, Pipeline
from ivadapt.pipeline.transcript import Place

_SHARD_UTTERANCES = 25


class Item(NamedTuple):
    """An utterance to recognise. `given` replaces the parameters that would be estimated."""

    key: str
    source: AudioSource
    given: tuple[Floats, ...] | None = None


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


@dataclass
class _Job:
    """Each worker has its own copy, so `cold` tells whether that worker has yet to warm up."""

    pipeline: Pipeline
    systems: Sequence[System]
    params_of: frozenset[str]
    cold: bool


def warm_up(pipeline: Pipeline, systems: Sequence[System], items: Sequence[Item]) -> None:
    """Compile or load the kernels, so that this is not charged to the first system timed."""
    pipeline.recognize(pipeline.frames([item.source for item in items[:1]]), systems)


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
    assert pipeline.front_end
    together = pipeline.front_end.pipeline.cmvn == "speaker" or any(
        system.unit in ("speaker", "side") for system in systems
    )
    groups = batch.by_speaker() if together else [[item] for item in batch.items]
    shards = split(groups, max(1, _SHARD_UTTERANCES * len(groups) // max(len(batch.items), 1)))
    waiting: dict[str, Result] = {}
    position = 0
    job = _Job(pipeline, systems, params_of, cold=warm)
    for results in workers.map(_recognize, job, shards, "recognising"):
        waiting |= {result.key: result for result in results}
        while position < len(batch.items) and batch.items[position].key in waiting:
            yield waiting.pop(batch.items[position].key)
            position += 1


def _recognize(job: _Job, groups: list[list[Item]]) -> list[Result]:
    if job.cold:
        warm_up(job.pipeline, job.systems, groups[0])
        job.cold = False
    results = []
    for items in groups:
        inputs = job.pipeline.frames([item.source for item in items])
        for item, one in zip(items, inputs, strict=True):
            one.given = item.given
        by_system = job.pipeline.recognize(inputs, job.systems)
        for system, outcomes in zip(job.systems, by_system, strict=True):
            for outcome in outcomes if system.name not in job.params_of else ():
                outcome.params = ()
        for item, one, *outcomes in zip(items, inputs, *by_system, strict=True):
            results.append(Result(item.key, one.audio_seconds, outcomes))
    return results
