"""The raw features of a corpus and of its distorted copies, computed once for all of `train`.

An encoder's frames are stored as their leading principal components, which cuts the disk and the
time of every later step. The reduction is linear, so it becomes part of the model's one matrix.
"""

import logging
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ivadapt.arrays import Floats
from ivadapt.corpora import corpus
from ivadapt.features.distortion.calls import ORIGINALS, split_into_calls
from ivadapt.features.distortion.options import DistortionOptions
from ivadapt.features.encoder.options import EncoderOptions
from ivadapt.features.encoder.stored import checksum, write_encoder
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import FeatureOptions, PerturbOptions, PipelineOptions
from ivadapt.features.perturb import FEATURES, PLACEMENTS, perturb_data
from ivadapt.features.transforms import apply_transform
from ivadapt.io.audio.sources import AudioSource
from ivadapt.io.data.directory import DataDir
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.objects import read_matrix, write_matrix
from ivadapt.io.kaldi.tables import TableWriter, index_table, read_table
from ivadapt.io.text import read_keyed, write_keyed
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.passes import Utterance
from ivadapt.train.projection import FLAT_START_DIM

log = logging.getLogger(__name__)

Transcripts = Mapping[str, Sequence[str]]

REDUCED_DIM = 384
_PCA_FRAMES = 12_000
_PART_SECONDS = 600  # an interrupted run loses one part, and the wide frames of one are on disk
_REDUCTION, _SCRIPT = "reduction.mat", "feats.scp"


@dataclass(frozen=True)
class CopyPlan:
    """`joined_share` is as for `perturb_data`."""

    perturb: PerturbOptions
    distortion: DistortionOptions
    joined_share: float


class StoredUtterance(NamedTuple):
    """A recording or a copy of one. A simulated call is a `speaker` of its own.

    `location` is that of its frames. A copy that is only warped has no `source` or `placement`.
    """

    original: str
    speaker: str
    location: str
    source: AudioSource | None
    placement: str | None


@dataclass(frozen=True, eq=False)
class FeatureStore:
    """`features` is the front end for audio, and `stored_features` describes the stored frames."""

    features: FeatureOptions
    stored_features: FeatureOptions
    reduction: Floats | None
    utterances: Mapping[str, StoredUtterance]

    def for_audio(self, trained: FrontEnd) -> FrontEnd:
        """The front end that gives for audio what `trained` gives for the stored frames."""
        if self.reduction is None:
            return replace(trained, features=self.features)
        transform = linalg.block_diag(*[self.reduction] * trained.pipeline.expansion)
        transform = transform if trained.transform is None else trained.transform @ transform
        return FrontEnd(self.features, trained.pipeline, transform.astype(np.float32))

    def for_flat_start(self, pipeline: PipelineOptions) -> FrontEnd:
        """Reduced frames begin with their main components, so these need not be found again."""
        if self.reduction is None:
            return FrontEnd(self.stored_features, pipeline)
        leading = np.eye(1 + FLAT_START_DIM, len(self.reduction), dtype=np.float32)
        plain = replace(pipeline, delta_order=0, left_context=0, right_context=0)
        return FrontEnd(self.stored_features, plain, leading)

    def with_copies(self, originals: Collection[str], most: int | None = None) -> list[str]:
        """The keys of these recordings, and of all their copies or the first `most` of each."""
        families: dict[str, list[str]] = {key: [] for key in originals}
        for key, stored in self.utterances.items():
            if key != stored.original and stored.original in families:
                families[stored.original].append(key)
        wanted = {*families, *(key for copies in families.values() for key in copies[:most])}
        return [key for key in self.utterances if key in wanted]

    def located(self, utterances: Iterable[corpus.Utterance]) -> list[tuple[corpus.Utterance, str]]:
        """Those of the recordings that have frames, each with the location of these."""
        return [
            (u, self.utterances[u.key].location) for u in utterances if u.key in self.utterances
        ]

    def write_subset(self, keys: Iterable[str], texts: Transcripts, folder: Path) -> str:
        """Write what the trainers read of a data directory, and return the frames' specifier.

        `texts` has the words of the originals.
        """
        chosen = [(key, self.utterances[key]) for key in keys if key in self.utterances]
        folder.mkdir(parents=True, exist_ok=True)
        write_keyed(folder / "text", {key: texts[stored.original] for key, stored in chosen})
        write_keyed(folder / "utt2spk", {key: stored.speaker for key, stored in chosen})
        write_keyed(folder / ORIGINALS, {key: stored.original for key, stored in chosen})
        write_keyed(folder / PLACEMENTS, {key: s.placement for key, s in chosen if s.placement})
        write_keyed(folder / _SCRIPT, {key: stored.location for key, stored in chosen})
        return f"scp:{folder / _SCRIPT}"


