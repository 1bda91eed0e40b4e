"""Commands that train adapters, and choose among them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.cluster.options import DictionaryOptions
from ivadapt.adapt.cmllr.options import FmllrBasesOptions
from ivadapt.adapt.ivector.options import (
    BasesOptions,
    BasesStepOptions,
    ExtractorOptions,
    TyingOptions,
)
from ivadapt.adapt.labelled.options import (
    AlternationOptions,
    ClassTrainingOptions,
    CodebookOptions,
    LabelOptions,
)
from ivadapt.adapt.options import CanonicalOptions, SilenceOptions, SpeakerModelOptions
from ivadapt.adapt.vtln.options import TrainVtlnOptions
from ivadapt.cli.evidence_flags import normalized_option, with_evidence
from ivadapt.cli.framework import options_from, refuse_typed, subcommand, with_workers
from ivadapt.cli.model_defaults import with_model_defaults

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


@subcommand(
    "acc-stats", example="ivadapt acc-stats final.mdl ark:feats.ark ark:ali.ark ark:stats.ark"
)
@with_workers
@with_evidence
@click.argument("stats_wspec")
def acc_stats_command(tables: "EvidenceTables", workers: "Workers", stats_wspec: str) -> None:
    """Write each utterance's sparse Gaussian statistics.

    An entry has a header row, then a row for each Gaussian that was visited: its index, its
    count, and the sum of its frames minus its mean.
    """
    from ivadapt.adapt.batch import write_stats

    write_stats(tables, stats_wspec, workers)


@subcommand(
    "train-ivector-bases",
    example="ivadapt train-ivector-bases --num-bases 16 final.mdl ark:stats.ark bases.ark",
)
@options_from(BasesOptions, "options")
@with_workers
@click.argument("model")
@click.argument("stats_rspec")
@click.argument("adapter_out")
def train_ivector_bases_command(
    options: BasesOptions, workers: "Workers", model: str, stats_rspec: str, adapter_out: str
) -> None:
    """Train the subspace in which the means adapt.

    The statistics come from acc-stats. The bases double in stages, with EM after each, and the
    objective is logged. An interrupted run resumes at its last iteration.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.ivector.training import train_bases

    if options.form == "free":
        refuse_typed(vars(TyingOptions()), "with --form free")
    train_bases(AcousticModel.read(model), stats_rspec, adapter_out, options, workers)


@subcommand(
    "acc-ivector-stats",
    example="ivadapt acc-ivector-stats final.mdl 1.bases ark:stats.7.ark 1.7.acc",
)
@with_workers
@click.argument("model")
@click.argument("bases")
@click.argument("stats_rspec")
@click.argument("acc_out")
def acc_ivector_stats_command(
    workers: "Workers", model: str, bases: str, stats_rspec: str, acc_out: str
) -> None:
    """Accumulate one job's share of the iVector E-step.

    BASES comes from update-ivector-bases or train-ivector-bases, and the statistics from
    acc-stats. Join the jobs with sum-stats, and give the sum to update-ivector-bases.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.ivector.training import accumulate_bases

    accumulate_bases(AcousticModel.read(model), bases, stats_rspec, acc_out, workers)


@subcommand(
    "update-ivector-bases",
    example="""
    ivadapt update-ivector-bases --start --num-bases 4 final.mdl 1.bases
    ivadapt update-ivector-bases --num-bases 8 final.mdl 1.acc 2.bases
    """,
)
@click.option("--start", is_flag=True, help="Draw --num-bases first bases; there is no ACC.")
@options_from(BasesStepOptions, "options")
@click.argument("model")
@click.argument("acc", nargs=-1, metavar="[ACC]")
@click.argument("bases_out")
def update_ivector_bases_command(
    start: bool, options: BasesStepOptions, model: str, acc: tuple[str, ...], bases_out: str
) -> None:
    """Start, re-estimate or grow iVector bases.

    ACC is what acc-ivector-stats wrote, or a sum of such. Bases that are added are random until
    the next iteration, so end with an update that adds none; `adapt` takes its output.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.ivector.training import next_bases

    if start and (acc or not options.num_bases):
        raise click.UsageError("--start takes --num-bases, MODEL and BASES_OUT, and no ACC")
    if not start and len(acc) != 1:
        raise click.UsageError("give MODEL, one ACC (sum-stats joins several) and BASES_OUT")
    if options.form == "free":
        refuse_typed(vars(TyingOptions()), "with --form free")
    acoustic = AcousticModel.read(model)
    next_bases(acoustic, None if start else acc[0], options).write(bases_out, acoustic.gmm)


