"""`decode`, `rescore`, `adapt` and `acc-stats`, against what Kaldi made of the same files."""

import os
import re
import subprocess

import kaldiio
import numpy as np
import pytest

from ivadapt.acoustic.alignment import convert_alignment
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.tree import ContextTree
from support.commands import IVADAPT, first_entries, keyed, refused, saved, succeed
from support.tiny_system import SILENCE

COMMANDS = ("decode", "rescore", "adapt", "acc-stats")
COUNT = 4
EARLIER = "earlier-1 7 \n"  # which passes for an archive, and for recognised words


class Commands:
    """Runs any of the four commands on a system's files, with some of them replaced."""

    def __init__(self, cli, exp, graph, test, folder):
        self.cli, self.folder, self.output = cli, folder, folder / "output"
        self.test, self.exp = test, exp
        self.feats = first_entries(test / "feats.ark", COUNT)
        self.keys = list(self.feats)
        self.inputs = {
            "model": exp / "final.mdl",
            "graph": graph / "HCLG.fst",
            "words": graph / "words.txt",
            "feats": saved(folder / "feats.ark", self.feats),
            "ali": f"ark:{test}/ali.ark",
            "lattices": f"ark:{folder}/lat.ark",
        }
        self.whole = {"feats": f"ark:{test}/feats.ark", "lattices": f"ark:{test}/lat.ark"}

    def arguments(self, command, *flags, output=None, **replaced):
        given, output = self.inputs | replaced, output or self.output
        if command in ("decode", "rescore"):
            paths = given["graph" if command == "decode" else "lattices"]
            flags += ("--acoustic-scale", "0.05", "--words", given["words"])
            return [command, *flags, given["model"], paths, given["feats"], output]
        flags += ("--method", "mllr") if command == "adapt" and "--method" not in flags else ()
        return [command, *flags, given["model"], given["feats"], given["ali"], f"ark:{output}"]

    def __call__(self, command, *flags, **replaced):
        if command == "rescore" and not (self.folder / "lat.ark").exists():
            self("decode", "--lattices", self.inputs["lattices"], output=self.folder / "first")
        return self.cli(*self.arguments(command, *flags, **replaced))

    def written(self, command):
        if command in ("decode", "rescore"):
            return keyed(self.output.read_text())
        return {key: m.tolist() for key, m in kaldiio.load_ark(str(self.output))}

    def agreement(self, name):
        kaldi = keyed((self.test / name).read_text())
        return sum(kaldi[key].strip() == words for key, words in self.written("decode").items())

    def stops(self, command, *flags, naming=(), **replaced):
        """Check the message, and that the old output and nothing else is left."""
        self.output.write_text(EARLIER)
        refused(self(command, *flags, **replaced), *naming)
        assert self.output.read_text() == EARLIER
        assert not list(self.folder.glob(".*"))


@pytest.fixture
def an4(cli, reference, tmp_path):
    exp, test = reference / "an4/tri2", reference / "an4/test"
    commands = Commands(cli, exp, exp / "graph", test, tmp_path)
    commands.whole["lattices"] = f"ark:gunzip -c '{test}/lat.1.gz' |"
    return commands


@pytest.fixture
def run(cli, tiny, tmp_path):
    return Commands(cli, tiny.exp, tiny.folder / "graph", tiny.test, tmp_path)


def test_decoding_gives_kaldis_words_and_alignments(an4, tmp_path):
    an4("decode", "--beam", 16, "--alignments", f"ark:{tmp_path}/ali.ark", **an4.whole)
    assert an4.agreement("hyp.txt") >= 128
    ours, kaldi = (first_entries(folder / "ali.ark", 130) for folder in (tmp_path, an4.test))
    assert np.mean(np.concatenate([ours[key] == kaldi[key] for key in kaldi])) > 0.99


