"""Our own files of named arrays. Every one is listed; the kinds that we know are explained."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ivadapt.adapt.ivn.codebooks import Codebooks
from ivadapt.adapt.ivn.window import PARTS
from ivadapt.errors import IvadaptError
from ivadapt.inspection import plots
from ivadapt.inspection.entries import Spread
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Summary, shape_text
from ivadapt.io.bundle import Bundle, read_bundle


def _codebooks(bundle: Bundle, summary: Summary) -> None:
    books = Codebooks.from_bundle(bundle)
    summary.facts |= {"matrix labels": books.sizes[0], "bias labels": books.sizes[1]}
    summary.facts["feature dimensions"] = books.for_matrices.dim // len(PARTS)
    summary.facts["matrix label priors"] = books.for_matrices.weights.round(3)
    summary.facts["bias label priors"] = books.for_biases.weights.round(3)
    summary.draw = partial(plots.bars, books.for_biases.weights, "", ("bias label", "prior"))


def _transforms(bundle: Bundle, summary: Summary) -> None:
    dim = bundle.array("biases", (None, None)).shape[1]
    matrices = bundle.array("matrices", (None, dim, dim)).astype(np.float64)
    log_dets = np.linalg.slogdet(matrices)[1]
    distances = np.sqrt(np.square(matrices - np.eye(dim)).mean(axis=(1, 2)))
    summary.facts |= {"matrices": len(matrices), "biases": len(bundle.array("biases"))}
    summary.facts |= {
        "dimensions": dim,
        "Gaussians": len(bundle.array("canonical-weights", [None])),
    }
    rows = (
        {"matrix": n, "log determinant": log_dets[n], "rms from identity": distances[n]}
        for n in range(len(matrices))
    )
    summary.add("matrices", rows)
    summary.draw = partial(plots.bars, log_dets, "", ("matrix", "log determinant"))


class Known(NamedTuple):
    """`version` is the newest whose layout `explain` knows."""

    about: str
    explain: Callable[[Bundle, Summary], None] | None = None
    version: int = 1


_KNOWN = {
    "sniff-codebooks": Known("The Gaussians that give each frame its two labels.", _codebooks),
    "ivn": Known("Transforms chosen by sniffing, and the model trained with them.", _transforms),
    "cmllr-at": Known("A transform for each class of states, and their model.", _transforms),
    "checkpoint": Known("The state of an unfinished training, from which it resumes."),
}


def bundle(source: Source) -> Summary:
    found = read_bundle(source.path)
    known = _KNOWN.get(found.kind, Known("One of ivadapt's own files of named arrays."))
    summary = Summary(found.kind, known.about, keyed=True)
    summary.facts = {"version": found.version, "fingerprint": found.fingerprint}
    arrays = {}
    for name in source.chosen(dict.fromkeys(found.keys())):
        try:
            arrays[name] = found.array(name)
        except IvadaptError as error:
            summary.notes.append(str(error))
    if found.version > known.version and found.kind in _KNOWN:
        summary.notes.append("a newer ivadapt wrote this; upgrade to use it")
    elif known.explain and source.options.key is None and not summary.notes:
        known.explain(found, summary)
    rows = (
        {"array": name, "shape": shape_text(a.shape), "type": a.dtype.name, **Spread.of(a).facts()}
        for name, a in arrays.items()
    )
    summary.add("arrays", rows)
    if source.options.key is not None and arrays:
        [(name, array)] = arrays.items()
        matrix = array.reshape(-1, array.shape[-1]) if array.ndim and array.size else array.ravel()
        lines = ({"values": row} for row in np.atleast_2d(matrix))
        summary.add("values", lines, len(np.atleast_2d(matrix)), source.options.limit)
        summary.draw = partial(plots.matrix, matrix, name)
    return summary
