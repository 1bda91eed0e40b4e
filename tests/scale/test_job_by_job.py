"""Accumulate, sum and update as separate commands, against the trainers that do it all."""

import re
import shutil
import subprocess
from pathlib import Path

import kaldiio
import numpy as np
import pytest

from ivadapt.acoustic.model import AcousticModel
from ivadapt.io.bundle import read_bundle, write_bundle
from ivadapt.io.curves import read_curve
from ivadapt.io.text import read_spk2utt
from support.commands import refused, saved, succeed

FILES = Path(__file__).parent / "files"
MANUAL = Path(__file__).parents[2] / "docs/clusters.md"
# Stand-ins that print each call of ivadapt, with JOB replaced as queue.pl replaces it.
PRINTERS = """
ivadapt() { echo "$@"; }
queue.pl() { shift 2; for job in 1 2; do "${@//JOB/$job}"; done; }
"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(rspec):
    return dict(kaldiio.load_ark(rspec.removeprefix("ark:")))


def jobs(rspec, count=3):
    """A table dealt out into several."""
    entries = list(load(rspec).items())
    return [saved(f"job{n}.ark", dict(entries[n::count])) for n in range(count)]


def summed(command, tables, output):
    """Run `command(table)` with an accumulator of its own for each table, and add those."""
    parts = [f"{output}.{n}" for n in range(len(tables))]
    for table, part in zip(tables, parts, strict=True):
        succeed(*command(table), part)
    succeed("sum-stats", *parts, output)
    return output


def test_the_gmm_steps_are_one_more_iteration_of_the_trainer(tiny):
    # Four iterations and five grow alike, and the fifth aligns as the end of the fourth does.
    tiny.run("train-mono", "longer", "--num-iters=5")
    tiny.run("train-mono", mono := Path("shorter"), "--num-iters=4")
    succeed("transform-feats", "--front-end", mono, tiny.raw, "ark:feats.ark")
    model, ali = mono / "final.mdl", f"ark:{mono}/ali.ark"
    total = summed(lambda job: ("acc-gmm-stats", model, job, ali), jobs("feats.ark"), "acc")
    log = succeed("update-gmm", model, total, "next.mdl").stderr

    ours, theirs, old = map(AcousticModel.read, ("next.mdl", "longer/final.mdl", model))
    assert np.abs(theirs.gmm.means - old.gmm.means).max() > 1
    for name in ("weights", "means", "variances"):
        np.testing.assert_allclose(
            getattr(ours.gmm, name), getattr(theirs.gmm, name), rtol=2e-3, atol=2e-3
        )
    np.testing.assert_array_equal(ours.transitions.log_probs, theirs.transitions.log_probs)
    expected = read_curve("longer/training.curve.tsv")[-1]["log-likelihood per frame"]
    assert float(log.split()[0]) == pytest.approx(expected, abs=1e-3)


def test_splitting_raises_the_likelihood(tiny):
    def likelihood_after(*flags):
        model = tiny.model
        for _ in range(4):
            succeed("acc-gmm-stats", model, tiny.feats, tiny.ali, "acc")
            log = succeed("update-gmm", *flags, model, "acc", "next.mdl").stderr
            model = "next.mdl"
        return float(log.split()[0]), AcousticModel.read(model).gmm.num_gaussians

    (plain, size), (grown, larger) = likelihood_after(), likelihood_after("--num-gaussians=450")
    assert size == AcousticModel.read(tiny.model).gmm.num_gaussians
    assert 430 <= larger <= 450 and grown > plain


@pytest.mark.parametrize("form", ["tied", "free"])
def test_the_ivector_steps_give_the_bases_of_the_trainer(tiny, form):
    tiny.run("train-ivector-bases", "whole.ark", "--form", form)
    update, tables = ("update-ivector-bases", "--form", form), jobs(tiny.stats)
    succeed(*update, "--start", "--num-bases=4", tiny.model, "bases")
    for growth in ([], ["--num-bases=6"], [], []):
        total = summed(lambda job: ("acc-ivector-stats", tiny.model, "bases", job), tables, "acc")
        succeed(*update, *growth, tiny.model, total, "bases")
    ours, theirs = (read_bundle(name).array("bases") for name in ("bases", "whole.ark"))
    signs = np.sign((ours * theirs).sum(axis=(0, 2), keepdims=True))  # which are arbitrary
    assert np.linalg.norm(signs * ours - theirs) < 1e-3 * np.linalg.norm(theirs)
    flags = "--method=ivector", "--adapter=bases"
    succeed("adapt", *flags, tiny.model, tiny.feats, tiny.ali, "ark:ivectors")
    assert {len(ivector) for ivector in load("ivectors").values()} == {6}


def test_the_example_in_the_manual(tiny):
    [script] = re.findall(r"```sh\n([^`]*queue\.pl[^`]*)```", MANUAL.read_text("utf-8"))
    script = PRINTERS + script.replace("100", "2").replace("32", "16")
    calls = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, check=True)
    shutil.copytree(tiny.folder / "train-tri", "exp")
    for name in ("lang", "data"):
        Path(name).symlink_to(tiny.folder / name)
    for number, table in enumerate(jobs(tiny.feats, 2), 1):
        Path(f"split/{number}").mkdir(parents=True)
        succeed("copy", table, f"ark,scp:feats.{number}.ark,split/{number}/feats.scp")
    for call in calls.stdout.splitlines():
        succeed(*call.split())
    gmm = AcousticModel.read("exp/final.mdl").gmm
    assert gmm.num_gaussians > AcousticModel.read(tiny.model).gmm.num_gaussians
    assert read_bundle("bases.ark").array("bases").shape == (gmm.num_gaussians, 16, gmm.dim)


def test_tables_are_joined_by_key(tiny):
    whole, tables = load(tiny.stats), jobs(tiny.stats)
    again = saved("again.ark", load(tables[0]))
    succeed("sum-stats", *tables, again, "ark:sum.ark")
    total, doubled = load("sum.ark"), load(again)
    assert total.keys() == whole.keys()
    for key, matrix in whole.items():
        matrix = matrix.copy()
        matrix[1:, 1:] *= 2 if key in doubled else 1
        np.testing.assert_array_equal(total[key], matrix)


def test_sums_by_speaker_are_the_pooled_statistics(tiny):
    *speakers, (_, left_out) = read_spk2utt(tiny.folder / "data/spk2utt").items()
    everyone = [key for _, keys in speakers[1:] for key in keys]
    Path("spk2utt").write_text(f"a {' '.join(speakers[0][1])}\nb {' '.join(everyone)}\nc absent\n")
    tiny.run("acc-stats", "pooled.ark", "--spk2utt=spk2utt")
    log = succeed("sum-stats", "--spk2utt=spk2utt", *jobs(tiny.stats), "ark:sum.ark").stderr
    ours, theirs = load("sum.ark"), load("pooled.ark")
    assert list(ours) == list(theirs) == ["a", "b"]
    for key, matrix in theirs.items():
        np.testing.assert_allclose(ours[key], matrix, atol=1e-3)
    assert all(f"{key}: skipped" in log for key in left_out)


def test_a_bad_utterance_is_named_and_left_out(tiny):
    feats, alignments = load(tiny.feats), load(tiny.ali)
    short, absent, damaged, *good = feats
    del alignments[absent]
    feats |= {short: feats[short][1:], damaged: feats[damaged] * np.nan}
    tables = saved("feats.ark", feats), saved("ali.ark", alignments)
    log = succeed("acc-gmm-stats", tiny.model, *tables, "acc").stderr
    assert all(f"{key}: skipped" in log for key in (short, absent, damaged))
    frames = sum(len(feats[key]) for key in good)
    assert read_bundle("acc").array("transition-counts").sum() == frames
    assert read_bundle("acc").array("moments")[:, -1].sum() == pytest.approx(frames)


def test_mixed_up_files_are_refused(cli, tiny):
    model, mono = tiny.model, tiny.folder / "train-mono/final.mdl"
    start = "update-ivector-bases", "--start", "--num-bases=3"
    for seed in "12":
        succeed(*start, "--seed", seed, model, f"{seed}.bases")
        succeed("acc-ivector-stats", model, f"{seed}.bases", tiny.stats, f"{seed}.acc")
    succeed("acc-gmm-stats", model, tiny.feats, tiny.ali, "gmm.acc")
    Path("cut.acc").write_bytes(Path("gmm.acc").read_bytes()[:-9])
    bundle = read_bundle("1.acc")
    zeros = {key: 0 * bundle.array(key) for key in bundle.keys()}  # noqa: SIM118
    write_bundle("zero.acc", bundle.kind, 1, bundle.fingerprint, zeros)
    write_bundle("newer.acc", bundle.kind, 2, bundle.fingerprint, zeros)
    foreign = next(iter(load(tiny.stats).values())).copy()
    foreign[0, 1] += 1
    empty, foreign = saved("empty.ark", {}), saved("foreign.ark", {"a": foreign})
    for message, words in [
        ("different models or iterations", ("sum-stats", "1.acc", "2.acc", "out")),
        ("holds gmm-accumulator", ("sum-stats", "1.acc", "gmm.acc", "out")),
        ("cannot be summed", ("sum-stats", "1.bases", "2.bases", "out")),
        ("version 2", ("sum-stats", "1.acc", "newer.acc", "out")),
        ("cut.acc", ("sum-stats", "gmm.acc", "cut.acc", "out")),
        ("given twice", ("sum-stats", "1.acc", "./1.acc", "out")),
        ("both an input and an output", ("sum-stats", "1.acc", "2.acc", "2.acc")),
        ("files for all", ("sum-stats", tiny.stats, "out")),
        ("needs tables", ("sum-stats", "--spk2utt=any", "1.acc", "out")),
        ("not statistics", ("sum-stats", tiny.feats, "ark:out")),
        ("different models", ("sum-stats", tiny.stats, foreign, "ark:out")),
        ("no utterances", ("sum-stats", empty, "ark:out")),
        ("no utterances", ("acc-gmm-stats", model, empty, tiny.ali, "out")),
        ("again with this model", ("acc-gmm-stats", mono, tiny.feats, tiny.ali, "out")),
        ("start bases for this model", ("acc-ivector-stats", mono, "1.bases", tiny.stats, "out")),
        ("that acc-gmm-stats was given", ("update-gmm", mono, "gmm.acc", "out")),
        ("holds ivector-accumulator", ("update-gmm", model, "1.acc", "out")),
        ("same --form", ("update-ivector-bases", "--form=free", model, "1.acc", "out")),
        ("only grow", ("update-ivector-bases", "--num-bases=2", model, "1.acc", "out")),
        ("empty or damaged", ("update-ivector-bases", model, "zero.acc", "out")),
        ("one ACC", ("update-ivector-bases", model, "out")),
        ("no ACC", (*start, model, "1.acc", "out")),
    ]:
        refused(cli(*words), message)
        assert not Path("out").exists()


@pytest.mark.parametrize("lda", ["true", "false"])
def test_alignments_of_other_utterances_are_refused(cli, tiny, lda):
    shutil.copytree(tiny.folder / "train-mono", "source")
    saved("source/ali.ark", {f"other-{key}": ids for key, ids in load("source/ali.ark").items()})
    inputs = tiny.folder / "data", tiny.folder / "lang", "source", tiny.raw
    refused(cli("train-tri", f"--lda={lda}", *inputs, "out"), "alignments")


def test_accumulators_of_the_first_release():
    """Both were written under model.mdl: two Gaussians, in two dimensions."""
    model = FILES / "model.mdl"
    succeed("update-gmm", "--variance-smoothing=0", model, FILES / "version1.gmm.acc", "next.mdl")
    gmm = AcousticModel.read("next.mdl").gmm
    np.testing.assert_allclose(gmm.means, [[1, 2], [5, 6]], atol=1e-5)
    np.testing.assert_allclose(gmm.variances, [[1, 4], [1, 4]], atol=1e-5)
    succeed("update-ivector-bases", "--form=free", model, FILES / "version1.ivector.acc", "bases")
    # The frames lie at (1, 2) from both means, so the one basis points that way.
    bases = read_bundle("bases").array("bases", (2, 1, 2))
    np.testing.assert_allclose(bases / bases[0, 0, 0], [[[1, 2]], [[1, 2]]], atol=1e-5)