@subcommand(
    "train-ivector-extractor",
    example="ivadapt train-ivector-extractor final.mdl ark:feats.ark ark:ali.ark ivector.ark",
)
@options_from(ExtractorOptions, "options", exclude=("form",))
@with_workers
@with_evidence
@click.argument("adapter_out")
def train_ivector_extractor_command(
    options: ExtractorOptions, tables: "EvidenceTables", workers: "Workers", adapter_out: str
) -> None:
    """Train iVectors in the form that suits small corpora.

    The iVector is measured against one Gaussian a state, where a voice stands out, and tied bases
    then move MODEL's means by it. The output serves `--method ivector`. An interrupted run resumes.
    """
    from ivadapt.adapt.ivector.training import train_extractor

    train_extractor(tables, adapter_out, options, workers)


@subcommand(
    "train-vtln",
    example="ivadapt train-vtln --silence-phones 1:2:3 data/train exp/tri3 ark:ali.ark vtln.ark",
)
@with_model_defaults
@options_from(TrainVtlnOptions, "options")
@options_from(SilenceOptions, "silence")
@normalized_option
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("model_dir", type=Path)
@click.argument("ali_rspec")
@click.argument("adapter_out")
def train_vtln_command(
    options: TrainVtlnOptions,
    silence: SilenceOptions,
    normalized: Path | None,
    workers: "Workers",
    data_dir: Path,
    model_dir: Path,
    ali_rspec: str,
    adapter_out: str,
) -> None:
    """Train for vocal tract length normalisation.

    Each training utterance gets the warp that suits it best, and a canonical model is trained on
    the warped speech. MODEL_DIR is an experiment or a model directory.
    """
    from ivadapt.adapt.vtln.training import train_vtln

    train_vtln(data_dir, model_dir, ali_rspec, adapter_out, normalized, options, silence, workers)


@subcommand(
    "train-fmllr-bases",
    example="ivadapt train-fmllr-bases final.mdl ark:feats.ark ark:ali.ark fmllr-bases.ark",
)
@options_from(FmllrBasesOptions, "options")
@normalized_option
@with_workers
@with_evidence
@click.argument("adapter_out")
def train_fmllr_bases_command(
    options: FmllrBasesOptions,
    normalized: Path | None,
    tables: "EvidenceTables",
    workers: "Workers",
    adapter_out: str,
) -> None:
    """Train the subspace and the model of basis-fmllr.

    The subspace holds the directions in which the training utterances pull a feature transform.
    A canonical model is then trained on the transformed utterances.
    """
    from ivadapt.adapt.cmllr.basis_training import train_fmllr_bases

    if not options.adaptive:
        refuse_typed(vars(CanonicalOptions()), "with --adaptive=false")
    train_fmllr_bases(tables, adapter_out, normalized, options, workers)


