"""Running adaptive training, and writing what it gives."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.adapter import Adapter
from ivadapt.adapt.batch import EvidenceTables
from ivadapt.adapt.ivn.options import AlternationOptions
from ivadapt.adapt.ivn.training import train_cycles
from ivadapt.adapt.ivn.transforms import Labeller
from ivadapt.io.bundle import write_bundle
from ivadapt.io.checkpoint import resumable_folder
from ivadapt.io.curves import write_curve
from ivadapt.io.outputs import writing
from ivadapt.parallel.workers import Workers


@dataclass(frozen=True)
class Outputs:
    """The method's file; a folder for that of every cycle; the canonical model, as Kaldi's."""

    adapter: Path
    cycles: Path | None = None
    model: Path | None = None


def train_adapter(
    method: type[Adapter],
    labeller: Labeller,
    tables: EvidenceTables,
    options: AlternationOptions,
    outputs: Outputs,
    workers: Workers,
) -> None:
    """Train the file of `method`, and write the curve of its objective beside it."""
    title = str(method.file_kind), method.file_version, tables.model.gmm.fingerprint
    for folder in filter(None, [outputs.cycles, outputs.model and outputs.model.parent]):
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
    with resumable_folder(outputs.adapter) as scratch:
        for cycle in train_cycles(tables, labeller, options, workers, scratch):
            arrays = labeller.to_arrays() | cycle.trained.to_arrays()
            if outputs.cycles:
                write_bundle(outputs.cycles / f"{cycle.number}.ark", *title, arrays)
        if outputs.model:
            replace(tables.model, gmm=_as_stored(cycle.trained.gmm)).write(outputs.model)
        write_curve(outputs.adapter.with_suffix(".curve.tsv"), cycle.curve)
        write_bundle(outputs.adapter, *title, arrays)


def _as_stored(gmm: GmmSet) -> GmmSet:
    """Rounded as in the adapter's file, so that both copies have one fingerprint."""
    return GmmSet(
        gmm.offsets, *(a.astype(np.float32) for a in (gmm.weights, gmm.means, gmm.variances))
    )