@pytest.mark.parametrize(("command", "least"), [("rescore", 130), ("decode", 126)])
def test_kaldis_transforms_give_kaldis_adapted_words(an4, command, least):
    """A second decode may find words that Kaldi's lattices had lost."""
    flags = ["--method", "cmllr", "--params", f"ark:{an4.test}/fmllr.ark"]
    an4(command, *flags, "--utt2spk", an4.test / "utt2spk", **an4.whole)
    assert an4.agreement("hyp_rescored.txt") >= least
    assert an4.agreement("hyp_rescored.txt") > an4.agreement("hyp.txt")


def test_cmllr_by_speaker_reaches_kaldis_gain_and_transforms(an4):
    result = an4("adapt", "--method", "cmllr", "--spk2utt", an4.test / "spk2utt", **an4.whole)
    assert float(re.search(r"gains (\S+) a frame", result.stderr)[1]) == pytest.approx(3.069, 0.01)
    ours, kaldi = an4.written("adapt"), first_entries(an4.test / "fmllr.ark", 10)
    assert list(ours) == list(kaldi)
    assert np.median([np.abs(ours[key] - kaldi[key]).mean() for key in kaldi]) < 0.01


def test_our_own_lattices_rescore_to_the_words_of_the_decode(run):
    run("rescore")
    assert run.output.read_text() == (run.folder / "first").read_text()


def test_statistics_count_each_frame_once_and_silence_as_asked(run):
    def counts(*flags):
        run("acc-stats", *flags)
        return np.array([np.array(m)[1:, 1].sum() for m in run.written("acc-stats").values()])

    whole, speech = counts(), counts("--silence-phones", SILENCE)
    assert whole == pytest.approx([len(feats) for feats in run.feats.values()], rel=1e-3)
    assert (speech < whole - 10).all()
    halved = counts("--silence-phones", SILENCE, "--silence-weight", 0.5)
    assert halved == pytest.approx((whole + speech) / 2, rel=1e-3)


def test_posteriors_serve_in_place_of_alignments(run):
    run("acc-stats", "--posteriors", ali=f"ark:{run.test}/post.ark")
    counts = [np.array(m)[1:, 1].sum() for m in run.written("acc-stats").values()]
    assert counts == pytest.approx([len(feats) for feats in run.feats.values()], rel=1e-3)


def test_too_little_evidence_leaves_the_model_as_it_is(run):
    result = run("adapt", "--method", "cmllr", "--min-count", 5000)
    assert f"{COUNT} keys had too little evidence" in result.stderr
    assert all(np.array_equal(m, np.eye(39, 40)) for m in run.written("adapt").values())


@pytest.mark.parametrize("command", COMMANDS)
def test_features_of_another_size_stop_it(run, command):
    feats = f"ark:{run.test}/raw.ark"
    run.stops(command, feats=feats, naming=["raw.ark", "final.mdl", "13", "39"])


@pytest.mark.parametrize("command", COMMANDS)
def test_ids_beyond_the_model_stop_it(run, tiny, command):
    model = tiny.folder / "train-mono/final.mdl"
    highest = AcousticModel.read(model).transitions.num_ids
    run.stops(command, model=model, naming=[model, highest], **run.whole)


@pytest.fixture(scope="module")
def other_model(tiny, tmp_path_factory):
    """A larger one, with five states a phone."""
    at = tmp_path_factory.mktemp("other")
    succeed("prepare-lang", "--states-per-phone=5", tiny.folder / "lexicon.txt", at / "lang")
    inputs = [tiny.folder / "data", at / "lang"]
    succeed("train-mono", "--num-iters=2", *inputs, tiny.folder / "front-end", tiny.raw, at / "a")
    succeed("train-tri", "--num-iters=2", "--lda", *inputs, at / "a", tiny.raw, at / "b")
    return at / "b"


@pytest.mark.parametrize("command", COMMANDS)
def test_ids_of_another_model_stop_it_even_if_they_are_in_range(run, other_model, command):
    model = other_model / "final.mdl"
    run.stops(command, model=model, naming=[model])


