"""Commands that decode, adapt and rescore."""

import dataclasses
import functools
from collections.abc import Container
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ivadapt.adapt.labelled.options import LabelOptions
from ivadapt.adapt.options import AdaptationOptions
from ivadapt.adapt.registry import check_obeyed, find_method, load_adapter
from ivadapt.cli.evidence_flags import with_evidence
from ivadapt.cli.framework import Callback, options_from, refuse_typed, subcommand, with_workers
from ivadapt.cli.method_flags import MethodCommand, with_method_options
from ivadapt.cli.model_defaults import with_model_defaults
from ivadapt.io.files.overwriting import RUN_RECORD, check_file, check_hypotheses
from ivadapt.search.options import KEPT_SHARE_HELP, SearchOptions

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers

_WORDS_HELP = "The graph's words.txt; unset, that of the model directory that MODEL lies in."
_SYSTEM_HELP = "Only these; a pattern such as 'ivector-*' names several. Repeatable."
_OUTPUTS = {
    "alignments": "Write each best path's transition-ids.",
    "lattices": "Write lattices, state-level unless they are determinised.",
    "posteriors": "Write the lattices' posteriors, for `adapt --posteriors`.",
}


def _vocabulary(words: str) -> Container[str]:
    from ivadapt.io.kaldi.symbols import SymbolTable

    return SymbolTable.read(words).ids


def with_outputs(function: Callback) -> Callback:
    """Add the optional tables, and pass those that were asked for as `outputs`."""

    @functools.wraps(function)
    def wrapper(*args: Any, determinize_lattice: bool, **values: Any) -> Any:
        if not values["words"]:
            raise click.UsageError("Missing option '--words', as MODEL is in no model directory.")
        check_hypotheses(Path(values["hyp"]), lambda: _vocabulary(values["words"]))
        outputs = {name: wspec for name in _OUTPUTS if (wspec := values.pop(name))}
        if "lattices" not in outputs:
            refuse_typed(["determinize_lattice"], "without --lattices")
        elif determinize_lattice:
            outputs["compact lattices"] = outputs.pop("lattices")
        return function(*args, outputs=outputs, **values)

    decorated: Callback = click.option(
        "--determinize-lattice",
        is_flag=True,
        help="Write compact lattices as Kaldi does, with one path for each word sequence.",
    )(wrapper)
    for name, description in reversed(_OUTPUTS.items()):
        decorated = click.option(f"--{name}", metavar="WSPEC", help=description)(decorated)
    return click.option("--words", metavar="FILE", help=_WORDS_HELP)(decorated)


@subcommand(
    "decode",
    example="ivadapt decode --words graph/words.txt final.mdl graph/HCLG.fst ark:feats.ark hyp.txt",
)
@with_model_defaults
@options_from(SearchOptions, "options")
@with_outputs
@options_from(AdaptationOptions, "adaptation")
@with_workers
@click.argument("model")
@click.argument("graph")
@click.argument("feats_rspec")
@click.argument("hyp")
def decode_command(
    options: SearchOptions,
    adaptation: AdaptationOptions,
    outputs: dict[str, str],
    words: str,
    workers: "Workers",
    model: str,
    graph: str,
    feats_rspec: str,
    hyp: str,
) -> None:
    """Recognise model-ready features, adapted or not.

    HYP gets a line for every utterance. One that the beam loses is tried again with a wider beam,
    and then gets its partial result.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.model.directory import Graph
    from ivadapt.pipeline.pipeline import Pipeline
    from ivadapt.recognizer.decoding import Tables, decode_table
    from ivadapt.search.decoder import Decoder

    acoustic, hclg = AcousticModel.read(model), Graph.read(graph, words)
    pipeline = Pipeline(acoustic, hclg.words, options, Decoder(hclg.fst, acoustic, options, graph))
    decode_table(pipeline, Tables(feats_rspec, words, hyp, outputs), adaptation, workers)


@click.command(
    "adapt",
    cls=MethodCommand,
    example="""
    ivadapt adapt --method ivector --adapter bases.ark --silence-phones 1:2:3:4:5 \\
        final.mdl ark:feats.ark ark:ali.ark ark:ivectors.ark
    """,
    help="""Estimate parameters for each utterance or speaker.

