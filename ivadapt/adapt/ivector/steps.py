"""One EM iteration of the bases as two steps, with an accumulator file between them."""

import hashlib
import logging

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.ivector.bases import KIND, VERSION, Bases
from ivadapt.adapt.ivector.expectation import BasesStats
from ivadapt.adapt.ivector.options import BasesStepOptions
from ivadapt.adapt.ivector.training import objective, open_stats, update_bases
from ivadapt.errors import IvadaptError
from ivadapt.io.accumulators import IVECTOR, SETTING, read_accumulator, write_accumulator
from ivadapt.io.bundle import read_bundle
from ivadapt.parallel.workers import Workers

log = logging.getLogger(__name__)

_SCALE = f"{SETTING}stats-scale"


def accumulate_bases(
    model: AcousticModel, bases_name: str, stats_rspec: str, output: str, workers: Workers
) -> None:
    """The E-step. The file's fingerprint names the model and the bases, as `MODEL+BASES`."""
    bases = _read_bases(bases_name, model)
    with open_stats(model, stats_rspec, workers) as table:
        stats = table.accumulate(bases, workers, "E-step")
    digest = hashlib.sha256(bases.vectors.data).hexdigest()[:16]
    arrays = vars(stats) | {_SCALE: bases.scale}
    write_accumulator(output, IVECTOR, f"{model.gmm.fingerprint}+{digest}", arrays)


def next_bases(model: AcousticModel, accumulator: str | None, options: BasesStepOptions) -> Bases:
    """The M-step, strongest basis first, and then any growth. With no accumulator, only growth."""
    bases = Bases.none(model.gmm, options.scale)
    if accumulator is not None:
        stats = _read_stats(accumulator, model, options)
        log.info(
            "%d bases, objective %.6f a frame over %d utterances before the update",
            stats.rank, objective(stats, options.scale), stats.utterances,
        )  # fmt: skip
        bases = update_bases(model, stats, options).ordered(model.gmm)
    if options.num_bases and options.num_bases > bases.rank:
        bases = bases.grown(model.gmm, options.num_bases, options.form == "tied", options.seed)
    return bases


def _read_bases(name: str, model: AcousticModel) -> Bases:
    bundle = read_bundle(name, KIND, VERSION)
    if bundle.fingerprint != model.gmm.fingerprint:
        raise IvadaptError(
            f"{bundle.name} belongs to a model with fingerprint {bundle.fingerprint}, but "
            f"{model.name} has {model.gmm.fingerprint}; start bases for this model"
        )
    return Bases.from_bundle(bundle, model.gmm)


def _read_stats(name: str, model: AcousticModel, options: BasesStepOptions) -> BasesStats:
    size, dim = model.gmm.means.shape
    bundle = read_accumulator(name, IVECTOR, model.gmm.fingerprint, model.name)
    products = bundle.array("products", (size, None, dim))
    rank = products.shape[1]
    stats = BasesStats(
        bundle.array("counts", (size,)),
        bundle.array("moments", (size, rank * (rank + 1) // 2)),
        products,
        bundle.array("prior", (rank, rank)),
        int(bundle.array("utterances", ())),
        float(bundle.array("gain", ())),
    )
    if min(rank, stats.utterances) < 1 or np.linalg.eigvalsh(stats.prior)[0] <= 0:
        raise IvadaptError(f"{bundle.name}: is empty or damaged; accumulate it again")
    if not stats.counts.any():
        raise IvadaptError(f"{bundle.name}: holds no frames; check --silence-phones of acc-stats")
    if (scale := float(bundle.array(_SCALE, ()))) != options.scale:
        raise IvadaptError(
            f"{bundle.name}: was accumulated with a scale of {scale:g}, not {options.scale:g}; "
            "give the same --form and --stats-scale in every iteration"
        )
    if (options.num_bases or rank) < rank:
        raise IvadaptError(
            f"{bundle.name}: has {rank} bases, more than --num-bases {options.num_bases}; "
            "bases only grow, but `adapt --num-bases` can use fewer"
        )
    return stats
