"""Kaldi's `final.mdl`: transitions and Gaussian mixtures."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.kaldi.kinds import MATRIX, TWO_BYTE_MATRIX
from ivadapt.io.kaldi.objects import ObjectReader, create_object, open_object

LARGEST_FEATURE = 1e8  # its square, times a precision, still fits in single precision


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """A GMM-HMM model. `name` is what messages call it."""

    transitions: TransitionModel
    gmm: GmmSet
    name: str = "the model"

    @classmethod
    def read(cls, name: str | Path) -> "AcousticModel":
        with open_object(name) as reader:
            transitions = TransitionModel.read(reader)
            gmm = _read_mixtures(reader, transitions.num_pdfs)
        gmm.check(str(name))
        return cls(transitions, gmm, str(name))

    def write(self, name: str | Path, binary: bool = True, compress: bool = False) -> None:
        """`compress` rounds the matrices to 16 bits, in a form that Kaldi reads too."""
        gmm = self.gmm
        weights = gmm.weights.astype(np.float32)
        scaled_means = (gmm.means / gmm.variances).astype(np.float32)
        fields = {
            "<GCONSTS>": _gconsts(weights, scaled_means, gmm.precisions),
            "<WEIGHTS>": weights,
            "<MEANS_INVVARS>": scaled_means,
            "<INV_VARS>": gmm.precisions,
        }
        with create_object(name, binary=binary) as writer:
            self.transitions.write(writer)
            writer.token("<DIMENSION>")
            writer.int(gmm.dim)
            writer.token("<NUMPDFS>")
            writer.int(gmm.num_pdfs)
            for first, end in zip(gmm.offsets[:-1], gmm.offsets[1:], strict=True):
                writer.token("<DiagGMM>")
                writer.newline()
                for token, values in fields.items():
                    writer.token(token)
                    (TWO_BYTE_MATRIX if compress else MATRIX).format(writer, values[first:end])
                writer.token("</DiagGMM>")
                writer.newline()

    def check_feats(self, key: str, feats: Floats, source: str, dim: int | None = None) -> None:
        """Stop at features of another model; skip an utterance with damaged values.

        `dim` is given by a method that takes spectra in place of the model's own features.
        """
        if feats.size == 0:
            return
        if dim not in (None, self.gmm.dim):
            if feats.ndim != 2 or feats.shape[1] != dim:
                raise IvadaptError(
                    f"{source}: {key} has {feats.shape[-1]} dimensions, but this method takes "
                    f"spectra of {dim}; write them with `ivadapt compute-feats --spectra`"
                )
        elif feats.ndim != 2 or feats.shape[1] != self.gmm.dim:
            raise IvadaptError(
                f"{source}: {key} has {feats.shape[-1]} dimensions, but {self.name} takes "
                f"{self.gmm.dim}; apply the model's front end with `ivadapt transform-feats`"
            )
        if not np.abs(feats).max() < LARGEST_FEATURE:
            raise UtteranceError(
                f"its features in {source} are not finite, or absurdly large; compute them again"
            )

    def check_transition_ids(self, ids: Ints, source: str, lowest: int = 1) -> None:
        """Stop at an alignment, lattice or graph that belongs to another model."""
        if len(ids) and not (lowest <= ids.min() and ids.max() <= self.transitions.num_ids):
            raise IvadaptError(
                f"{source} holds transition-ids from {ids.min()} to {ids.max()}, but {self.name} "
                f"has 1 to {self.transitions.num_ids}; make it again with this model"
            )


def _read_mixtures(reader: ObjectReader, expected_pdfs: int) -> GmmSet:
    if reader.peek_token() != "<DIMENSION>":
        raise reader.error("this is not a GMM model; neural and SGMM models cannot be adapted")
    reader.expect("<DIMENSION>")
    dim = reader.int()
    reader.expect("<NUMPDFS>")
    num_pdfs = reader.int()
    if num_pdfs < max(expected_pdfs, 1) or dim < 1:
        raise reader.error(f"it has {num_pdfs} pdfs, but its transitions use {expected_pdfs}")
    mixtures = [_read_mixture(reader, dim) for _ in range(num_pdfs)]
    weights, scaled_means, precisions = (
        np.concatenate(parts, dtype=np.float64) for parts in zip(*mixtures, strict=True)
    )
    offsets = np.cumsum([0] + [len(mixture[0]) for mixture in mixtures])
    with np.errstate(all="ignore"):  # `GmmSet.check` reports what is not finite
        return GmmSet(offsets, weights, scaled_means / precisions, 1 / precisions)


def _read_mixture(reader: ObjectReader, dim: int) -> tuple[Floats, Floats, Floats]:
    if reader.token() not in ("<DiagGMM>", "<DiagGMMBegin>"):
        raise reader.error("expected <DiagGMM>")
    if reader.peek_token() == "<GCONSTS>":
        reader.token()
        reader.vector()
    reader.expect("<WEIGHTS>")
    weights = reader.vector()
    reader.expect("<MEANS_INVVARS>")
    scaled_means = reader.matrix()
    reader.expect("<INV_VARS>")
    precisions = reader.matrix()
    if reader.token() not in ("</DiagGMM>", "<DiagGMMEnd>"):
        raise reader.error("expected </DiagGMM>")
    if not scaled_means.shape == precisions.shape == (len(weights), dim):
        raise reader.error(f"a mixture's sizes disagree with its {len(weights)} weights")
    return weights, scaled_means, precisions


def _gconsts(weights: Floats, scaled_means: Floats, precisions: Floats) -> Floats:
    """Kaldi's constants, rounded after each dimension as Kaldi rounds them."""
    dim = scaled_means.shape[1]
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights, dtype=np.float64).astype(np.float32)
    log_precisions = np.log(precisions, dtype=np.float64).astype(np.float32)
    terms = 0.5 * log_precisions - 0.5 * scaled_means.astype(np.float64) ** 2 / precisions
    total = log_weights + np.float32(-0.5 * dim * math.log(2 * math.pi))
    for column in terms.T:
        total = (total + column).astype(np.float32)
    return total
