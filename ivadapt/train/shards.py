"""The training set on disk, in shards that workers read and write for themselves."""

import dataclasses
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ivadapt.acoustic.model import LARGEST_FEATURE, AcousticModel
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.cmvn import cmvn_stats
from ivadapt.features.front_end import FrontEnd
from ivadapt.graph.lang import Lang
from ivadapt.io.files.outputs import writing
from ivadapt.io.kaldi.fst import Fst
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import Entry, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

_MAX_SHARD_SIZE = 400
_MIN_SHARDS = 8
_FST_ARRAYS = [field.name for field in dataclasses.fields(Fst) if field.name != "start"]

UNALIGNED = 0
# A multiple of the lengths in which matrix products are summed, ours and BLAS's, so that going
# by blocks leaves their rounding as it is.
BLOCK_FRAMES = 16 * 768


class TrainingUtterance(NamedTuple):
    """Where a training utterance's parts are."""

    feats: Entry
    words: Sequence[str]
    speaker: str | None = None
    alignment: Entry | None = None


@dataclass(frozen=True)
class Shard:
    """A folder of named arrays, each the concatenation of one array an utterance."""

    folder: Path

    def save(self, name: str, parts: Sequence[Any]) -> None:
        self._save(f"{name}.ends", [np.cumsum([len(part) for part in parts])])
        self._save(name, [np.asarray(part) for part in parts])

    def whole(self, name: str) -> Any:
        return np.asarray(np.load(self.folder / f"{name}.npy", mmap_mode="c"))

    def parts(self, name: str) -> list[Any]:
        whole, ends = self.whole(name), np.load(self.folder / f"{name}.ends.npy").tolist()
        return [whole[start:end] for start, end in pairwise([0, *ends])]

    def aligned(self, model: AcousticModel, name: str) -> tuple[list[Ints], list[Any]]:
        """The source alignments that exist, and those utterances' parts of the array `name`."""
        whole = self.whole("source")
        model.check_transition_ids(whole, "the source experiment's ali.ark", lowest=UNALIGNED)
        pairs = zip(self.parts("source"), self.parts(name), strict=True)
        kept = [pair for pair in pairs if pair[0][0] != UNALIGNED]
        return [alignment for alignment, _ in kept], [part for _, part in kept]

    def discard(self, name: str) -> None:
        for suffix in (".npy", ".ends.npy"):
            (self.folder / f"{name}{suffix}").unlink(missing_ok=True)

    @property
    def keys(self) -> list[str]:
        return list(self.whole("keys").tolist())

    def save_graphs(self, graphs: Sequence[Fst]) -> None:
        self.save("graph.start", [[graph.start] for graph in graphs])
        for name in _FST_ARRAYS:
            self.save(f"graph.{name}", [getattr(graph, name) for graph in graphs])

    def graphs(self) -> Iterator[Fst]:
        columns = [self.parts(f"graph.{name}") for name in _FST_ARRAYS]
        return map(Fst, self.whole("graph.start").tolist(), *columns)

    def _save(self, name: str, parts: Sequence[Any]) -> None:
        """As `np.save` of the joined parts, which would hold them twice and hide a full disk."""
        dtype = np.result_type(*{part.dtype for part in parts})
        shape = (sum(map(len, parts)), *parts[0].shape[1:])
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        path, unfinished = self.folder / f"{name}.npy", self.folder / f"{name}.{os.getpid()}.npy"
        try:
            with writing(path):
                with unfinished.open("wb") as stream:
                    np.lib.format.write_array_header_1_0(stream, header)
                    stream.writelines(part.astype(dtype, copy=False).tobytes() for part in parts)
                unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


@dataclass(frozen=True)
class TrainingSet:
    """Shards that hold `keys`, `words`, normalised `raw` features and any given `source` alignment.

    `digest` changes if any of these does.
    """

    shards: list[Shard]
    num_frames: int
    digest: str


class _Staging(NamedTuple):
    lang: Lang
    front_end: FrontEnd
    speaker_stats: Mapping[str | None, Floats]
    source: str