@subcommand(
    "build-cluster-dict",
    example="""
    ivadapt build-cluster-dict --spk2utt data/train/spk2utt \\
        final.mdl ark:feats.ark ark:ali.ark clusters.ark
    """,
)
@options_from(DictionaryOptions, "options")
@click.option("--mono-model", metavar="FILE", help="Monophones, by which to group the speakers.")
@click.option("--mono-feats", metavar="RSPEC", help="The features that they take.")
@click.option("--mono-ali", metavar="RSPEC", help="Their alignments.")
@with_workers
@with_evidence
@click.argument("adapter_out")
def build_cluster_dict_command(
    options: DictionaryOptions,
    mono_model: str | None,
    mono_feats: str | None,
    mono_ali: str | None,
    tables: "EvidenceTables",
    workers: "Workers",
    adapter_out: str,
) -> None:
    """Cluster the training speakers, and model each cluster.

    It needs --spk2utt, and prints a line for each cluster: its number, then its speakers. Without
    --mono-model, speakers are grouped by MODEL's Gaussians, tied by phone and state. The
    published dictionary is --num-clusters 8 --relevance 0 --weight-relevance 0 --smooth=false.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.cluster.training import build_cluster_dictionary

    monophones = None
    if mono_model and mono_feats and mono_ali:
        model = AcousticModel.read(mono_model)
        monophones = replace(
            tables, model=model, feats_rspec=mono_feats, states_rspec=mono_ali, posteriors=False
        )
    elif mono_model or mono_feats or mono_ali:
        raise click.UsageError("give all of --mono-model, --mono-feats and --mono-ali, or none")
    clusters = build_cluster_dictionary(tables, monophones, options, adapter_out, workers)
    for number, speakers in enumerate(clusters, 1):
        click.echo(f"{number} {' '.join(speakers)}", err=adapter_out == "-")


@subcommand(
    "build-speaker-models",
    example="""
    ivadapt build-speaker-models --spk2utt data/train/spk2utt \\
        final.mdl ark:feats.ark ark:ali.ark speakers.ark
    """,
)
@options_from(SpeakerModelOptions, "options")
@with_workers
@with_evidence
@click.argument("adapter_out")
def build_speaker_models_command(
    options: SpeakerModelOptions, tables: "EvidenceTables", workers: "Workers", adapter_out: str
) -> None:
    """Model each training speaker, for eigenvoice and rsw.

    It needs --spk2utt. The file holds each speaker's MAP-adapted means, and their principal
    components.
    """
    from ivadapt.adapt.speakers import build_speaker_models

    build_speaker_models(tables, options, adapter_out, workers)


@subcommand(
    "train-sniff-codebooks", example="ivadapt train-sniff-codebooks ark:feats.ark codebooks.ark"
)
@options_from(CodebookOptions, "options")
@with_workers
@click.argument("feats_rspec")
@click.argument("codebooks_out", type=Path)
def train_sniff_codebooks_command(
    options: CodebookOptions, workers: "Workers", feats_rspec: str, codebooks_out: Path
) -> None:
    """Train the codebooks that label frames for IVN.

    A GMM is trained on windows of 19 model-ready frames, and its Gaussians are clustered into one
    codebook for matrices and one for biases. An interrupted run resumes at its last iteration.
    """
    from ivadapt.adapt.ivn.sniffing import train_codebooks

    train_codebooks(feats_rspec, codebooks_out, options, workers)


@subcommand(
    "sniff", example="ivadapt sniff codebooks.ark ark:feats.ark ark:matrices.ark ark:biases.ark"
)
@with_workers
@click.argument("codebooks")
@click.argument("feats_rspec")
@click.argument("matrix_labels_wspec")
@click.argument("bias_labels_wspec")
def sniff_command(
    workers: "Workers",
    codebooks: str,
    feats_rspec: str,
    matrix_labels_wspec: str,
    bias_labels_wspec: str,
) -> None:
    """Write each frame's matrix label and bias label.

    The labels count from 0, in integer vectors like alignments. No decoding is needed.
    """
    from ivadapt.adapt.ivn.codebooks import Codebooks
    from ivadapt.adapt.ivn.sniffing import write_labels

    if matrix_labels_wspec.partition(":")[2] == bias_labels_wspec.partition(":")[2] != "/dev/null":
        raise click.UsageError("the two tables of labels need different outputs")
    wspecs = matrix_labels_wspec, bias_labels_wspec
    write_labels(Codebooks.read(codebooks), feats_rspec, wspecs, workers)


@subcommand(
    "train-ivn",
    example="ivadapt train-ivn final.mdl ark:feats.ark ark:ali.ark codebooks.ark ivn.ark",
)
@options_from(AlternationOptions, "options")
@click.option("--write-model", metavar="FILE", type=Path, help="Write the new model for Kaldi too.")
@click.option("--write-cycles", metavar="DIR", type=Path, help="Keep each cycle's file, as N.ark.")
@click.option("--sniffer", metavar="NAME", help="Label the frames with this plug-in.")
@options_from(LabelOptions, "labels")
@with_workers
@click.argument("model")
@click.argument("feats_rspec")
@click.argument("ali_rspec")
@click.argument("codebooks", nargs=-1, metavar="[CODEBOOKS]")
@click.argument("adapter_out", type=Path)
def train_ivn_command(
    options: AlternationOptions,
    write_model: Path | None,
    write_cycles: Path | None,
    sniffer: str | None,
    labels: LabelOptions,
    workers: "Workers",
    model: str,
    feats_rspec: str,
    ali_rspec: str,
    codebooks: tuple[str, ...],
    adapter_out: Path,
) -> None:
    """Train IVN's transforms and its model in turn.

    Frames are labelled by CODEBOOKS, by a --sniffer or by your own --labels. ADAPTER_OUT holds
    the transforms and the new Gaussians; use it with MODEL and MODEL's graph. Each cycle's
    objective is logged, and written beside it as a curve. An interrupted run resumes.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.adapt.ivn.adapter import IvnAdapter
    from ivadapt.adapt.ivn.codebooks import Codebooks
    from ivadapt.adapt.ivn.sniffers import GivenLabeller, PlugInLabeller, open_labels
    from ivadapt.adapt.labelled.training import Outputs, train_adapter
    from ivadapt.adapt.labelled.transforms import Labeller

    if len(codebooks) + bool(sniffer) + bool(labels.labels) != 1:
        raise click.UsageError("give one of CODEBOOKS, --sniffer and --labels")
    acoustic = AcousticModel.read(model)
    with open_labels(labels) as given:
        labeller: Labeller
        if given:
            labeller = GivenLabeller(given.sizes)
        elif sniffer:
            labeller = PlugInLabeller.find(sniffer, "--sniffer")
        else:
            labeller = Codebooks.read(codebooks[0])
            labeller.check_dim(acoustic.gmm.dim, model)
        tables = EvidenceTables(acoustic, feats_rspec, ali_rspec, labels=given)
        outputs = Outputs(adapter_out, write_cycles, write_model)
        train_adapter(IvnAdapter, labeller, tables, options, outputs, workers)


@subcommand(
    "train-cmllr-at", example="ivadapt train-cmllr-at final.mdl ark:feats.ark ark:ali.ark at.ark"
)
@options_from(ClassTrainingOptions, "options")
@with_workers
@click.argument("model")
@click.argument("feats_rspec")
@click.argument("ali_rspec")
@click.argument("adapter_out", type=Path)
def train_cmllr_at_command(
    options: ClassTrainingOptions,
    workers: "Workers",
    model: str,
    feats_rspec: str,
    ali_rspec: str,
    adapter_out: Path,
) -> None:
    """Train a transform for each class of states, and a model.

    This is train-ivn with regression classes in the place of sniffed labels. Use ADAPTER_OUT with
    MODEL and MODEL's graph.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.adapt.cmllr_at import ClassAdapter, StateClasses
    from ivadapt.adapt.labelled.training import Outputs, train_adapter

    tables = EvidenceTables(AcousticModel.read(model), feats_rspec, ali_rspec)
    classes = StateClasses.build(tables.model.gmm, options.num_classes)
    train_adapter(ClassAdapter, classes, tables, options, Outputs(adapter_out), workers)
