"""Kaldi's own settings, and archives laid out as Montreal Forced Aligner's are."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ivadapt import Recognizer
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.cmllr.options import CmllrOptions
from ivadapt.adapt.registry import build_adapter
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import Audio
from ivadapt.io.kaldi.objects import write_matrix
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.settings import read_settings
from support.first_model import AUDIO, MODEL, SENTENCE, lexicon_lines, write_unigram

PHONES = SymbolTable.read(MODEL / "graph/phones.txt").ids


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(MODEL, "exp", ignore=shutil.ignore_patterns("*.yaml", "adapters"))
    Path("words.dict").write_text("".join(lexicon_lines()))


def refusal(result):
    assert result.exit_code == 1 and not Path("model").exists()
    return result.stderr.partition("Error: ")[2]


def archive(features=(), omit=()):
    """The tiny model as a SAT system, whose `lda.mat` takes deltas of nine spliced frames."""
    front_end, model = FrontEnd.read(MODEL), AcousticModel.read(MODEL / "final.mdl")
    mfcc, middle = front_end.features, []
    for column in np.eye(9 * mfcc.dim, dtype=np.float32):
        middle.append(front_end.project(column.reshape(9, -1))[4])
    write_matrix("lda.mat", np.array(middle).T)
    shifted = replace(model.gmm, means=model.gmm.means + 0.01)
    replace(model, gmm=shifted).write("final.mdl")
    meta = {
        "phones": sorted({phone[:-2] for phone in PHONES if phone.endswith("_S")} - {"SIL"}),
        "optional_silence_phone": "SIL",
        "oov_phone": "SIL",
        "features": {
            "type": "mfcc",
            "sample_frequency": mfcc.sample_frequency,
            "high_frequency": 0,
            "num_coefficients": mfcc.num_ceps,
            "use_energy": mfcc.with_energy,
            "dither": 1,
            "uses_splices": False,
            "splice_left_context": 4,
            "splice_right_context": 4,
            **dict(features),
        },
    }
    Path("meta.json").write_text(json.dumps(meta))
    files = {name: name for name in ("lda.mat", "final.mdl", "meta.json")}
    files |= {
        "final.alimdl": "exp/final.mdl",
        "tree": "exp/tree",
        "phones.txt": "exp/graph/phones.txt",
    }
    with zipfile.ZipFile("mfa.zip", "w") as packed:
        for name in files.keys() - set(omit):
            packed.write(files[name], f"tiny_mfa/{name}")
    return "mfa.zip"


@pytest.mark.parametrize("unpacked", [False, True])
def test_an_archive_and_a_dictionary_make_a_recogniser(cli, unpacked):
    source, flags = archive(), []
    if unpacked:
        shutil.unpack_archive(source)
        write_unigram(Path("lm.arpa"))
        source, flags = "tiny_mfa", ["--lm=lm.arpa"]
    result = cli("import-kaldi", *flags, source, "words.dict", "model")
    assert result.exit_code == 0, result.stderr
    settings = read_settings("model/model.yaml")
    assert (settings["default-system"], settings["silence-phones"]) == ("fmllr", "1:2:3:4:5")
    assert Path("model/final.mdl").read_bytes() == (MODEL / "final.mdl").read_bytes()
    assert FrontEnd.read("model").pipeline.cmvn == "speaker"
    assert Recognizer("model").transcribe_file(AUDIO).text == SENTENCE


def test_an_old_archive_gets_its_phones_from_its_metadata(tmp_path):
    from ivadapt.model.mfa import write_experiment

    source = Path(archive(omit=["phones.txt"]))
    (tmp_path / "out").mkdir()
    write_experiment(source, tmp_path / "out")
    real = {phone: n for phone, n in PHONES.items() if not phone.startswith("#")}
    assert SymbolTable.read("out/phones.txt").ids == real


def test_faulty_archives_are_named(cli):
    def message(source):
        return refusal(cli("import-kaldi", source, "words.dict", "model"))

    assert "mfa.zip: its metadata say that it was trained with pitch" in message(
        archive({"use_pitch": True})
    )
    assert "give an acoustic model" in message(archive(omit=["final.mdl"]))
    Path("cut.zip").write_bytes(Path(archive()).read_bytes()[:5000])
    assert "cut.zip: cannot be unpacked" in message("cut.zip")
    Path("words.dict").write_text("measure ZH\n")
    assert "'ZH', which mfa.zip/phones.txt lacks" in message("mfa.zip")


@pytest.mark.parametrize("with_transform", [False, True])
def test_pitch_is_named_as_the_cause(cli, with_transform):
    dim = FrontEnd.read(MODEL).features.dim
    if with_transform:
        write_matrix("exp/final.mat", np.ones((FrontEnd.read(MODEL).dim, dim + 3), np.float32))
    else:
        with open("exp/mfcc.conf", "a") as file:
            file.write(f"--num-ceps={dim - 3}\n")
    assert "other 3 are pitch" in refusal(cli("import-kaldi", "exp", "exp/graph", "model"))


def test_a_model_that_may_need_its_transforms_is_refused(cli):
    Path("exp/trans.1").touch()
    assert "no final.alimdl" in refusal(cli("import-kaldi", "exp", "exp/graph", "model"))


@pytest.mark.parametrize("warp", [1.0, 0.9])
def test_a_warp_in_mfcc_conf_is_applied(cli, warp):
    with open("exp/mfcc.conf", "a") as file:
        file.write(f"--vtln-warp={warp}\n")
    assert cli("import-kaldi", "exp", "exp/graph", "model").exit_code == 0
    audio = Audio(np.random.default_rng(0).normal(0, 999, 4000).astype(np.float32), 8000)
    assert np.array_equal(FrontEnd.read("model").raw(audio), FrontEnd.read(MODEL).raw(audio, warp))
    assert ("--vtln-warp=0.9" in Path("model/mfcc.conf").read_text()) == (warp != 1)


@pytest.mark.parametrize(
    "text",
    [
        "# Wider beams.\nfirst_beam=10.0 # first pass\nbeam=11.0\nlattice_beam=5.0\nacwt=0.07\n",
        'export beam="11"\r\nlat_beam=\'5\';\r\nscoring_opts="--min-lmwt 4"\r\nacwt=0.07',
        "--beam=11\n--lattice-beam=5\n--acoustic-scale=0.07\n--min-active=200\n",
    ],
)
def test_kaldis_decode_config_sets_the_search(cli, text):
    Path("decode.config").write_text(text)
    result = cli("import-kaldi", "--config=decode.config", "exp", "exp/graph", "model")
    assert "has no use for Kaldi's" in result.stderr
    search = read_settings("model/model.yaml")["search"]
    assert [search[name] for name in ("beam", "lattice-beam", "acoustic-scale")] == [11, 5, 0.07]


def test_version_1_of_the_sat_file_is_read():
    """It holds the first release's tiny model, with all its means moved by 0.01."""
    model = AcousticModel.read(MODEL / "final.mdl")
    adapter = build_adapter(
        "sat-fmllr", model, MODEL.parents[1] / "sat-version1.ark", CmllrOptions()
    )
    assert np.allclose(adapter.canonical.gmm.means, model.gmm.means + 0.01, atol=1e-4)