def stage(
    utterances: Sequence[TrainingUtterance],
    lang: Lang,
    front_end: FrontEnd,
    folder: Path,
    workers: Workers,
    tally: Tally,
    source: str,
) -> TrainingSet:
    """Check and normalise the utterances of the table `source`, and store them under `folder`."""
    groups = split(utterances, min(_MAX_SHARD_SIZE, len(utterances) // _MIN_SHARDS + 1))
    shared = _Staging(lang, front_end, {}, source)
    if front_end.pipeline.cmvn == "speaker" and groups:
        shared = shared._replace(speaker_stats=workers.reduce(_speaker_stats, shared, groups))
    jobs = [(Shard(folder.absolute() / str(number)), group) for number, group in enumerate(groups)]
    shards, num_frames, digest = [], 0, hashlib.sha256()
    results = workers.map_tallied(_stage_shard, shared, jobs, tally, "reading features")
    for (shard, _), (frames, shard_digest) in zip(jobs, results, strict=True):
        shards += [shard] if frames else []
        num_frames += frames
        digest.update(shard_digest)
    tally.finish(source)
    return TrainingSet(shards, num_frames, digest.hexdigest())


def _read_raw(shared: _Staging, utterance: TrainingUtterance) -> Floats:
    raw = read_entry(utterance.feats, MATRIX)
    if raw.size == 0:
        raise UtteranceError("it is shorter than one frame")
    if raw.ndim != 2 or raw.shape[1] != shared.front_end.features.dim:
        raise IvadaptError(
            f"{shared.source}: {utterance.feats.key} has {raw.shape[-1]} dimensions, but the front "
            f"end gives {shared.front_end.features.dim}; give the features that compute-feats wrote"
        )
    if not np.abs(raw).max() < LARGEST_FEATURE:
        raise UtteranceError("its features are not finite, or absurdly large; compute them again")
    return raw


def _speaker_stats(
    shared: _Staging, utterances: list[TrainingUtterance]
) -> dict[str | None, Floats]:
    pooled: dict[str | None, Floats] = {}
    for utterance in utterances:
        with Tally().attempt(utterance.feats.key):  # staging names the losses
            stats = cmvn_stats(_read_raw(shared, utterance))
            pooled[utterance.speaker] = stats + pooled.get(utterance.speaker, 0.0)
    return pooled


def _read_alignment(utterance: TrainingUtterance, num_frames: int) -> Ints:
    if utterance.alignment is None:
        return np.full(num_frames, UNALIGNED, np.int32)
    alignment = read_entry(utterance.alignment, INT_VECTOR)
    if len(alignment) != num_frames:
        raise UtteranceError(
            f"it has {num_frames} frames, but its alignment has {len(alignment)}; align it again"
        )
    return alignment


def _stage_shard(
    shared: _Staging, job: tuple[Shard, list[TrainingUtterance]], tally: Tally
) -> tuple[int, bytes]:
    (shard, utterances), rows = job, []
    for utterance in utterances:
        with tally.attempt(utterance.feats.key):
            raw = _read_raw(shared, utterance)
            raw = shared.front_end.normalize(raw, shared.speaker_stats.get(utterance.speaker))
            words = shared.lang.word_ids(list(utterance.words))
            alignment = _read_alignment(utterance, len(raw))
            rows.append(([utterance.feats.key], words, np.asarray(raw, np.float32), alignment))
    if not rows:
        return 0, b""
    shard.folder.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    for name, parts in zip(
        ("keys", "words", "raw", "source"), zip(*rows, strict=True), strict=True
    ):
        shard.save(name, parts)
        digest.update(shard.whole(name).view(np.uint8))
    return len(shard.whole("raw")), digest.digest()


def frame_blocks(num_frames: int) -> list[slice]:
    """Consecutive blocks. A short remainder joins the last one."""
    starts = range(0, max(num_frames - BLOCK_FRAMES // 8, 1), BLOCK_FRAMES)
    return [slice(start, end) for start, end in pairwise([*starts, num_frames])]


def joined_blocks(matrices: Iterable[Floats], num_frames: int) -> Iterator[tuple[slice, Floats]]:
    """The `frame_blocks` of matrices laid end to end, which are taken only as they are needed."""
    remaining, held, end = iter(matrices), [], 0
    for block in frame_blocks(num_frames):
        while end < block.stop:
            held.append(next(remaining))
            end += len(held[-1])
        frames, rest = np.split(np.concatenate(held), [block.stop - block.start])
        held = [rest.copy()]
        yield block, frames
