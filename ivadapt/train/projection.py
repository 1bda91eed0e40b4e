"""The projection with which a training stage begins.

Cepstra are spliced and then reduced. An encoder's frames are too wide for that, so they are reduced
first; the two steps still make one matrix.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.encoder.options import EncoderOptions
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.transforms import apply_transform, splice
from ivadapt.train.experiment import Experiment
from ivadapt.train.lda import LdaStats, estimate_lda, estimate_pca
from ivadapt.train.options import TriOptions
from ivadapt.train.shards import Shard

FLAT_START_DIM = 40
# Wide frames are costly to square, and neighbours are alike, so a larger corpus is sampled.
_PCA_FRAMES, _WIDE_LDA_FRAMES = 20_000, 100_000


class _Sampling(NamedTuple):
    """Every `stride`th frame, after any `reduction` and then splicing."""

    model: AcousticModel
    context: int = 0
    reduction: Floats | None = None
    stride: int = 1


def for_flat_start(front_end: FrontEnd, experiment: Experiment) -> FrontEnd:
    """An encoder's energy, by which speech is first found, and its principal components.

    A front end that has a transform already keeps it.
    """
    if front_end.transform is not None or not isinstance(front_end.features, EncoderOptions):
        return front_end
    stride = max(experiment.data.num_frames // _PCA_FRAMES, 1)
    stats = experiment.workers.reduce(_pca_stats, stride, experiment.data.shards, "PCA")
    return _projected(front_end, 0, block_diag(1.0, estimate_pca(stats, FLAT_START_DIM)))


def with_lda(
    front_end: FrontEnd, old: AcousticModel, experiment: Experiment, options: TriOptions
) -> FrontEnd:
    """LDA of spliced frames, whose classes are the states of the `old` model's alignments."""
    context, dim = options.splice_context, options.lda_dim
    span = 2 * context + 1
    if dim > span * front_end.features.dim:
        raise IvadaptError(
            f"--lda-dim {dim} exceeds the {span * front_end.features.dim} spliced values"
        )
    if not isinstance(front_end.features, EncoderOptions):
        stats = _accumulate(_Sampling(old, context), experiment)
        return _projected(front_end, context, estimate_lda(stats, dim))
    stride = max(experiment.data.num_frames // _WIDE_LDA_FRAMES, 1)
    stats = _accumulate(_Sampling(old, stride=stride), experiment)
    reduction = estimate_lda(stats, dim, options.lda_shrinkage)
    stats = _accumulate(_Sampling(old, context, reduction), experiment)
    return _projected(
        front_end, context, estimate_lda(stats, dim) @ block_diag(*[reduction] * span)
    )


def _projected(front_end: FrontEnd, context: int, transform: Floats) -> FrontEnd:
    pipeline = replace(front_end.pipeline, left_context=context, right_context=context)
    if not pipeline.splices:
        pipeline = replace(pipeline, delta_order=0)
    return FrontEnd(front_end.features, pipeline, transform.astype(np.float32))


def _accumulate(job: _Sampling, experiment: Experiment) -> LdaStats:
    stats = experiment.workers.reduce(_lda_stats, job, experiment.data.shards, "LDA")
    if stats is None:
        raise IvadaptError(
            f"the alignments beside {job.model.name} cover none of these utterances; "
            "align them first"
        )
    return stats


def _lda_stats(job: _Sampling, shard: Shard) -> LdaStats | None:
    alignments, raws = shard.aligned(job.model, "raw")
    if not alignments:
        return None

    def sampled(raw: Floats) -> Floats:
        frames = raw if job.reduction is None else apply_transform(raw, job.reduction)
        return (splice(frames, job.context, job.context) if job.context else frames)[:: job.stride]

    pdfs = job.model.transitions.pdfs[np.concatenate([ids[:: job.stride] for ids in alignments])]
    dim = sampled(raws[0]).shape[1]
    return LdaStats.of(map(sampled, raws), pdfs, job.model.gmm.num_pdfs, dim)


def _pca_stats(stride: int, shard: Shard) -> LdaStats:
    frames = shard.whole("raw")[::stride, 1:]
    return LdaStats.of([frames], np.zeros(len(frames), np.int32), 1, frames.shape[1])
