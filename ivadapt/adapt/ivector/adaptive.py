"""Adaptive training with iVectors: bases for the target model, and a canonical model to move."""

from dataclasses import replace

from ivadapt.adapt.batch import EvidenceTables, write_stats
from ivadapt.adapt.canonical import (
    CANONICAL,
    TARGET,
    normalize_table,
    train_canonical,
    train_target,
    training_folders,
)
from ivadapt.adapt.ivector.adapter import IvectorAdapter
from ivadapt.adapt.ivector.bases import KIND, VERSION
from ivadapt.adapt.ivector.options import BasesOptions, IvectorOptions
from ivadapt.adapt.ivector.training import train_bases, write_objectives
from ivadapt.adapt.options import CanonicalOptions
from ivadapt.io.bundle import read_bundle
from ivadapt.parallel.workers import Workers


def train_adaptively(
    tables: EvidenceTables,
    output: str,
    bases_options: BasesOptions,
    options: CanonicalOptions,
    workers: Workers,
) -> None:
    model, target = tables.model, train_target(tables, options, workers)
    with training_folders(output, None) as folders:
        stats_spec, bases_file = f"ark:{folders[0] / 'stats.ark'}", str(folders[0] / "bases.ark")
        write_stats(replace(tables, model=target), stats_spec, workers)
        objectives = train_bases(target, stats_spec, bases_file, bases_options, workers)
        adapter = IvectorAdapter(target, IvectorOptions(), read_bundle(bases_file, KIND, VERSION))
        utterances = normalize_table(tables, adapter, adapter.remove_speaker, workers)
        canonical = train_canonical(model, utterances, folders, options, workers)
        models = target.gmm.to_arrays(TARGET) | canonical.to_arrays(CANONICAL)
        adapter.bases.write(output, target.gmm, model.gmm.fingerprint, models)
    write_objectives(output, objectives)
