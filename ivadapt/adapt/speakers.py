"""The training speakers: their statistics, their MAP-adapted models, and eigenvoices."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.map import map_shifts
from ivadapt.adapt.options import SpeakerModelOptions
from ivadapt.adapt.smoothing import Smoother
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle, write_bundle
from ivadapt.jit import vector_kernel
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

# A speaker's frames are held only this many utterances at a time.
_POOLED_UTTERANCES = 100
KIND = "speaker-models"
VERSION = 2  # version 1 has no pdf-shifts

_BLOCK_VALUES = 1 << 22
_SMALLEST_VARIANCE_SHARE = 1e-6


@dataclass
class Speakers:
    """Yields each speaker's name and statistics, and may be iterated more than once.

    The first sweep accounts for every utterance.
    """

    reader: EvidenceReader
    shards: list[list[Unit]]
    workers: Workers
    tally: Tally | None

    def __iter__(self) -> Iterator[tuple[str, SparseStats]]:
        tally, self.tally, found = self.tally, None, False
        sweep = _shard_stats, self.reader, self.shards
        for stats in self.workers.map_tallied(*sweep, tally or Tally(), "speakers"):
            found |= bool(stats)
            yield from stats.items()
        if tally is not None:
            tally.finish(self.reader.feats_rspec)
        if not found:
            raise IvadaptError(
                f"{self.reader.states_rspec}: no speaker has a frame that is not silence; "
                "check --silence-phones"
            )


@contextmanager
def open_speakers(tables: EvidenceTables, workers: Workers) -> Iterator[Speakers]:
    if tables.spk2utt is None:
        raise IvadaptError("these models are learnt speaker by speaker; give --spk2utt")
    tally = Tally()
    with tables.open(tally) as (reader, shards):
        yield Speakers(reader, shards, workers, tally)


def _shard_stats(reader: EvidenceReader, units: list[Unit], tally: Tally) -> dict[str, SparseStats]:
    found, gmm = {}, reader.builder.model.gmm
    for unit in units:
        total: list[SparseStats] = []
        for entries in split(unit.entries, _POOLED_UTTERANCES):
            evidence = reader.read(Unit(unit.key, entries), tally)
            if evidence and evidence.count:
                part = SparseStats.of(evidence, gmm)
                total = [SparseStats.total([*total, part]) if total else part]
        if total:
            found[unit.key] = total[0]
    return found


@dataclass(frozen=True, eq=False)
class SpeakerModels:
    """Speaker `s` owns the entries `offsets[s]` to `offsets[s + 1]`. Each is the index of a
    Gaussian that the speaker visited, ascending, and the shift [D] of its mean. The other
    Gaussians move with their pdf, by `pdf_shifts` [S, P, D], if the models were smoothed.
    """

    offsets: Ints
    gaussians: Ints
    shifts: Floats
    pdf_shifts: Floats | None
    pdf_of: Ints

    @classmethod
    def from_bundle(cls, bundle: Bundle, gmm: GmmSet) -> "SpeakerModels":
        offsets = bundle.array("offsets", (None,)).astype(np.int64)
        gaussians = bundle.array("gaussians", (None,)).astype(np.int64)
        shifts = bundle.array("shifts", (len(gaussians), gmm.dim)).astype("f4", copy=False)
        covered = len(offsets) > 1 and offsets[0] == 0 and offsets[-1] == len(gaussians)
        known = ((gaussians >= 0) & (gaussians < gmm.num_gaussians)).all()
        if not (covered and known and (np.diff(offsets) > 0).all()):
            raise IvadaptError(
                f"{bundle.name}: its indices are damaged; make it again with build-speaker-models"
            )
        shape = len(offsets) - 1, gmm.num_pdfs, gmm.dim
        pdf_shifts = bundle.array("pdf-shifts", shape) if "pdf-shifts" in bundle else None
        return cls(offsets, gaussians, shifts, pdf_shifts, gmm.pdf_of)

    def to_arrays(self) -> dict[str, Floats | Ints]:
        arrays: dict[str, Floats | Ints] = {"offsets": self.offsets, "gaussians": self.gaussians}
        arrays["shifts"] = self.shifts
        if self.pdf_shifts is not None:
            arrays["pdf-shifts"] = self.pdf_shifts
        return arrays

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def of_speaker(self, speaker: int) -> tuple[Ints, Floats]:
        entries = slice(self.offsets[speaker], self.offsets[speaker + 1])
        return self.gaussians[entries], self.shifts[entries]

    def shifts_at(self, speakers: Sequence[int], rows: Ints) -> Floats:
        """The shifts of these speakers' means at the Gaussians `rows`, [speakers, rows, D]."""
        dense = np.zeros((len(speakers), len(rows), self.shifts.shape[1]), np.float32)
        for own, speaker in zip(dense, speakers, strict=True):
            if self.pdf_shifts is not None:
                own[:] = self.pdf_shifts[speaker].take(self.pdf_of[rows], axis=0)
            gaussians, shifts = self.of_speaker(speaker)
            places = np.searchsorted(gaussians, rows).clip(max=len(gaussians) - 1)
            found = np.flatnonzero(gaussians[places] == rows)
            own[found] = shifts.take(places[found], axis=0)
        return dense

    def gains(self, stats: SparseStats, gmm: GmmSet) -> Floats:
        """What each speaker's model gains in the auxiliary function."""
        precisions = gmm.precisions[stats.gaussians]
        slopes = (stats.sums * precisions).astype(np.float32)
        curvatures = (0.5 * stats.counts[:, None] * precisions).astype(np.float32)
        # Unsmoothed models have one row of zeros for every Gaussian that they lack.
        others, rows = self.pdf_shifts, self.pdf_of[stats.gaussians]
        if others is None:
            others, rows = np.zeros((len(self), 1, gmm.dim), np.float32), np.zeros_like(rows)
        gains, own = np.zeros(len(self)), (self.offsets, self.gaussians, self.shifts)
        others = others.astype(np.float32, copy=False)
        _add_gains(*own, others, stats.gaussians, rows, slopes, curvatures, gains)
        return gains


