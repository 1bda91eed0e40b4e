"""Our own files of named arrays. Every one is listed; a method's is explained in its terms."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivadapt.adapt.ivn.codebooks import PARTS
from ivadapt.errors import IvadaptError
from ivadapt.inspection import plots
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Spread, Summary, shape_text
from ivadapt.io.bundle import Bundle, read_bundle

_ALWAYS_LISTED = 64  # as many bases or clusters as the papers use


def _add_variances(bundle: Bundle, summary: Summary, count: int, limit: int) -> None:
    variances = np.abs(bundle.array("variances", (count,))).astype(np.float64)
    shares = variances / (variances.sum() or 1)
    shares, totals = shares.round(3), shares.cumsum().round(3)
    rows = (
        {"basis": n + 1, "variance": variances[n], "share": shares[n], "cumulative": totals[n]}
        for n in range(count)
    )
    summary.add("bases", rows, count, limit)
    summary.draw = partial(plots.bars, variances, "", ("basis", "variance"), first=1)


def _ivector_bases(bundle: Bundle, summary: Summary, limit: int) -> None:
    gaussians, count, dim = bundle.array("bases", (None, None, None)).shape
    summary.facts |= {"bases": count, "Gaussians": gaussians, "dimensions": dim}
    summary.facts["statistics scale"] = bundle.array("stats-scale", ())
    _add_variances(bundle, summary, count, limit)


def _fmllr_bases(bundle: Bundle, summary: Summary, limit: int) -> None:
    count, dim, _ = bundle.array("bases", (None, None, None)).shape
    summary.facts |= {"bases": count, "dimensions": dim}
    _add_variances(bundle, summary, count, limit)


def _cluster_dictionary(bundle: Bundle, summary: Summary, limit: int) -> None:
    shifts = bundle.array("shifts", (None, None, None))
    count, gaussians, dim = shifts.shape
    sizes, gram = bundle.array("sizes", (count,)), bundle.array("gram", (count, count))
    summary.facts |= {"clusters": count, "speakers": sizes.sum()}
    summary.facts |= {"Gaussians": gaussians, "dimensions": dim}
    distances = np.add.outer(gram.diagonal(), gram.diagonal()) - 2 * gram
    np.fill_diagonal(distances, np.inf)
    rows = (
        {
            "cluster": n + 1,
            "speakers": sizes[n],
            "rms shift": np.sqrt(np.square(shifts[n]).mean(dtype=np.float64)),
            "nearest cluster": distances[n].argmin() + 1 if count > 1 else None,
        }
        for n in range(count)
    )
    summary.add("clusters", rows, count, limit)
    summary.draw = partial(plots.bars, sizes, "", ("cluster", "speakers"), first=1)


def _speaker_models(bundle: Bundle, summary: Summary, limit: int) -> None:
    visited = np.diff(bundle.array("offsets", (None,)))
    voices, gaussians, dim = bundle.array("voices", (None, None, None)).shape
    summary.facts |= {"speakers": len(visited), "eigenvoices": voices - 1}
    summary.facts |= {"Gaussians": gaussians, "dimensions": dim}
    summary.draw = partial(plots.bars, visited, "", ("speaker", "Gaussians visited"), first=1)


def _vtln(bundle: Bundle, summary: Summary, limit: int) -> None:
    warps = bundle.array("warps", (None,))
    priors = np.exp(bundle.array("log-prior", warps.shape))
    summary.facts["warps"] = len(warps)
    rows = [{"warp": warp, "prior": prior} for warp, prior in zip(warps, priors, strict=True)]
    summary.add("warps", rows)
    summary.draw = partial(plots.curves, rows, "warp", ["prior"])


def _codebooks(bundle: Bundle, summary: Summary, limit: int) -> None:
    for what in ("matrix", "bias"):
        means = bundle.array(f"{what}-codebook-means", (None, None))
        summary.facts[f"{what} labels"] = len(means)
    summary.facts["dimensions"] = means.shape[1] // len(PARTS)
    summary.draw = partial(plots.matrix, means, "the mean window of each bias label")


def _transforms(bundle: Bundle, summary: Summary, limit: int) -> None:
    biases, dim = bundle.array("biases", (None, None)).shape
    matrices = bundle.array("matrices", (None, dim, dim)).astype(np.float64)
    log_dets = np.linalg.slogdet(matrices)[1]
    distances = np.sqrt(np.square(matrices - np.eye(dim)).mean(axis=(1, 2)))
    summary.facts |= {"matrices": len(matrices), "biases": biases, "dimensions": dim}
    rows = (
        {"matrix": n, "log determinant": log_dets[n], "rms from identity": distances[n]}
        for n in range(len(matrices))
    )
    summary.add("matrices", rows, len(matrices), limit)
    summary.draw = partial(plots.bars, log_dets, "", ("matrix", "log determinant"))


def _profile(bundle: Bundle, summary: Summary, limit: int) -> None:
    for name in ("labelled", "unlabelled"):
        rows = bundle.array(name, (None, None))
        summary.facts |= {f"{name} frames": rows[:, 1:2].sum(), f"{name} Gaussians": len(rows)}


class Known(NamedTuple):
    """`version` is the newest whose layout `explain` knows."""

    about: str
    explain: Callable[[Bundle, Summary, int], None] | None = None
    version: int = 1


KNOWN = {
    "ivector-bases": Known("The directions in which an iVector moves the means.", _ivector_bases),
    "fmllr-bases": Known("The directions in which a feature transform may move.", _fmllr_bases),
    "cluster-dictionary": Known("A model for each cluster of speakers.", _cluster_dictionary),
    "speaker-models": Known("Each training speaker's means, and eigenvoices.", _speaker_models, 2),
    "vtln": Known("Vocal tract warps, their prior, and the model that chooses one.", _vtln, 2),
    "sat-model": Known("The Gaussians that Kaldi trained on frames after fMLLR."),
    "sniff-codebooks": Known("The Gaussians that give each frame its two labels.", _codebooks),
    "ivn": Known("Transforms chosen by sniffing, and the model trained with them.", _transforms, 2),
    "cmllr-at": Known("A transform for each class of states, and their model.", _transforms),
    "profile": Known("Sums over one voice's speech, from which its model is made.", _profile),
    "gmm-accumulator": Known("Sums over frames, from which update-gmm makes the next model."),
    "ivector-accumulator": Known("The sums of an E-step, for update-ivector-bases."),
    "checkpoint": Known("The state of an unfinished training, from which it resumes."),
}


def bundle(source: Source) -> Summary:
    found, limit = read_bundle(source.path), source.options.limit
    known = KNOWN.get(found.kind, Known("One of ivadapt's own files of named arrays."))
    summary = Summary(found.kind, known.about, keyed=True)
    summary.facts = {"version": found.version, "fingerprint": found.fingerprint}
    arrays = {}
    for name in source.chosen(dict.fromkeys(found.keys())):
        try:
            arrays[name] = found.array(name)
        except IvadaptError as error:
            summary.notes.append(str(error))
    if found.version > known.version and found.kind in KNOWN:
        summary.notes.append("a newer ivadapt wrote this; upgrade to use it")
    elif known.explain and source.options.key is None and not summary.notes:
        known.explain(found, summary, limit and max(limit, _ALWAYS_LISTED))
    if "canonical-weights" in arrays:
        summary.facts["Gaussians of its own model"] = arrays["canonical-weights"].size
    rows = (
        {"array": name, "shape": shape_text(a.shape), "type": a.dtype.name, **Spread.of(a).facts()}
        for name, a in arrays.items()
    )
    summary.add("arrays", rows)
    if source.options.key in arrays:
        _add_values(summary, source.options.key, arrays[source.options.key], limit)
    return summary


def _add_values(summary: Summary, name: str, array: NDArray[Any], limit: int) -> None:
    matrix = array.reshape(-1, array.shape[-1]) if array.ndim and array.size else array.ravel()
    matrix = np.atleast_2d(matrix)
    summary.add("values", ({"values": row} for row in matrix), len(matrix), limit)
    summary.draw = partial(plots.matrix, matrix, name)
