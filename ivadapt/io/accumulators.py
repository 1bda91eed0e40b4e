"""Accumulator files: bundles whose arrays add up, so that separate jobs can share out a pass."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle, read_bundle, write_bundle
from ivadapt.io.files.names import Name

GMM, IVECTOR = "gmm-accumulator", "ivector-accumulator"
VERSION = 1

# Arrays with this prefix say how the sums were made. They must agree, and are not added.
SETTING = "setting-"

_WRITERS = {GMM: "acc-gmm-stats", IVECTOR: "acc-ivector-stats"}


def write_accumulator(
    name: Name, kind: str, fingerprint: str, arrays: Mapping[str, ArrayLike]
) -> None:
    write_bundle(name, kind, VERSION, fingerprint, arrays)


def read_accumulator(name: Name, kind: str, fingerprint: str, model: str) -> Bundle:
    """An accumulator that was made under `model`, whose fingerprint is given."""
    bundle = read_bundle(name, kind, VERSION)
    if (found := bundle.fingerprint.partition("+")[0]) != fingerprint:
        raise IvadaptError(
            f"{bundle.name} belongs to a model with fingerprint {found}, but {model} has "
            f"{fingerprint}; give the model that {_WRITERS[kind]} was given"
        )
    return bundle


def sum_accumulators(inputs: Sequence[Name], output: Name) -> None:
    """Add the files from left to right, holding only the sum and the one being read."""
    first = read_bundle(inputs[0], newest_version=VERSION)
    if first.kind not in _WRITERS:
        raise IvadaptError(
            f"{first.name}: holds {first.kind}, which cannot be summed; "
            f"give what {' or '.join(_WRITERS.values())} wrote"
        )
    total = {key: np.require(first.array(key), requirements="W") for key in first.keys()}  # noqa: SIM118
    for name in inputs[1:]:
        _add(total, first, read_bundle(name, first.kind, VERSION))
    write_accumulator(output, first.kind, first.fingerprint, total)


def _add(total: dict[str, NDArray[Any]], first: Bundle, part: Bundle) -> None:
    mismatch = IvadaptError(
        f"{part.name} ({part.fingerprint}) and {first.name} ({first.fingerprint}) come from "
        "different models or iterations; sum only the jobs of one pass"
    )
    if part.fingerprint != first.fingerprint:
        raise mismatch
    for key, sums in total.items():
        array = part.array(key, sums.shape)
        if not key.startswith(SETTING):
            np.add(sums, array, out=sums, casting="unsafe")
        elif not np.array_equal(array, sums):
            raise mismatch