@vector_kernel
def _add_gains(
    offsets: Ints,
    gaussians: Ints,
    shifts: Floats,
    others: Floats,
    visited: Ints,
    rows: Ints,
    slopes: Floats,
    curvatures: Floats,
    gains: Floats,
) -> None:
    """gains[s] += v . (slopes[i] - curvatures[i] v), for each of the ascending `visited` [N].

    v [D] is speaker s's own shift of that Gaussian, or else others[s, rows[i]].
    """
    for speaker in range(len(gains)):
        entry, end = offsets[speaker], offsets[speaker + 1]
        for i in range(len(visited)):
            while entry < end and gaussians[entry] < visited[i]:
                entry += 1
            is_own = entry < end and gaussians[entry] == visited[i]
            shift, gain = shifts[entry] if is_own else others[speaker, rows[i]], np.float32(0)
            for d in range(len(shift)):
                gain += shift[d] * (slopes[i, d] - curvatures[i, d] * shift[d])
            gains[speaker] += gain


def build_speaker_models(
    tables: EvidenceTables, options: SpeakerModelOptions, output: str | Path, workers: Workers
) -> None:
    gmm, gaussians, shifts, of_pdfs = tables.model.gmm, [], [], []
    smoother = Smoother(tables.model) if options.smooth else None
    with open_speakers(tables, workers) as speakers:
        heard = np.zeros(gmm.num_pdfs, bool)
        for _, stats in speakers if smoother else ():
            heard[gmm.pdf_of[stats.gaussians]] = True
        for _, stats in speakers:
            prior = np.zeros_like(stats.sums)
            if smoother:
                everywhere = smoother.prior_shifts(stats, heard)
                of_pdfs.append(gmm.sum_by_pdf(gmm.weights[:, None] * everywhere).astype("f4"))
                prior = everywhere[stats.gaussians]
            rest = stats.sums - stats.counts[:, None] * prior
            gaussians.append(stats.gaussians)
            shifts.append((prior + map_shifts(stats.counts, rest, options.relevance)).astype("f4"))
    models = SpeakerModels(
        np.cumsum([0, *map(len, gaussians)]), np.concatenate(gaussians), np.concatenate(shifts),
        np.array(of_pdfs) if smoother else None, gmm.pdf_of,
    )  # fmt: skip
    voices = eigenvoices(models, gmm, options.num_eigenvoices)
    write_bundle(output, KIND, VERSION, gmm.fingerprint, {**models.to_arrays(), "voices": voices})


def eigenvoices(models: SpeakerModels, gmm: GmmSet, most: int) -> Floats:
    """[1 + E, G, D]: the speakers' mean shift, then the principal components around it.

    Distances are in the model's standard deviations. Each component is scaled so that the
    training speakers' weights have unit variance.
    """
    count, everyone = len(models), range(len(models))
    num_blocks = min(-(-count * gmm.means.size // _BLOCK_VALUES), gmm.num_gaussians)
    blocks = np.array_split(np.arange(gmm.num_gaussians), num_blocks)
    gram = np.zeros((count, count))
    for rows in blocks:
        scaled = models.shifts_at(everyone, rows) * np.sqrt(gmm.precisions[rows])
        centred = (scaled - scaled.mean(axis=0)).reshape(count, -1)
        gram += centred @ centred.T
    variances, axes = np.linalg.eigh(gram)
    kept = np.flatnonzero(variances > _SMALLEST_VARIANCE_SHARE * variances.sum())[::-1][:most]
    log.info(
        "%d eigenvoices hold %.1f%% of the variance among %d speakers",
        len(kept), 100 * variances[kept].sum() / (variances.sum() or 1), count,
    )  # fmt: skip
    mixing = np.vstack([np.full(count, 1 / count), axes[:, kept].T / np.sqrt(count)]).astype("f4")
    parts = [np.tensordot(mixing, models.shifts_at(everyone, rows), 1) for rows in blocks]
    return np.concatenate(parts, axis=1)