@pytest.mark.parametrize("command", ["adapt", "acc-stats"])
def test_alignments_of_an_earlier_tree_stop_it(run, tiny, command):
    mono = tiny.folder / "train-mono"
    models = [AcousticModel.read(exp / "final.mdl").transitions for exp in (run.exp, mono)]
    tree, alignments = ContextTree.read(mono / "tree"), first_entries(run.test / "ali.ark", COUNT)
    earlier = {key: convert_alignment(ids, *models, tree) for key, ids in alignments.items()}
    ali = saved(run.folder / "mono.ark", {k: ids.astype(np.int32) for k, ids in earlier.items()})
    run.stops(command, ali=ali, naming=["mono.ark", "final.mdl"])


@pytest.mark.parametrize("command", ["decode", "rescore"])
def test_words_or_parameters_that_do_not_fit_stop_it(run, command):
    (run.folder / "few.txt").write_text("<eps> 0\nA 1\n")
    run.stops(command, words=run.folder / "few.txt", naming=["few.txt"])
    small = saved(run.folder / "small.ark", dict.fromkeys(run.keys, np.eye(13, 14, dtype="f4")))
    run.stops(command, "--method", "cmllr", "--params", small, naming=["(13, 14)", "(39, 40)"])
    by_speaker = saved(run.folder / "speaker.ark", {"f5": np.eye(39, 40, dtype="f4")})
    run.stops(command, "--method", "cmllr", "--params", by_speaker, naming=["--utt2spk"])
    run.stops(command, "--params", by_speaker, naming=["--method"])
    run.stops(command, "--method", "ivn", "--adapter", run.exp / "final.mat", naming=["final.mat"])


@pytest.mark.parametrize("command", COMMANDS)
def test_a_cut_archive_or_a_failing_pipe_stops_it(run, command):
    (run.folder / "cut.ark").write_bytes((run.folder / "feats.ark").read_bytes()[:-50])
    run.stops(command, feats=f"ark:{run.folder}/cut.ark", naming=["cut.ark", run.keys[-1]])
    pipe = f"cat '{run.folder}/feats.ark'; exit 3"
    run.stops(command, feats=f"ark:{pipe} |", naming=[pipe])


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_one_damaged_utterance_is_named_and_touches_no_other(run, command, value):
    run(command)
    expected, bad = run.written(command), run.keys[1]
    run.feats[bad][50, 3] = value
    result = run(command, feats=saved(run.folder / "bad.ark", run.feats))
    assert result.exit_code == 0 and f"{bad}: skipped" in result.stderr
    written = run.written(command)
    assert not written.pop(bad, None) and expected.pop(bad)
    assert written == expected


@pytest.mark.parametrize("command", ["rescore", "adapt", "acc-stats"])
def test_an_utterance_without_states_or_of_another_length_is_named(run, command):
    feats = run.feats | {"stranger": run.feats[run.keys[0]]}
    feats[run.keys[1]] = feats[run.keys[1]][:-5]
    result = run(command, feats=saved(run.folder / "odd.ark", feats))
    assert result.exit_code == 0
    assert "stranger: " in result.stderr and f"{run.keys[1]}: skipped" in result.stderr
    assert sum(map(bool, run.written(command).values())) == COUNT - 1


@pytest.mark.parametrize("command", ["decode", "rescore"])
def test_a_key_without_parameters_stays_unadapted(run, command):
    run(command)
    plain, known = run.written(command), dict.fromkeys(run.keys[1:], np.eye(39, 40, dtype="f4"))
    result = run(command, "--method", "cmllr", "--params", saved(run.folder / "p.ark", known))
    assert f"{run.keys[0]}: stays unadapted" in result.stderr
    assert run.written(command) == plain


def test_an_empty_matrix_gets_an_empty_line(run):
    feats = {"empty": np.zeros((0, 0), np.float32), **run.feats}
    assert run("decode", feats=saved(run.folder / "e.ark", feats)).exit_code == 0
    assert run.output.read_text().startswith(f"empty\n{run.keys[0]} ")


@pytest.mark.parametrize("command", ["decode", "acc-stats"])
def test_a_closed_pipe_ends_quietly(run, command):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [*IVADAPT, "--quiet", *run.arguments(command, output="-")]
    result = subprocess.run(arguments, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")
