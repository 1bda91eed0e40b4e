"""Commands that train the recogniser, whole or job by job."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, refuse_typed, subcommand, with_workers
from ivadapt.features.options import PipelineOptions
from ivadapt.search.options import AlignOptions
from ivadapt.train.options import GmmStepOptions, MonoOptions, TriOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers

_TABLE = re.compile(r"(?:\w+,)*(?:ark|scp)(?:,\w+)*:")


@subcommand("train-mono", example="ivadapt train-mono data/train lang mfcc ark:mfcc.ark exp/mono")
@options_from(MonoOptions, "options")
@options_from(PipelineOptions, "pipeline", exclude=("left_context", "right_context"))
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("lang_dir", type=Path)
@click.argument("front_end_dir", type=Path)
@click.argument("feats_rspec")
@click.argument("exp_dir", type=Path)
def train_mono_command(
    options: MonoOptions,
    pipeline: PipelineOptions,
    workers: "Workers",
    data_dir: Path,
    lang_dir: Path,
    front_end_dir: Path,
    feats_rspec: str,
    exp_dir: Path,
) -> None:
    """Train monophones from a flat start.

    The features are raw, and FRONT_END_DIR is what `compute-feats --front-end` wrote for them.
    EXP_DIR gets final.mdl, tree, the front end and the training alignments, ali.ark.
    An interrupted run resumes at its last iteration.
    """
    from ivadapt.features.front_end import FrontEnd
    from ivadapt.graph.lang import Lang
    from ivadapt.train.experiment import Inputs
    from ivadapt.train.stages import train_mono

    front_end = FrontEnd(FrontEnd.read(front_end_dir).features, pipeline)
    inputs = Inputs(data_dir, Lang.read(lang_dir), feats_rspec)
    train_mono(inputs, front_end, exp_dir, options, workers)


@subcommand(
    "align", example="ivadapt align lang exp/tri2 data/train/text ark:feats.ark ark:ali.ark"
)
@options_from(AlignOptions, "options")
@with_workers
@click.argument("lang_dir", type=Path)
@click.argument("exp_dir", type=Path)
@click.argument("text")
@click.argument("feats_rspec")
@click.argument("ali_wspec")
def align_command(
    options: AlignOptions,
    workers: "Workers",
    lang_dir: Path,
    exp_dir: Path,
    text: str,
    feats_rspec: str,
    ali_wspec: str,
) -> None:
    """Align model-ready features to their transcripts.

    EXP_DIR holds final.mdl and tree, ours or Kaldi's. An utterance that the beam loses is tried
    again with --retry-beam, and then skipped by name.
    """
    from ivadapt.graph.lang import Lang
    from ivadapt.train.alignment import align_table

    align_table(Lang.read(lang_dir), exp_dir, text, feats_rspec, ali_wspec, options, workers)


@subcommand(
    "train-tri", example="ivadapt train-tri --lda data/train lang exp/tri1 ark:mfcc.ark exp/tri2"
)
@options_from(TriOptions, "options")
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("lang_dir", type=Path)
@click.argument("source_dir", type=Path)
@click.argument("feats_rspec")
@click.argument("exp_dir", type=Path)
def train_tri_command(
    options: TriOptions,
    workers: "Workers",
    data_dir: Path,
    lang_dir: Path,
    source_dir: Path,
    feats_rspec: str,
    exp_dir: Path,
) -> None:
    """Train tied cross-word triphones, with or without LDA.

    SOURCE_DIR is an earlier experiment, which gives the alignments and the front end; the
    features are raw. An interrupted run resumes at its last iteration.
    """
    from ivadapt.graph.lang import Lang
    from ivadapt.train.experiment import Inputs
    from ivadapt.train.stages import train_tri

    if not options.lda:
        refuse_typed(["splice_context"], "without --lda")
    if options.num_gaussians:
        refuse_typed(["gaussians_per_state"], "with --num-gaussians")
    inputs = Inputs(data_dir, Lang.read(lang_dir), feats_rspec)
    train_tri(inputs, source_dir, exp_dir, options, workers)


@subcommand(
    "acc-gmm-stats", example="ivadapt acc-gmm-stats 1.mdl scp:feats.7.scp ark:ali.7.ark 1.7.acc"
)
@with_workers
@click.argument("model")
@click.argument("feats_rspec")
@click.argument("ali_rspec")
@click.argument("acc_out")
def acc_gmm_stats_command(
    workers: "Workers", model: str, feats_rspec: str, ali_rspec: str, acc_out: str
) -> None:
    """Accumulate one job's share of a GMM training pass.

    The features are model-ready. Join the jobs with sum-stats, and give the sum to update-gmm.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.train.gmm_steps import accumulate_gmm

    accumulate_gmm(AcousticModel.read(model), feats_rspec, ali_rspec, acc_out, workers)


def _check_distinct(names: list[str]) -> None:
    """A pattern such as *.acc also matches the sum of an earlier run, which would count twice."""
    seen = set()
    for name in names:
        path = os.path.realpath(_TABLE.sub("", name, count=1))
        if path in seen and os.path.isfile(path):
            raise click.UsageError(f"{name} is given twice; name each file once, the output last")
        seen.add(path)


@subcommand(
    "sum-stats",
    example="""
    ivadapt sum-stats 1.1.acc 1.2.acc 1.3.acc 1.acc
    ivadapt sum-stats --spk2utt data/spk2utt ark:stats.1.ark ark:stats.2.ark ark:speakers.ark
    """,
)
@click.option("--spk2utt", metavar="FILE", help="For tables: sum each speaker's utterances.")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.argument("output")
def sum_stats_command(spk2utt: str | None, inputs: tuple[str, ...], output: str) -> None:
    """Add up the statistics of several jobs.

    The inputs are either files of one pass of acc-gmm-stats or acc-ivector-stats, or tables from
    acc-stats, named by specifiers. Tables are joined, and entries with the same key are added.
    A sum can be summed again.
    """
    names = [*inputs, output]
    are_tables = {bool(_TABLE.match(name)) for name in names}
    if len(are_tables) > 1:
        raise click.UsageError("give tables (ark:, scp:) for all the arguments, or files for all")
    _check_distinct(names)
    if are_tables.pop():
        from ivadapt.adapt.stats import sum_tables
        from ivadapt.io.text import read_spk2utt

        sum_tables(inputs, output, read_spk2utt(spk2utt) if spk2utt else None)
    elif spk2utt:
        raise click.UsageError("--spk2utt needs tables from acc-stats, given as ark: or scp:")
    else:
        from ivadapt.io.bundle import sum_accumulators

        sum_accumulators(inputs, output)


@subcommand("update-gmm", example="ivadapt update-gmm --num-gaussians 20000 1.mdl 1.acc 2.mdl")
@options_from(GmmStepOptions, "options")
@click.argument("model")
@click.argument("acc")
@click.argument("model_out")
def update_gmm_command(options: GmmStepOptions, model: str, acc: str, model_out: str) -> None:
    """Re-estimate a model from an accumulator, and grow it.

    ACC is what acc-gmm-stats wrote under MODEL, or a sum of such. The update of Gaussians and
    transitions is that of one iteration of train-tri.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.train.gmm_steps import update_model

    update_model(AcousticModel.read(model), acc, options).write(model_out)
