"""CMVN statistics and the feature pipeline, over whole tables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.cmvn import cmvn_stats
from ivadapt.features.frontend import FrontEnd
from ivadapt.features.options import PipelineOptions
from ivadapt.features.pipeline import normalize, project
from ivadapt.io.kinds import MATRIX
from ivadapt.io.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.tally import Tally


@dataclass(frozen=True, eq=False)
class TableTransform:
    """A pipeline for stored features; `input_dim` is their dimension, where it is known."""

    pipeline: PipelineOptions
    transform: Floats | None = None
    input_dim: int | None = None

    @classmethod
    def of(cls, front_end: FrontEnd) -> "TableTransform":
        return cls(front_end.pipeline, front_end.transform, front_end.features.dim)


def write_cmvn_stats(rspec: str, wspec: str, utt2spk: Mapping[str, str] | None = None) -> None:
    """Write Kaldi's CMVN statistics for each utterance, or for each speaker of `utt2spk`."""
    tally = Tally()
    with index_table(rspec, MATRIX) as entries, TableWriter(wspec, MATRIX) as writer:
        usable = _read_usable(rspec, entries, tally, utt2spk)
        stats: Iterable[tuple[str, Floats]]
        if utt2spk is None:
            stats = ((key, cmvn_stats(feats)) for key, feats in usable if len(feats))
        else:
            stats = sorted(_speaker_stats(usable, utt2spk).items())
        for key, matrix in stats:
            writer.write(key, matrix)
        tally.finish(rspec)


def transform_features(
    rspec: str, wspec: str, steps: TableTransform, utt2spk: Mapping[str, str] | None = None
) -> None:
    """Write the table `rspec` as `transformed_features` gives it."""
    tally = Tally()
    with TableWriter(wspec, MATRIX) as writer:
        for key, feats in transformed_features(rspec, steps, utt2spk, tally):
            writer.write(key, feats)
        tally.finish(rspec)


def transformed_features(
    rspec: str, steps: TableTransform, utt2spk: Mapping[str, str] | None, tally: Tally
) -> Iterator[tuple[str, Floats]]:
    """Yield each usable utterance, normalised and projected, and count it in `tally`.

    CMVN by speaker takes a first pass over the table; without `utt2spk` it is by utterance.
    """
    speakers = utt2spk if steps.pipeline.cmvn == "speaker" else None
    with index_table(rspec, MATRIX) as entries:
        pooled = {}
        if speakers is not None:
            first_pass = _read_usable(rspec, entries, Tally(), speakers, steps.input_dim)
            pooled = _speaker_stats(first_pass, speakers)
        for key, raw in _read_usable(rspec, entries, tally, speakers, steps.input_dim):
            stats = None if speakers is None else pooled.get(speakers[key])
            try:
                feats = project(
                    normalize(raw, steps.pipeline, stats), steps.pipeline, steps.transform
                )
            except IvadaptError as error:
                raise IvadaptError(f"{rspec}: {key}: {error}") from error
            yield key, feats


def _speaker_stats(
    utterances: Iterable[tuple[str, Floats]], utt2spk: Mapping[str, str]
) -> dict[str, Floats]:
    pooled: dict[str, Floats] = {}
    for key, feats in utterances:
        if len(feats):
            pooled[utt2spk[key]] = cmvn_stats(feats) + pooled.get(utt2spk[key], 0.0)
    return pooled


def _read_usable(
    rspec: str,
    entries: Iterable[Entry],
    tally: Tally,
    utt2spk: Mapping[str, str] | None,
    dim: int | None = None,
) -> Iterator[tuple[str, Floats]]:
    """Yield the finite matrices that have a speaker, all of one dimension."""
    expected_by = "the front end takes"
    for entry in entries:
        with tally.attempt(entry.key):
            feats = read_entry(entry, MATRIX)
            if feats.ndim == 1:
                if len(feats):
                    raise IvadaptError(
                        f"{rspec}: {entry.key}: is a vector; give a table of features"
                    )
                feats = feats.reshape(0, 0)  # as text, an empty matrix looks like a vector
            if len(feats) and dim is None:
                dim, expected_by = feats.shape[1], f"{entry.key} has"
            if len(feats) and feats.shape[1] != dim:
                raise IvadaptError(
                    f"{rspec}: {entry.key}: has dimension {feats.shape[1]}, but {expected_by} "
                    f"{dim}; compute all features with the same settings"
                )
            if not np.isfinite(feats).all():
                raise UtteranceError("its features hold NaN or infinity")
            if utt2spk is not None and entry.key not in utt2spk:
                raise UtteranceError("no speaker is given for it")
            yield entry.key, feats
