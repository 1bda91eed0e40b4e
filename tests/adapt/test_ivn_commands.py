"""Sniffing, adaptive training and adapted features from the command line.

Only the machinery is under test, so training and decoding use the same utterances.
"""

from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import kaldiio
import numpy as np
import pytest
from scipy import special, stats

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.ivn.codebooks import Codebooks
from ivadapt.adapt.registry import build_adapter
from ivadapt.io.bundle import read_bundle, write_bundle
from ivadapt.io.checkpoint import Checkpoint
from ivadapt.io.curves import read_curve
from support.commands import refused, saved

SNIFF = ["--num-gaussians=32", "--num-matrices=2", "--num-biases=3", "--num-iters=6"]
TRAIN = ["--num-cycles=2", "--transform-iters=1", "--model-iters=1"]


def load(path):
    return dict(kaldiio.load_ark(str(path)))


def succeed(cli, *args):
    result = cli(*args)
    assert result.exit_code == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def system(cli, tiny, tmp_path_factory):
    folder, test = tmp_path_factory.mktemp("ivn"), tiny.test
    frames = dict(islice(load(test / "feats.ark").items(), 39))
    kaldiio.save_ark(str(folder / "feats.ark"), frames)
    model, feats = tiny.model, f"ark:{folder}/feats.ark"
    inputs, codebooks = [model, feats, f"ark:{test}/ali.ark"], folder / "codebooks.ark"
    succeed(cli, "train-sniff-codebooks", *SNIFF, feats, codebooks)
    extras = ["--write-model", folder / "final.mdl", "--write-cycles", folder / "cycles"]
    succeed(cli, "train-ivn", *TRAIN, *extras, *inputs, codebooks, folder / "ivn.ark")
    succeed(cli, "train-cmllr-at", *TRAIN, "--num-classes=3", *inputs, folder / "cmllr-at.ark")
    return SimpleNamespace(
        folder=folder,
        test=test,
        frames=frames,
        model=model,
        feats=feats,
        inputs=inputs,
        codebooks=codebooks,
        graph=tiny.folder / "graph",
        ivn=["--method", "ivn", "--adapter", folder / "ivn.ark"],
    )


def decode(cli, system, model, feats, *flags):
    search = ["--words", system.graph / "words.txt", "--beam=8", "--acoustic-scale=0.05", *flags]
    return succeed(cli, "decode", *search, model, system.graph / "HCLG.fst", feats, "-").stdout


@pytest.fixture(scope="module")
def labels(cli, system):
    """The flags that give the codebooks' labels back, as if they were the user's own."""
    tables = [f"ark:{system.folder}/{name}.ark" for name in ("e", "l")]
    succeed(cli, "sniff", system.codebooks, system.feats, *tables)
    return ["--labels", tables[0], "--bias-labels", tables[1]]


def test_ones_own_labels_do_what_the_same_sniffed_ones_do(cli, system, labels, tmp_path):
    own = ["--method=ivn", "--adapter", tmp_path / "own.ark"]
    succeed(cli, "train-ivn", *TRAIN, *labels, *system.inputs, own[-1])
    found, words = [], []
    for flags in ([*own, *labels], system.ivn):
        params, pooled = f"ark:{tmp_path}/params", ["--spk2utt", system.test / "spk2utt"]
        succeed(cli, "adapt", *flags, *pooled, *system.inputs, params)
        flags = [*flags, "--params", params, "--utt2spk", system.test / "utt2spk"]
        output = f"ark:{tmp_path}/x"
        succeed(cli, "transform-feats", *flags, "--model", system.model, system.feats, output)
        found.append(np.concatenate(list(load(tmp_path / "x").values())))
        words.append(decode(cli, system, system.model, system.feats, *flags))
    assert words[0] == words[1]
    assert np.allclose(*found, atol=1e-3)
    assert not np.allclose(found[0], np.concatenate(list(system.frames.values())), atol=0.1)
    refused(cli("adapt", *own, *system.inputs, params), "own.ark", "needs --labels")


def test_labels_that_do_not_fit_are_named(cli, system, labels, tmp_path):
    adapt, output = ["adapt", *system.ivn, *system.inputs], f"ark:{tmp_path}/params"
    refused(cli(*adapt, "--labels", labels[3], output), "label 2", "from 0 to 1")
    refused(cli("adapt", "--method=map", *labels, *system.inputs, output), "--method ivn")
    refused(cli("train-ivn", *labels, *system.inputs, system.codebooks, tmp_path / "x"), "one of")
    table = load(system.folder / "e.ark")
    key = next(iter(table))
    short = saved(tmp_path / "short.ark", table | {key: table[key][1:]})
    assert "one label for each frame" in succeed(cli, *adapt, "--labels", short, output).stderr
    assert key not in load(tmp_path / "params")


@pytest.mark.parametrize("version", [1, 2])
def test_stored_adapter_files_open(version):
    files = Path(__file__).parent / "files"
    model = AcousticModel.read(files.parents[1] / "scale/files/model.mdl")
    adapter = build_adapter("ivn", model, files / f"ivn-version{version}.ark")
    dim = model.gmm.dim
    assert adapter.neutral.shape == (2 * dim + 2, dim)


