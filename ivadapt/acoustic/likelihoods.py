"""Log-likelihoods of frames: all pdfs at once through BLAS, or chosen pairs one by one.

exp and log are single-precision polynomials here, which the compiler can vectorise. The library
functions are calls, and would take longer than the matrix product before them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numba import types
from numba.extending import intrinsic

from ivadapt.acoustic.gmm import GmmSet, packed_width
from ivadapt.arrays import Floats, Ints
from ivadapt.jit import inner_vector_kernel, vector_kernel
from ivadapt.parallel.threads import warm_up_blas

f32 = np.float32
# A block of products this size stays in the second-level cache until it has been summed.
_BLOCK_FRAMES = 256
_BLOCK_GAUSSIANS = 384
_LANES = 32


@intrinsic
def _float_from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.float32))

    return types.float32(types.int32), generate


@intrinsic
def _bits_of_float(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.int32))

    return types.int32(types.float32), generate


@inner_vector_kernel
def exp_of_negative(x: Any) -> Any:
    """exp(x) for x <= 0, within 1e-5 relative; anything under -60 counts as -60."""
    power = (x if x > f32(-60) else f32(-60)) * f32(1.4426950408889634)
    whole = np.floor(power + f32(0.5))
    rest = (power - whole) * f32(0.6931471805599453)
    series = f32(1 / 24) + rest * f32(1 / 120)
    series = f32(1) + rest * (f32(1) + rest * (f32(0.5) + rest * (f32(1 / 6) + rest * series)))
    return series * _float_from_bits(np.int32((np.int32(whole) + 127) << 23))  # type: ignore


@inner_vector_kernel
def log_of_sum(x: Any) -> Any:
    """log(x) for x >= 1, within 1e-5."""
    bits = _bits_of_float(x)  # type: ignore
    exponent = np.int32((bits - 0x3F3504F3) >> 23)  # leaves a mantissa within sqrt(2) of 1
    mantissa = _float_from_bits(np.int32(bits - (exponent << 23)))
    ratio = (mantissa - f32(1)) / (mantissa + f32(1))
    square = ratio * ratio
    series = f32(2) + square * (f32(2 / 3) + square * f32(2 / 5))
    return ratio * series + f32(exponent) * f32(0.6931471805599453)


class Scores(Protocol):
    """What a search sees of an utterance: a log-likelihood for each frame and pdf."""

    @property
    def num_frames(self) -> int: ...

    def of_frames(self, start: int, stop: int) -> Floats:
        """float32 [stop - start, pdfs]."""

    def of_pairs(self, frames: Ints, pdfs: Ints) -> Floats:
        """float32, one value for each pair."""


@dataclass(frozen=True, eq=False)
class GmmScores:
    """Frames under mixtures. `log_jacobian` is that of a feature transform: one, or one a frame.

    If they are `paired`, a search gets one score for frames 0 and 1, one for 2 and 3, and so on:
    that of the mixture's best Gaussian. `of_pairs` is always exact.
    """

    gmm: GmmSet
    feats: Floats
    log_jacobian: float | Floats = 0.0
    paired: bool = False

    @property
    def num_frames(self) -> int:
        return len(self.feats)

    @cached_property
    def _jacobians(self) -> Floats:
        return np.broadcast_to(np.asarray(self.log_jacobian, np.float32), self.num_frames)

    def of_frames(self, start: int, stop: int) -> Floats:
        if self.paired:
            scores = self._of_twins(start, min(stop, self.num_frames))
        else:
            scores = log_likelihoods(self.gmm, self.feats[start:stop])
        if np.any(self.log_jacobian):
            scores += self._jacobians[start:stop, None]
        return scores

    def _of_twins(self, start: int, stop: int) -> Floats:
        """A log density is linear in an expanded frame, so a Gaussian's mean of two is exact."""
        rows = np.arange(start - start % 2, stop + stop % 2)
        expanded = expand(self.feats.take(rows, axis=0, mode="clip"))
        scores = _of_expanded(self.gmm, (expanded[::2] + expanded[1::2]) / 2, best_only=True)
        return scores.take(np.arange(start, stop) // 2 - start // 2, axis=0)

    def of_pairs(self, frames: Ints, pdfs: Ints) -> Floats:
        frames, pdfs = checked_pairs(self.gmm, self.feats, frames, pdfs)
        gmm, shares = self.gmm, room_for_shares(self.gmm)
        scores = np.empty(len(frames), np.float32)
        _pair_scores(gmm.packed, gmm.offsets, expand(self.feats), frames, pdfs, shares, scores)
        return np.asarray(scores + self._jacobians[frames])


def expand(feats: Floats) -> Floats:
    """Each frame as [x, x squared, 1], to meet the rows of `GmmSet.packed`."""
    count, dim = feats.shape
    expanded = np.zeros((count, packed_width(dim)), np.float32)
    expanded[:, :dim] = feats
    np.square(feats, out=expanded[:, dim : 2 * dim])
    expanded[:, 2 * dim] = 1
    return expanded


def room_for_shares(gmm: GmmSet) -> Floats:
    """The `shares` of `score_mixture`. Made here, since np.diff takes numba seconds to compile."""
    return np.empty(np.diff(gmm.offsets).max(), np.float32)


def checked_pairs(gmm: GmmSet, feats: Floats, frames: Ints, pdfs: Ints) -> tuple[Ints, Ints]:
    """The pairs as int32, known to be safe for a kernel."""
    if feats.shape[1] != gmm.dim or len(frames) != len(pdfs):
        raise ValueError("frames, pdfs and mixtures disagree in size")
    for values, limit in ((frames, len(feats)), (pdfs, gmm.num_pdfs)):
        if len(values) and not 0 <= values.min() <= values.max() < limit:
            raise ValueError("a frame or pdf is out of range")
    return np.ascontiguousarray(frames, np.int32), np.ascontiguousarray(pdfs, np.int32)


def log_likelihoods(gmm: GmmSet, feats: Floats) -> Floats:
    """float32 [frames, pdfs]."""
    return _of_expanded(gmm, expand(feats))


def _of_expanded(gmm: GmmSet, expanded: Floats, best_only: bool = False) -> Floats:
    scores = np.empty((len(expanded), gmm.num_pdfs), np.float32)
    if not len(expanded):
        return scores
    warm_up_blas()
    firsts = np.unique(gmm.pdf_of[::_BLOCK_GAUSSIANS]).tolist()
    pdf_blocks = list(zip(firsts, [*firsts[1:], gmm.num_pdfs], strict=True))
    tallest = int(np.diff(gmm.offsets[[*firsts, gmm.num_pdfs]]).max())
    num_blocks = -(-len(expanded) // _BLOCK_FRAMES)
    width = -(-len(expanded) // (num_blocks * _LANES)) * _LANES
    products = np.empty((tallest, width), np.float32)
    peak, total = np.empty((2, width), np.float32)
    by_pdf = np.empty((gmm.num_pdfs, width), np.float32)
    used = 2 * gmm.dim + 1  # BLAS has no use for the padding
    columns = np.zeros((used, width), np.float32)
    for start in range(0, len(expanded), width):
        block = expanded[start : start + width, :used]
        columns[:, : len(block)] = block.T
        for first, end in pdf_blocks:
            rows = gmm.packed[gmm.offsets[first] : gmm.offsets[end], :used]
            np.matmul(rows, columns, out=products[: len(rows)])
            offsets = gmm.offsets[first : end + 1]
            _log_sum_exp(products, offsets, by_pdf[first:end], peak, total, best_only)
        scores[start : start + width] = by_pdf[:, : len(block)].T
    return scores


@vector_kernel
def _log_sum_exp(
    products: Floats, offsets: Ints, sums: Floats, peak: Floats, total: Floats, best_only: bool
) -> None:
    """sums[pdf, t] = log sum over the pdf's g of exp products[g, t], or else their maximum.

    Frames run along the rows of [Gaussians, T] and [pdfs, T], so inner loops are vector loops.
    `peak` and `total` [T] are working space.
    """
    width = products.shape[1]
    for pdf in range(len(sums)):
        first, end = offsets[pdf] - offsets[0], offsets[pdf + 1] - offsets[0]
        for t in range(width):
            peak[t] = products[first, t]
            total[t] = best_only
        for g in range(first + 1, end):
            row = products[g]
            for t in range(width):
                peak[t] = row[t] if row[t] > peak[t] else peak[t]
        for g in range(first, first if best_only else end):
            row = products[g]
            for t in range(width):
                total[t] += exp_of_negative(row[t] - peak[t])
        out = sums[pdf]
        for t in range(width):
            out[t] = peak[t] + log_of_sum(total[t])


@inner_vector_kernel
def score_mixture(
    packed: Floats, first: Any, end: Any, expanded: Floats, frame: Any, shares: Floats
) -> Any:
    """log sum over g from `first` to `end` of exp(packed[g] . expanded[frame]).

    packed is [G, W] and expanded [T, W]. The posteriors of those g go to `shares`.
    """
    count = end - first
    peak = np.float32(-3e38)
    t = np.uint64(frame)
    for i in range(count):
        g = np.uint64(first + i)
        product = np.float32(0)
        for d in range(packed.shape[1]):
            product += packed[g, d] * expanded[t, d]
        shares[i] = product
        peak = product if product > peak else peak
    total = np.float32(0)
    for i in range(count):
        shares[i] = exp_of_negative(shares[i] - peak)
        total += shares[i]
    for i in range(count):
        shares[i] /= total
    return peak + log_of_sum(total)


@vector_kernel
def _pair_scores(
    packed: Floats,
    offsets: Ints,
    expanded: Floats,
    frames: Ints,
    pdfs: Ints,
    shares: Floats,
    scores: Floats,
) -> None:
    """scores[i] = the `score_mixture` of pdfs[i] at frames[i]; all three are [N]."""
    for i in range(len(frames)):
        first, end = offsets[pdfs[i]], offsets[pdfs[i] + 1]
        scores[i] = score_mixture(packed, first, end, expanded, frames[i], shares)
