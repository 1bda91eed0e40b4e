"""Copying a table from one form to another."""

from typing import Any

import numpy as np

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.kinds import MATRIX, Kind, compressed_matrix
from ivadapt.io.tables import TableWriter, read_any_table
from ivadapt.tally import Tally


def _check_compressible(rspec: str, kind: Kind[Any], value: Any) -> None:
    if kind is not MATRIX:
        raise IvadaptError(f"{rspec}: holds {kind.name} data; only matrices can be compressed")
    with np.errstate(all="ignore"):
        if value.size and not np.isfinite(np.ptp(value.astype(np.float32))):
            raise UtteranceError("holds NaN or infinite values, which cannot be compressed")


def copy_table(
    rspec: str, wspec: str, kind: Kind[Any] | None = None, compression_method: int | None = None
) -> Tally:
    """Copy every entry that can be read, finding the kind unless it is given."""
    tally = Tally()
    compressed = compressed_matrix(compression_method) if compression_method else None
    entries = read_any_table(rspec, tally.skip, kind)
    with TableWriter[Any](wspec, MATRIX) as writer:
        for key, found, value in entries:
            with tally.attempt(key):
                if compressed:
                    _check_compressible(rspec, found, value)
                writer.write(key, value, compressed or found)
        tally.finish(rspec)
    return tally