def test_sniff_writes_two_labels_for_each_frame(cli, system, tmp_path):
    succeed(cli, "sniff", system.codebooks, system.feats, f"ark:{tmp_path}/e", f"ark:{tmp_path}/l")
    for name, size in (("e", 2), ("l", 3)):
        labels = load(tmp_path / name)
        assert {k: len(v) for k, v in labels.items()} == {
            k: len(v) for k, v in system.frames.items()
        }
        assert set(np.concatenate(list(labels.values()))) == set(range(size))
    curve = read_curve(system.folder / "codebooks.curve.tsv")
    assert curve[-1]["log-likelihood per window"] > curve[0]["log-likelihood per window"] + 20


@pytest.mark.parametrize("smoothing", [0, 50])
def test_objective_never_falls(cli, system, tmp_path, smoothing):
    flags = [*TRAIN, "--num-cycles=6", f"--variance-smoothing={smoothing}"]
    result = succeed(
        cli, "train-ivn", *flags, *system.inputs, system.codebooks, tmp_path / "ivn.ark"
    )
    curve = read_curve(tmp_path / "ivn.curve.tsv")
    objective = [row["objective per frame"] for row in curve]
    assert len(objective) == 7 and np.diff(objective).min() > 0
    assert (objective == [row["log-likelihood per frame"] for row in curve]) == (smoothing == 0)
    assert f"cycle 6: objective {objective[-1]:.4f}" in result.stderr


def test_training_starts_from_the_unadapted_model(cli, system):
    start = ["--method", "ivn", "--adapter", system.folder / "cycles/0.ark"]
    assert decode(cli, system, system.model, system.feats, *start) == decode(
        cli, system, system.model, system.feats
    )
    assert (system.folder / "cycles/2.ark").read_bytes() == (system.folder / "ivn.ark").read_bytes()


@pytest.mark.parametrize("output", ["codebooks.ark", "ivn.ark"])
def test_interrupted_training_resumes_to_the_same_file(cli, system, tmp_path, monkeypatch, output):
    command = {
        "codebooks.ark": ["train-sniff-codebooks", *SNIFF, system.feats],
        "ivn.ark": ["train-ivn", *TRAIN, *system.inputs, system.codebooks],
    }[output]
    save = Checkpoint.save

    def save_and_stop(self, arrays):
        save(self, arrays)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_and_stop)
        assert cli(*command, tmp_path / output).exit_code != 0
    assert not (tmp_path / output).exists()
    assert "resuming" in succeed(cli, *command, tmp_path / output).stderr
    assert (tmp_path / output).read_bytes() == (system.folder / output).read_bytes()


def test_written_features_and_model_decode_as_the_method_does(cli, system, tmp_path):
    written, canonical = f"ark:{tmp_path}/x.ark", system.folder / "final.mdl"
    succeed(cli, "transform-feats", "--model", system.model, *system.ivn, system.feats, written)
    adapted = decode(cli, system, system.model, system.feats, *system.ivn)
    assert decode(cli, system, canonical, written) == adapted
    adapter = build_adapter("ivn", AcousticModel.read(system.model), system.folder / "ivn.ark")
    assert adapter.canonical.gmm.fingerprint == AcousticModel.read(canonical).gmm.fingerprint


@pytest.mark.parametrize("by_speaker", [True, False])
def test_adapted_features_follow_the_parameters(cli, system, tmp_path, by_speaker):
    speakers = dict(line.split() for line in (system.test / "utt2spk").read_text().splitlines())
    kept = "".join(f"{name} {' '.join(k for k in system.frames if speakers[k] == name)}\n"
                   for name in sorted({speakers[key] for key in system.frames}))  # fmt: skip
    (tmp_path / "spk2utt").write_text(kept)
    pooling = ["--spk2utt", tmp_path / "spk2utt"] * by_speaker
    succeed(
        cli, "adapt", *system.ivn, *pooling, "--num-iters=1", *system.inputs, f"ark:{tmp_path}/p"
    )
    flags = ["--params", f"ark:{tmp_path}/p", "--utt2spk", system.test / "utt2spk"]
    succeed(
        cli,
        "transform-feats",
        "--model",
        system.model,
        *system.ivn,
        *flags,
        system.feats,
        f"ark:{tmp_path}/x",
    )
    params, written, codebooks = (
        load(tmp_path / "p"),
        load(tmp_path / "x"),
        Codebooks.read(system.codebooks),
    )
    for key, feats in system.frames.items():
        matrices, biases = np.split(params[speakers[key] if by_speaker else key], [2 * 39])
        e, b = codebooks.sniff(feats)
        expected = np.einsum("tij,tj->ti", matrices.reshape(2, 39, 39)[e], feats) + biases[b]
        np.testing.assert_allclose(written[key], expected, atol=1e-4)


