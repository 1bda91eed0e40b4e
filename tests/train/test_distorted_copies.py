"""Training on simulated calls, from perturb-data to the choice of `best`."""

import shutil

import kaldiio
import numpy as np
import pytest
import yaml

from ivadapt.acoustic.alignment import check_alignment
from ivadapt.acoustic.model import AcousticModel
from ivadapt.evaluate.errors import count_errors
from ivadapt.features.perturb import read_placements
from ivadapt.io.text import read_keyed, read_transcripts
from support.commands import refused, succeed
from support.tiny_system import SILENCE

DIN = ["--noise-share=1", "--min-snr=-8", "--max-snr=4", "--call-size=4"]
SYSTEMS = """
systems:
  mild: {method: cmllr}
  wild: &wild {method: ivector, adapter: bases.ark, stretch: 10}
  pooled: {method: cmllr, unit: speaker}
  best: *wild
"""


@pytest.fixture(scope="module")
def at(tiny, tmp_path_factory):
    """The tiny system, trained again with two distorted copies."""
    at, old = tmp_path_factory.mktemp("copies"), tiny.folder
    flags = ["--distort", *DIN, "--max-warp=0.02", "--feats", tiny.raw]
    succeed("perturb-data", *flags, old / "data", old / "front-end", at / "copies")
    succeed("align-copies", at / "copies", old / "lang", tiny.exp, at / "aligned")
    sizes = ["--num-iters=4", "--num-leaves=60", "--num-gaussians=240", "--lda"]
    inputs = [at / "copies", old / "lang", at / "aligned", f"ark:{at}/copies/raw.ark"]
    succeed("train-tri", *sizes, *inputs, at / "exp")
    succeed("make-graph", old / "lang", old / "lm.arpa", at / "exp", at / "graph")
    succeed("make-model", at / "exp", at / "graph", at / "model")
    succeed("distort-data", *DIN, tiny.test, at / "noise")
    return at


def test_the_next_training_can_check_its_phones(at, tiny):
    assert (at / "aligned/phones.txt").read_text() == (tiny.exp / "phones.txt").read_text()


def test_a_copy_has_its_originals_states_between_silences(at, tiny):
    model, originals = AcousticModel.read(tiny.model), read_keyed(at / "copies/utt2uniq")
    alignments = dict(kaldiio.load_ark(str(at / "aligned/ali.ark")))
    lengths = {key: len(feats) for key, feats in kaldiio.load_ark(str(at / "copies/raw.ark"))}
    assert {key: len(ids) for key, ids in alignments.items()} == lengths
    transitions, placements = model.transitions, read_placements(at / "copies")
    speaks = ~np.isin(transitions.phones, np.array(SILENCE.split(":"), int))
    assert len(placements) == 140 and max(p.before for p in placements.values()) > 50
    for key, (before, during, _) in placements.items():
        copy, original = alignments[key], alignments[originals[key]]
        check_alignment(model, copy, key)
        found, given = (
            np.flatnonzero(speaks[ids] & ~transitions.is_self_loop[ids]) for ids in (copy, original)
        )
        assert (transitions.phones[copy[found]] == transitions.phones[original[given]]).all()
        assert np.abs(found - before - given * during / len(original)).max() < 6


def test_a_speaker_of_the_copies_is_one_call(at):
    speakers = list(read_keyed(at / "copies/utt2spk").values())
    assert {speakers.count(name) for name in speakers if name.startswith("call")} == {3, 4}


def test_max_hours_bounds_the_copies(tiny, tmp_path):
    flags = ["--distort", "--copies=9", "--call-size=2", "--max-hours=0.01"]
    succeed("perturb-data", *flags, tiny.folder / "data", tiny.exp, tmp_path)
    frames = sum(placement.during for placement in read_placements(tmp_path).values())
    assert frames == pytest.approx(3600, rel=0.3)


def errors(model, data, out):
    succeed("run-systems", "--system=si", model, data, out)
    heard = read_transcripts(out / "si.txt")
    return sum(count_errors(w, heard[k]).errors for k, w in read_transcripts(data / "text").items())


def test_the_copies_mend_calls_that_they_did_not_hold(at, model_dir, tmp_path):
    before = errors(model_dir, at / "noise", tmp_path / "before")
    assert before > 10 and errors(at / "model", at / "noise", tmp_path / "after") < 0.7 * before


@pytest.fixture
def undecided(tiny, tmp_path):
    (tmp_path / "systems.yaml").write_text(SYSTEMS)
    shutil.copyfile(tiny.folder / "train-ivector-bases", tmp_path / "bases.ark")
    inputs = ["--adapters", tmp_path, tiny.exp, tiny.folder / "graph", tmp_path / "model"]
    succeed("make-model", "--config", tmp_path / "systems.yaml", *inputs)
    return tmp_path / "model"


def choose(model, *flags):
    succeed("choose-best", *flags, model, model.parent / "best.yaml")
    paths = model.parent / "best.yaml", model / "model.yaml"
    return (yaml.safe_load(path.read_text()) for path in paths)


def test_si_is_chosen_where_adapting_gains_nothing_and_best_is_the_next(tiny, undecided):
    record, settings = choose(undecided, "--data", tiny.test)
    assert list(record["errors"]) == ["si", "wild", "mild"]
    assert record["errors"]["si"] <= record["errors"]["mild"] + 1 < record["errors"]["wild"]
    assert record["best"] == settings["default-system"] == "si"
    assert settings["systems"]["best"] == settings["systems"]["mild"]


def test_with_too_few_words_the_default_stays(tiny, undecided):
    record, settings = choose(undecided, "--min-words=500", "--data", tiny.test)
    assert "default" in record["reason"] and settings["default-system"] == "best"
    assert settings["systems"]["best"] == settings["systems"]["wild"]


def test_a_pooled_candidate_is_refused(cli, undecided):
    refused(cli("choose-best", "--candidates=pooled", undecided, "-"), "pooled", "per-utterance")