def read_utterance(front_end: FrontEnd, location: str) -> Utterance:
    """Stored frames, made ready for the model that was trained with `front_end`."""
    raw = read_matrix(location)
    feats = front_end.project(front_end.normalize(raw)) if len(raw) else None
    return Utterance(feats, seconds=len(raw) * front_end.features.frame_seconds)


def store_features(
    data: DataDir,
    seconds: float,
    features: FeatureOptions,
    plan: CopyPlan,
    folder: Path,
    workers: Workers,
) -> FeatureStore:
    """Compute the features of `data`, which lasts `seconds`. Parts that `folder` has are kept."""
    calls = split_into_calls(data, plan.distortion.call_size, plan.perturb.seed)
    count = min(math.ceil(seconds / _PART_SECONDS), len(calls))
    parts = [folder / str(number) for number in range(count)]
    max_hours = plan.perturb.max_hours and plan.perturb.max_hours / count
    for number, part in enumerate(parts):
        if (part / _SCRIPT).is_file():
            continue
        log.info("computing features: part %d of %d", number + 1, count)
        keys = [key for call in calls[number::count] for key, _ in call.utterances]
        data.subset(keys).write(part / "originals")
        perturb = replace(plan.perturb, max_hours=max_hours, seed=plan.perturb.seed + number)
        front_end = FrontEnd(features, PipelineOptions())
        perturb_data(
            *(part / "originals", front_end, part / "copies", perturb, plan.distortion, workers),
            joined_share=plan.joined_share,
        )
        _keep_frames(part, features, folder / _REDUCTION)
    reduction = read_matrix(folder / _REDUCTION) if (folder / _REDUCTION).is_file() else None
    sources = data.sources()
    stored = {key: utterance for part in parts for key, utterance in _read_part(part, sources)}
    return FeatureStore(features, _describing(features, reduction, folder), reduction, stored)


def _describing(features: FeatureOptions, reduction: Floats | None, folder: Path) -> FeatureOptions:
    """An encoder is given an empty file, since each stage would otherwise copy its weights."""
    if not isinstance(features, EncoderOptions):
        return features
    write_encoder(b"", folder)
    width = features.width if reduction is None else len(reduction) - 1
    return replace(features, width=width, sha256=checksum(b""), folder=str(folder))


def _keep_frames(part: Path, features: FeatureOptions, reduction_file: Path) -> None:
    wide = part / "copies" / FEATURES
    reduction = None
    if isinstance(features, EncoderOptions) and features.width > REDUCED_DIM:
        if not reduction_file.is_file():
            write_matrix(reduction_file, _principal_components(f"ark:{wide}"))
        reduction = read_matrix(reduction_file)
    with TableWriter(f"ark:{part / FEATURES}", MATRIX) as writer:
        for key, raw in read_table(f"ark:{wide}", MATRIX):
            writer.write(key, raw if reduction is None else apply_transform(raw, reduction))
    with index_table(f"ark:{part / FEATURES}", MATRIX) as entries:
        write_keyed(part / _SCRIPT, {e.key: f"{e.location}:{e.offset}" for e in entries})
    wide.unlink()


def _principal_components(rspec: str) -> Floats:
    """[1 + REDUCED_DIM, 1 + width] with orthonormal rows; the first keeps the energy."""
    stride = sum(len(raw) for _, raw in read_table(rspec, MATRIX)) // _PCA_FRAMES + 1
    frames = np.concatenate(
        [raw[::stride, 1:].copy() for _, raw in read_table(rspec, MATRIX) if len(raw)]
    )
    frames -= frames.mean(axis=0)
    directions = linalg.eigh(frames.T @ frames, driver="evd")[1][:, : -REDUCED_DIM - 1 : -1]
    return np.asarray(linalg.block_diag(1.0, directions.T), np.float32)


def _read_part(
    part: Path, sources: Mapping[str, AudioSource]
) -> Iterator[tuple[str, StoredUtterance]]:
    copies = part / "copies"
    originals, speakers = read_keyed(copies / ORIGINALS), read_keyed(copies / "utt2spk")
    placements, audio = {}, {}
    if (copies / PLACEMENTS).is_file():
        placements, audio = read_keyed(copies / PLACEMENTS), read_keyed(copies / "wav.scp")
    for key, location in read_keyed(part / _SCRIPT).items():
        source = AudioSource(audio[key]) if key in placements else sources.get(key)
        speaker = speakers[key] if key in sources else f"{part.name}.{speakers[key]}"
        yield key, StoredUtterance(originals[key], speaker, location, source, placements.get(key))