def test_transform_feats_applies_kaldis_fmllr(cli, reference, tmp_path):
    test = reference / "an4/test"
    flags = ["--params", f"ark:{test}/fmllr.ark", "--utt2spk", test / "utt2spk"]
    flags += ["--model", reference / "an4/tri2/final.mdl", "--method", "cmllr"]
    succeed(cli, "transform-feats", *flags, f"ark:{test}/feats.ark", f"ark:{tmp_path}/x")
    transforms, frames = load(test / "fmllr.ark"), load(test / "feats.ark")
    for key, written in load(tmp_path / "x").items():
        affine = transforms[key.split("-")[0]]
        np.testing.assert_allclose(
            written, frames[key] @ affine[:, :-1].T + affine[:, -1], atol=1e-4
        )


def test_class_scores_match_brute_force(system):
    adapter = build_adapter(
        "cmllr-at", AcousticModel.read(system.model), system.folder / "cmllr-at.ark"
    )
    gmm, transforms = adapter.trained.gmm, adapter.trained.transforms
    feats, classes = next(iter(system.frames.values()))[20:26], adapter.classes.class_of[gmm.pdf_of]
    changed = (
        np.einsum("gij,tj->tgi", transforms.matrices[classes], feats) + transforms.biases[classes]
    )
    densities = stats.norm.logpdf(changed, gmm.means, np.sqrt(gmm.variances)).sum(axis=2)
    densities += np.log(gmm.weights * abs(np.linalg.det(transforms.matrices))[classes])
    by_pdf = np.split(densities, gmm.offsets[1:-1], axis=1)
    expected = np.column_stack([special.logsumexp(part, axis=1) for part in by_pdf])
    scores = adapter.apply(adapter.neutral, feats)
    np.testing.assert_allclose(scores.of_frames(1, 5), expected[1:5], rtol=1e-4)
    frames, pdfs = np.indices(expected.shape).reshape(2, -1)
    np.testing.assert_allclose(scores.of_pairs(frames, pdfs), expected.ravel(), rtol=1e-4)
    curve = read_curve(system.folder / "cmllr-at.curve.tsv")
    assert np.diff([row["objective per frame"] for row in curve]).min() > 0


def test_a_bad_utterance_is_named_and_changes_nothing(cli, system, tmp_path):
    spoilt = list(load(system.test / "feats.ark").items())[39]
    frames = system.frames | {spoilt[0]: np.nan * spoilt[1], "zz": np.zeros((0, 0), np.float32)}
    kaldiio.save_ark(str(tmp_path / "feats.ark"), frames)
    feats = f"ark:{tmp_path}/feats.ark"
    commands = {
        "codebooks.ark": ["train-sniff-codebooks", *SNIFF, feats],
        "ivn.ark": ["train-ivn", *TRAIN, system.model, feats, system.inputs[2], system.codebooks],
    }
    for name, command in commands.items():
        assert f"{spoilt[0]}: skipped" in succeed(cli, *command, tmp_path / name).stderr
        assert (tmp_path / name).read_bytes() == (system.folder / name).read_bytes()
    succeed(
        cli, "transform-feats", "--model", system.model, *system.ivn, feats, f"ark:{tmp_path}/x"
    )
    assert list(load(tmp_path / "x")) == [*system.frames, "zz"]


def test_mismatches_are_refused_and_leave_no_output(cli, system, tiny, tmp_path):
    raw, out = f"ark:{tiny.test}/raw.ark", f"ark:{tmp_path}/out"
    transform = ["transform-feats", "--model", system.model]
    other = ["transform-feats", "--model", tiny.folder / "train-mono/final.mdl"]
    cases = [
        (["sniff", system.codebooks, raw, out, f"{out}2"], "13 dimensions"),
        (["sniff", system.codebooks, system.feats, out, out], "different outputs"),
        (["train-sniff-codebooks", "--num-gaussians=4", raw, tmp_path / "out"], "8 labels"),
        (
            ["train-ivn", *system.inputs, system.folder / "ivn.ark", tmp_path / "out"],
            "sniff-codebooks",
        ),
        ([*transform, *system.ivn, raw, out], "13 dimensions"),
        ([*other, *system.ivn, system.feats, out], "fingerprint"),
        ([*transform, "--method", "cmllr-at", system.feats, out], "ivadapt decode"),
        ([*transform, system.feats, out], "add --method"),
        (["transform-feats", *system.ivn, system.feats, out], "needs --model"),
    ]
    for command, complaint in cases:
        result = cli(*command)
        assert result.exit_code != 0 and complaint in result.stderr, command
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("method", "name", "factor"), [("ivn", "matrices", 0), ("cmllr-at", "pdf-classes", 2)]
)
def test_damaged_files_are_refused(cli, system, tmp_path, method, name, factor):
    bundle = read_bundle(system.folder / f"{method}.ark")
    arrays = {key: bundle.array(key) for key in bundle.keys()}  # noqa: SIM118
    arrays[name] = factor * arrays[name]
    write_bundle(tmp_path / "bad.ark", method, 1, bundle.fingerprint, arrays)
    flags = ["--method", method, "--adapter", tmp_path / "bad.ark"]
    result = cli("adapt", *flags, *system.inputs, f"ark:{tmp_path}/out")
    assert result.exit_code != 0 and "bad.ark" in result.stderr and "damaged" in result.stderr