The alignments come from a first pass. A key with too little evidence gets the parameters that
leave the model as it is. The methods are:""",
)
@click.option("--method", metavar="NAME", required=True, help="One of the methods above.")
@click.option("--adapter", metavar="FILE", help="The method's trained file, if it has one.")
@with_workers
@with_evidence
@options_from(LabelOptions, "labels")
@with_method_options
@click.argument("params_wspec")
def adapt_command(
    method: str,
    adapter: str | None,
    method_settings: dict[str, Any],
    labels: LabelOptions,
    tables: "EvidenceTables",
    workers: "Workers",
    params_wspec: str,
) -> None:
    from ivadapt.adapt.batch import write_estimates
    from ivadapt.adapt.ivn.adapter import label_sizes
    from ivadapt.adapt.ivn.sniffers import open_labels
    from ivadapt.adapt.marks import code_of

    options = find_method(method).settings(method_settings, f"--method {method}")
    built, bundle = load_adapter(method, tables.model, adapter, options)
    check_obeyed(built, method_settings, adapter or f"--method {method}")
    with open_labels(labels, label_sizes(built, labels)) as given:
        tables = dataclasses.replace(tables, labels=given)
        write_estimates(tables, built, code_of(built, bundle), params_wspec, workers)


@subcommand(
    "rescore",
    example="""
    ivadapt rescore --method ivector --adapter bases.ark --params ark:ivectors.ark \\
        --words graph/words.txt final.mdl ark:lat.ark ark:feats.ark hyp.txt
    """,
)
@with_model_defaults
@options_from(SearchOptions, "options", exclude=("beam", "max_active", "pair_frames"))
@click.option("--back-off", type=click.FloatRange(0, 1), default=0.0, help=KEPT_SHARE_HELP)
@with_outputs
@options_from(AdaptationOptions, "adaptation")
@with_workers
@click.argument("model")
@click.argument("lattice_rspec")
@click.argument("feats_rspec")
@click.argument("hyp")
def rescore_command(
    options: SearchOptions,
    adaptation: AdaptationOptions,
    back_off: float,
    outputs: dict[str, str],
    words: str,
    workers: "Workers",
    model: str,
    lattice_rspec: str,
    feats_rspec: str,
    hyp: str,
) -> None:
    """Rank the paths of lattices again, after adaptation.

    This costs a fraction of a second decode, but cannot find words that the first pass pruned.
    The lattices may be ours or Kaldi's compact ones.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.io.kaldi.symbols import SymbolTable
    from ivadapt.pipeline.pipeline import Pipeline
    from ivadapt.recognizer.decoding import Tables, decode_table

    pipeline = Pipeline(AcousticModel.read(model), SymbolTable.read(words), options)
    tables = Tables(feats_rspec, words, hyp, outputs, lattice_rspec)
    decode_table(pipeline, tables, adaptation, workers, back_off)


@subcommand(
    "rescore-lm",
    example="""
    ivadapt rescore-lm --old-lm bigram.arpa --new-lm fourgram.arpa.gz \\
        --words graph/words.txt final.mdl ark:lat.ark hyp.txt
    """,
)
@with_model_defaults
@click.option("--old-lm", metavar="FILE", required=True, help="The graph's own language model.")
@click.option("--new-lm", metavar="FILE", required=True, help="The one to put in its place.")
@options_from(SearchOptions, "options", exclude=("beam", "max_active", "pair_frames"))
@with_outputs
@with_workers
@click.argument("model")
@click.argument("lattice_rspec")
@click.argument("hyp")
def rescore_lm_command(
    old_lm: str,
    new_lm: str,
    options: SearchOptions,
    outputs: dict[str, str],
    words: str,
    workers: "Workers",
    model: str,
    lattice_rspec: str,
    hyp: str,
) -> None:
    """Rank the paths of lattices again, with a larger language model.

    The graph can then be built from a small one. Either is an ARPA file or a G.fst. Only the
    sentences within --lattice-beam are ranked, and the lattices may be ours or Kaldi's.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.io.kaldi.symbols import SymbolTable
    from ivadapt.pipeline.pipeline import Pipeline
    from ivadapt.recognizer.decoding import Tables, rescore_lm_table

    pipeline = Pipeline(AcousticModel.read(model), SymbolTable.read(words), options)
    tables = Tables("", words, hyp, outputs, lattice_rspec)
    rescore_lm_table(pipeline, tables, old_lm, new_lm, workers)


@subcommand("run-systems", example="ivadapt run-systems --nj 2 model data/test hyp/test")
@click.option("--system", "names", metavar="NAME", multiple=True, help=_SYSTEM_HELP)
@click.option("--ctm", is_flag=True, help="Write word times too.")
@click.option(
    "--keep-params", metavar="NAME", multiple=True, help="Write this system's parameters too."
)
@click.option(
    "--best-paths",
    metavar="DIR",
    type=Path,
    help="Write each system's best path here too, for a model that chooses its words by MBR.",
)
@with_workers
@click.argument("model_dir", type=Path)
@click.argument("data_dir", type=Path)
@click.argument("hyp_dir", type=Path)
def run_systems_command(
    names: tuple[str, ...],
    ctm: bool,
    keep_params: tuple[str, ...],
    best_paths: Path | None,
    workers: "Workers",
    model_dir: Path,
    data_dir: Path,
    hyp_dir: Path,
) -> None:
    """Recognise a data set with each of a model's systems.

    HYP_DIR gets SYSTEM.txt with the words and SYSTEM.json with the CPU time, which `report`
    reads. Systems share the passes that they have in common, and each is charged for them in full.
    """
    from ivadapt.builder.comparison import run_systems
    from ivadapt.evaluate.names import match_names
    from ivadapt.model.directory import ModelDirectory
    from ivadapt.pipeline.pipeline import Pipeline
    from ivadapt.recognizer.batch import Batch

    if best_paths and best_paths.resolve() == hyp_dir.resolve():
        raise click.UsageError("--best-paths would overwrite HYP_DIR's words; give another folder")
    directory = ModelDirectory.read(model_dir)
    pipeline, batch = Pipeline.of(directory, timed=ctm), Batch.of_data(data_dir)
    chosen = match_names(names, directory.systems, "--system") or list(directory.systems)
    kept = match_names(keep_params, directory.systems, "--keep-params")
    for name in chosen:
        check_file(hyp_dir / f"{name}.json", RUN_RECORD)
        for folder in filter(None, (hyp_dir, best_paths)):
            check_hypotheses(folder / f"{name}.txt", lambda: pipeline.words.ids)
    run_systems(directory, pipeline, chosen, batch, hyp_dir, workers, kept, best_paths)
