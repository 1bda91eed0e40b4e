"""Commands that write a model directory."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ivadapt.cli.framework import Callback, options_from, subcommand, with_systems
from ivadapt.search.options import ImportedSearchOptions, SearchOptions


def with_system_files(function: Callback) -> Callback:
    """Turn what `with_systems` passes, and two flags, into `SystemFiles`, passed as `files`."""

    @click.option("--adapters", metavar="DIR", type=Path, help="Folder of the systems' files.")
    @click.option(
        "--default-system", metavar="NAME", help="For `transcribe`; unset, `best` if it exists."
    )
    @functools.wraps(function)
    def wrapper(
        *args: Any,
        systems: dict[str, Any],
        systems_source: str,
        adapters: Path | None,
        default_system: str | None,
        **values: Any,
    ) -> Any:
        from ivadapt.model.assemble import SystemFiles

        files = SystemFiles(systems, systems_source, adapters, default_system)
        return function(*args, files=files, **values)

    return wrapper


@subcommand(
    "make-model",
    example="ivadapt make-model --config systems.yaml --adapters exp/adapters exp/tri2 graph model",
)
@options_from(SearchOptions, "search")
@click.option("--tuned", metavar="FILE", help="Search options from tune-search, to use instead.")
@click.option(
    "--lang", metavar="DIR", type=Path, help="Keep this lang directory's lexicon, not the graph's."
)
@click.option("--unadapted", is_flag=True, help="Leave out every system but si.")
@with_systems
@with_system_files
@click.argument("exp_dir", type=Path)
@click.argument("graph_dir", type=Path)
@click.argument("model_dir", type=Path)
def make_model_command(
    search: SearchOptions,
    tuned: str | None,
    lang: Path | None,
    unadapted: bool,
    files: Any,
    exp_dir: Path,
    graph_dir: Path,
    model_dir: Path,
) -> None:
    """Gather an experiment into a model directory.

    The directory holds all that `transcribe` needs, and may be moved. Its systems are the
    `systems:` section of --config. EXP_DIR may also be an earlier model directory, whose systems,
    adapters and search options are then kept, except for those that you give.
    """
    from ivadapt.features.front_end import FrontEnd
    from ivadapt.io.settings import build_options, read_settings
    from ivadapt.model.assemble import SystemFiles, assemble_model, earlier_settings
    from ivadapt.model.directory import ADAPTER_FOLDER

    if earlier := earlier_settings(exp_dir):
        source = click.get_current_context().get_parameter_source
        given = {k: v for k, v in vars(search).items() if source(k) != ParameterSource.DEFAULT}
        search = replace(earlier.search, **given)
        files = files.over(earlier.definitions, exp_dir / ADAPTER_FOLDER, earlier.default_system)
    if tuned:
        search = build_options(SearchOptions, read_settings(tuned), tuned)
    if unadapted:
        files = SystemFiles()
    assemble_model(
        *(exp_dir, graph_dir, model_dir, FrontEnd.read(exp_dir), search, files),
        lang_dir=lang,
        earlier=earlier,
    )


@subcommand(
    "import-kaldi",
    example="""
    ivadapt import-kaldi --mfcc-config conf/mfcc.conf exp/tri2 exp/tri2/graph model
    ivadapt import-kaldi --lm lm.arpa english_mfa.zip english_us_mfa.dict model
    """,
)
@click.option(
    "--mfcc-config",
    metavar="FILE",
    help="Kaldi's feature options; needed unless they are in EXP_DIR or ../../conf.",
)
@click.option(
    "--cmvn",
    type=click.Choice(["utterance", "speaker"]),
    help="What `transcribe --data` normalises over; a single file is always its own unit. "
    "Unset, utterance for Kaldi and speaker for MFA.",
)
@click.option("--lm", metavar="FILE", help="An ARPA model or G.fst, if GRAPH_DIR is a lexicon.")
@click.option("--silence-phones", metavar="1:2:3", help="Unset, they are looked for.")
@options_from(ImportedSearchOptions, "search")
@with_systems
@with_system_files
@click.argument("exp_dir", type=Path)
@click.argument("graph_dir", type=Path)
@click.argument("model_dir", type=Path)
def import_kaldi_command(
    mfcc_config: str | None,
    cmvn: str | None,
    lm: str | None,
    silence_phones: str | None,
    search: SearchOptions,
    files: Any,
    exp_dir: Path,
    graph_dir: Path,
    model_dir: Path,
) -> None:
    """Make a model directory from a Kaldi GMM system.

    EXP_DIR holds final.mdl, with final.mat and the option files if it has them, or is an acoustic
    model of Montreal Forced Aligner (MFA). With a final.alimdl, the default system is fMLLR for
    each speaker. GRAPH_DIR holds HCLG.fst and words.txt, or is a lexicon to compile them from. The
    silence phones are looked for in the graph, then in its lang directory, then in the topology.
    """
    from ivadapt.model.kaldi_import import KaldiSystem, import_kaldi

    system = KaldiSystem(exp_dir, graph_dir, lm, mfcc_config, cmvn, silence_phones)
    import_kaldi(system, model_dir, search, files)
