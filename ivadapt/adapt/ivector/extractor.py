"""iVectors that are measured on a target model, and bases that carry them to the recogniser."""

from dataclasses import replace

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit, write_stats
from ivadapt.adapt.ivector.bases import KIND, VERSION, Bases
from ivadapt.adapt.ivector.expectation import BasesStats
from ivadapt.adapt.ivector.maximization import hierarchy, tied_bases
from ivadapt.adapt.ivector.options import BasesOptions
from ivadapt.adapt.ivector.posterior import ivector_posterior
from ivadapt.adapt.ivector.training import SHARD_UTTERANCES, train_bases, write_objectives
from ivadapt.adapt.stats import SparseStats
from ivadapt.adapt.target import TARGET, train_target
from ivadapt.io.bundle import read_bundle
from ivadapt.io.checkpoint import resumable_folder
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.options import UpdateOptions

TARGET_BASES = "target-bases"

# A target's Gaussians are its states, so its last level of tying is shrunk away.
_NO_RESIDUAL = 1e9


def train_extractor(
    tables: EvidenceTables, output: str, options: BasesOptions, workers: Workers
) -> None:
    """EM trains the target's bases. The recogniser's are then one M-step on those iVectors.

    More steps, or retraining the Gaussians too, fit the training speakers and lose on new ones.
    """
    model, target = tables.model, train_target(tables, UpdateOptions(), workers)
    with resumable_folder(output) as scratch:
        stats_spec, bases_file = f"ark:{scratch / 'stats.ark'}", str(scratch / "bases.ark")
        write_stats(replace(tables, model=target), stats_spec, workers)
        by_state = replace(options, gaussian_prior=_NO_RESIDUAL)
        objectives = train_bases(target, stats_spec, bases_file, by_state, workers)
        extractor = Bases.from_bundle(read_bundle(bases_file, KIND, VERSION), target.gmm)
        with tables.open(Tally(), SHARD_UTTERANCES) as (reader, shards):
            stats = workers.reduce(_regress, (reader, target.gmm, extractor), shards, "bases")
        bases = replace(extractor, vectors=tied_bases(stats, model.gmm, hierarchy(model, options)))
        extras = target.gmm.to_arrays(TARGET) | {TARGET_BASES: extractor.vectors}
        bases.write(output, model.gmm, extras)
    write_objectives(output, objectives)


def _regress(job: tuple[EvidenceReader, GmmSet, Bases], units: list[Unit]) -> BasesStats:
    reader, target, extractor = job
    gmm = reader.builder.model.gmm
    total = BasesStats.empty(gmm.num_gaussians, extractor.rank, gmm.dim)
    for _, evidence in reader.read_all(units):
        on_target = SparseStats.of(evidence, target)
        posterior = ivector_posterior(extractor.vectors, target, on_target, extractor.scale)
        total.add(SparseStats.of(evidence, gmm), posterior)
    return total
