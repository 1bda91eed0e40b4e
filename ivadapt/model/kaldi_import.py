"""Importing a system that Kaldi or Montreal Forced Aligner trained."""

import filecmp
import logging
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.cmllr.sat import write_sat_model
from ivadapt.errors import IvadaptError
from ivadapt.features.front_end import SETTINGS_FILE as FRONT_END_FILE
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.kaldi_files import check_for_pitch, find_feature_config
from ivadapt.graph.arpa import IMPOSSIBLE, NgramModel, Table, write_arpa
from ivadapt.graph.lang import Lang
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START
from ivadapt.graph.make_graph import make_graph
from ivadapt.graph.options import GraphOptions, LangOptions
from ivadapt.graph.prepare_lang import prepare_lang
from ivadapt.model import mfa
from ivadapt.model.assemble import SystemFiles, assemble_model
from ivadapt.search.options import SearchOptions

log = logging.getLogger(__name__)

SAT_SYSTEM = "fmllr"
# What steps/decode_fmllr.sh does.
_SAT_STEP = {
    "method": "sat-fmllr",
    "adapter": "sat.ark",
    "unit": "speaker",
    "evidence": "lattice",
    "silence-weight": 0.01,
    "cycles": 2,
}


class KaldiSystem(NamedTuple):
    """Where its parts are, and what its files do not record. None means that the user did not say.

    `experiment` may be MFA's archive, and `graph` a lexicon, to be compiled with `lm`.
    """

    experiment: Path
    graph: Path
    lm: str | None
    feature_config: str | None
    cmvn: str | None
    silence_phones: str | None


def import_kaldi(
    system: KaldiSystem, model_dir: Path, search: SearchOptions, files: SystemFiles
) -> None:
    exp_dir, graph_dir, cmvn = system.experiment, system.graph, system.cmvn or "utterance"
    if system.lm and not graph_dir.is_file():
        raise IvadaptError(f"{graph_dir}: is not a lexicon; give one there, or leave out --lm")
    with _scratch_folder(system) as scratch:
        if mfa.is_mfa_model(exp_dir):
            exp_dir, cmvn = scratch / "exp", system.cmvn or "speaker"
            exp_dir.mkdir()
            mfa.write_experiment(system.experiment, exp_dir)
        elif not (exp_dir / "final.mdl").is_file():
            raise IvadaptError(f"{exp_dir}: has no final.mdl; check the order of the arguments")
        model = AcousticModel.read(exp_dir / "final.mdl")
        front_end = _front_end(system, exp_dir, cmvn, model.gmm.dim)
        if graph_dir.is_file():
            graph_dir = _compile_graph(system, exp_dir, scratch)
        if first_pass := _alignment_model(exp_dir, model):
            write_sat_model(scratch / str(_SAT_STEP["adapter"]), first_pass, model.gmm)
            files = files.over({SAT_SYSTEM: _SAT_STEP}, scratch, SAT_SYSTEM)
            log.info(
                "%s: is speaker-adaptively trained: si is its final.alimdl, and %s its final.mdl "
                "with a transform for each speaker",
                *(system.experiment, SAT_SYSTEM),
            )
        assemble_model(
            *(exp_dir, graph_dir, model_dir, front_end, search, files, system.silence_phones),
            model_file="final.alimdl" if first_pass else "final.mdl",
        )


def _front_end(system: KaldiSystem, exp_dir: Path, cmvn: str, dim: int) -> FrontEnd:
    ours = FrontEnd.read(exp_dir) if (exp_dir / FRONT_END_FILE).is_file() else None
    if ours and (ours.pipeline.cmvn == "speech" or not (exp_dir / "cmvn_opts").exists()):
        if system.feature_config or system.cmvn:
            raise IvadaptError(
                f"{exp_dir}: has features that Kaldi's options cannot describe; leave out "
                f"--mfcc-config and --cmvn, and its {FRONT_END_FILE} is used"
            )
        return ours
    config = system.feature_config or find_feature_config(exp_dir)
    check_for_pitch(exp_dir, config, dim)
    return FrontEnd.from_kaldi(exp_dir, config, cmvn)


@contextmanager
def _scratch_folder(system: KaldiSystem) -> Iterator[Path]:
    """Errors name the user's files, not what was made from them."""
    with tempfile.TemporaryDirectory(prefix="ivadapt-") as folder:
        try:
            yield Path(folder)
        except IvadaptError as error:
            message = str(error).replace(f"{folder}/exp", str(system.experiment))
            raise IvadaptError(message.replace(f"{folder}/lang", str(system.graph))) from error


def _alignment_model(exp_dir: Path, model: AcousticModel) -> AcousticModel | None:
    """The model of a SAT system that takes frames with no transform."""
    path = exp_dir / "final.alimdl"
    if not path.exists() and not path.is_symlink():
        if any(exp_dir.glob("trans.[0-9]*")):
            raise IvadaptError(
                f"{exp_dir}: has fMLLR transforms (trans.*) but no final.alimdl, and a model that "
                "was trained on them gives wrong words alone; import the folder in which it was "
                "trained, such as that of steps/train_sat.sh"
            )
        return None
    if filecmp.cmp(path, exp_dir / "final.mdl", shallow=False):
        return None
    first_pass = AcousticModel.read(path)
    ours, theirs = model.transitions.pdfs.tolist(), first_pass.transitions.pdfs.tolist()
    if ours != theirs or first_pass.gmm.dim != model.gmm.dim:
        raise IvadaptError(
            f"{path} has another tree or other features than {model.name}; take both from one "
            "training run"
        )
    return first_pass


def _compile_graph(system: KaldiSystem, exp_dir: Path, scratch: Path) -> Path:
    """Without a language model, any word may follow any other."""
    lang_dir, graph_dir, lm = scratch / "lang", scratch / "graph", system.lm
    prepare_lang(system.graph, lang_dir, LangOptions(phone_symbol_table=str(exp_dir)))
    if lm is None:
        log.warning("no --lm was given, so all the lexicon's words are equally likely")
        lang, lm = Lang.read(lang_dir), str(scratch / "lm.arpa")
        words = [word for word, number in lang.vocabulary.items() if number != lang.oov]
        table: Table = {(SENTENCE_START,): (IMPOSSIBLE, 0.0)}
        table.update(((w,), (-math.log10(len(words) + 1), 0.0)) for w in [*words, SENTENCE_END])
        write_arpa(lm, NgramModel([table]))
    make_graph(lang_dir, lm, exp_dir, graph_dir, GraphOptions())
    return graph_dir
