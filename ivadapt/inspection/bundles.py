"""Our own files of named arrays. Every one is listed; the kinds that we know are explained."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ivadapt.errors import IvadaptError
from ivadapt.inspection import plots
from ivadapt.inspection.adapters import KNOWN, Known
from ivadapt.inspection.entries import Spread
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Summary, shape_text
from ivadapt.io.bundle import read_bundle

_ALWAYS_LISTED = 64  # as many bases or clusters as the papers use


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
