"""`inspect` on what our own commands write, and its plots."""
# ruff: noqa: F811 (fixtures are imported)

import gzip
import json
import re
import shutil

import kaldiio
import numpy as np
import pytest
from matplotlib.figure import Figure

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.registry import METHODS
from ivadapt.inspection.adapters import KNOWN
from ivadapt.inspection.folders import describe
from ivadapt.inspection.options import InspectOptions
from ivadapt.inspection.source import open_source
from ivadapt.io.bundle import write_bundle
from support.commands import first_entries, refused, saved
from support.inspecting import column, inspect, rows  # noqa: F401


@pytest.fixture(scope="module")
def work(cli, tiny, recordings, model_dir, tmp_path_factory):
    """Small adapters and their parameters, from four utterances of each of ten speakers."""
    work, keys = tmp_path_factory.mktemp("work"), list(recordings)
    data, exp = work / "data/train", work / "exp"
    data.mkdir(parents=True)
    exp.mkdir()
    shutil.copytree(model_dir, work / "model")
    speakers = {}
    for key in keys:
        speakers.setdefault(key.split("-")[0], []).append(key)
    tables = {
        "wav.scp": {key: recordings[key] for key in keys},
        "utt2spk": {key: key.split("-")[0] for key in keys},
        "spk2utt": {speaker: " ".join(own) for speaker, own in speakers.items()},
        "spk2gender": {speaker: speaker[0] for speaker in speakers},
        "spk2age": {speaker: 20 + n for n, speaker in enumerate(speakers)},  # made up
    }
    for name, table in tables.items():
        (data / name).write_text("".join(f"{key} {value}\n" for key, value in table.items()))
    everything = first_entries(tiny.test / "feats.ark", 40)
    feats = saved(exp / "feats.ark", {key: everything[key] for key in keys})
    model, spk2utt = work / "model/final.mdl", ("--spk2utt", data / "spk2utt")
    evidence = model, feats, f"ark:{tiny.test}/ali.ark"

    def run(*args):
        result = cli(*args)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    run("acc-stats", *evidence, f"ark:{exp}/stats.ark")
    run("train-ivector-bases", "--num-bases", 3, model, f"ark:{exp}/stats.ark", exp / "bases.ark")
    groups = run("build-cluster-dict", "--num-clusters", 4, *spk2utt, *evidence, exp / "dict.ark")
    (work / "clusters.txt").write_text(groups)
    run("build-speaker-models", *spk2utt, *evidence, exp / "speakers.ark")
    sizes = "--num-gaussians", 8, "--num-iters", 4, "--num-matrices", 2, "--num-biases", 5
    run("train-sniff-codebooks", *sizes, feats, exp / "books.ark")
    run("sniff", exp / "books.ark", feats, f"ark:{exp}/e.ark", f"ark:{exp}/l.ark")
    run("train-ivn", "--num-cycles", 1, *evidence, exp / "books.ark", exp / "trained.ark")
    run("train-fmllr-bases", "--num-bases", 5, "--num-iters", 1, *evidence, exp / "subspace.ark")
    quick = "--max-warp", 0.04, "--num-cycles", 1, "--num-iters", 1
    run("train-vtln", *quick, data, work / "model", evidence[2], exp / "warps.ark")
    files = {"ivector": "bases", "cluster": "dict", "ivn": "trained", "map": None, "mllr": None}
    for method, file in files.items():
        flags = ("--adapter", exp / f"{file}.ark") if file else ()
        run("adapt", "--method", method, *flags, *spk2utt * (method == "ivn"), *evidence,
            f"ark:{exp}/{method}.ark")  # fmt: skip
    return work


def drawn(path, **options):
    figure = Figure()
    with open_source(str(path), InspectOptions(**options)) as source:
        describe(source).draw(figure)
    return figure


def test_every_methods_file_is_explained():
    kinds = {method.adapter_class().file_kind: method for method in METHODS.values()}
    del kinds[None]
    for kind, method in kinds.items():
        assert KNOWN[kind].version == method.adapter_class().file_version


def test_every_file_is_known_and_can_be_drawn(inspect, work):
    kinds = {
        "stats": "Gaussian statistics",
        "bases": "ivector-bases",
        "dict": "cluster-dictionary",
        "speakers": "speaker-models",
        "subspace": "fmllr-bases",
        "warps": "vtln",
        "books": "sniff-codebooks",
        "trained": "ivn",
        "e": "labels",
        "l": "labels",
        "ivector": "vectors",
        "cluster": "cluster weights",
        "ivn": "IVN transforms",
        "map": "MAP parameters",
        "mllr": "affine transforms",
        "feats": "features",
    }
    for path in (work / "exp").iterdir():
        record = inspect(path)
        assert record["kind"] == kinds.get(path.stem, "training curve") and not record["notes"]
        assert any(axes.has_data() for axes in drawn(path).axes)
    assert all(inspect(path)["kind"] != "text" for path in (work / "model").rglob("*"))


def test_a_model_directory_lists_its_systems(inspect, work):
    record = inspect(work / "model")
    assert (record["facts"]["Gaussians"], record["facts"]["default system"]) == (
        AcousticModel.read(work / "model/final.mdl").gmm.num_gaussians,
        "si",
    )
    assert column(record, "methods", "systems") == [None, "mllr", "cmllr", "mllr"]
    assert column(record, "unit", "systems")[2] == "speaker"


def test_the_variance_of_each_basis(inspect, work):
    stored = first_entries(work / "exp/bases.ark", 99)["variances"].ravel()
    record = inspect(work / "exp/bases.ark")
    assert column(record, "variance", "bases") == pytest.approx(stored) and len(stored) == 3
    assert column(record, "cumulative", "bases")[-1] == 1


def test_clusters_are_numbered_as_training_printed_them(inspect, work):
    lines = (work / "clusters.txt").read_text().splitlines()
    names = set(first_entries(work / "exp/ivn.ark", 10))
    sizes = [len(names & set(re.findall(r"\w+", line))) for line in lines]
    assert column(inspect(work / "exp/dict.ark"), "speakers", "clusters") == sizes
    [(key, params)] = first_entries(work / "exp/cluster.ark", 1).items()
    [row] = rows(inspect("--key", key, work / "exp/cluster.ark"))
    expected = {str(n or "si"): weight for n, weight in enumerate(params[0]) if weight}
    assert len(expected) > 1 and row["means"] == pytest.approx(expected, abs=6e-4)


def test_ivn_parameters_show_the_codebooks_sizes(inspect, work):
    row = rows(inspect(work / "exp/ivn.ark"))[0]
    assert (row["matrices"], row["biases"]) == (2, 5)


def test_labels_are_drawn_over_the_spectrogram_of_their_own_audio(work):
    key, labels = list(first_entries(work / "exp/l.ark", 3).items())[2]
    band, below = drawn(work / "exp/l.ark", key=key).axes
    assert len(band.collections[0].get_paths()) == np.count_nonzero(np.diff(labels)) + 1
    assert below.images[0].get_extent() == pytest.approx([0, len(labels) / 100, 0, 8], abs=0.03)


def test_ivectors_are_coloured_by_speaker_sex_or_age(work):
    def group_sizes(trait):
        groups = drawn(work / "exp/ivector.ark", color_by=trait).axes[0].collections[1:]
        return {group.get_label(): len(group.get_offsets()) for group in groups}

    assert list(group_sizes("speaker").values()) == [4] * 10
    assert group_sizes("sex") == {"f": 20, "m": 20}
    dots = drawn(work / "exp/ivector.ark", color_by="age").axes[0].collections[1]
    assert dots.get_array().tolist() == np.repeat(np.arange(20, 30), 4).tolist()
    vectors = np.array(list(first_entries(work / "exp/ivector.ark", 40).values()))
    left, strengths, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    assert np.abs(dots.get_offsets().data) == pytest.approx(
        np.abs(left * strengths)[:, :2], abs=1e-4
    )


def test_plots_are_written_whole_or_not_at_all(cli, work, tiny, tmp_path):
    for form, magic in {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}.items():
        cli("inspect", "--plot", tmp_path / f"a.{form}", work / "exp/bases.ark")
        assert (tmp_path / f"a.{form}").read_bytes().startswith(magic)
    before, vectors = (tmp_path / "a.png").read_bytes(), work / "exp/ivector.ark"
    flags = "--plot", tmp_path / "a.png", "--color-by", "age", "--data", tiny.test
    refused(cli("inspect", *flags, vectors), "has no spk2age")
    refused(cli("inspect", "--plot", tmp_path / "a.doc", vectors), ".png")
    assert (tmp_path / "a.png").read_bytes() == before


@pytest.mark.parametrize(
    "name",
    [
        "feats.ark",
        "test/lat.ark",
        "test/hyp.txt",
        "lang/L.fst",
        "lang/topo",
        "lang/words.txt",
        "lm.arpa",
        "train-tri/tree",
        "train-tri/final.mat",
        "train-tri/final.mdl",
    ],
)
def test_the_kind_does_not_depend_on_the_name_or_the_route(inspect, tiny, tmp_path, name):
    def figures(record):
        return record["kind"], {k: v for k, v in record["facts"].items() if "used" not in k}

    content, expected = (tiny.folder / name).read_bytes(), inspect(tiny.folder / name)["kind"]
    (tmp_path / "x").write_bytes(gzip.compress(content))
    packed = figures(inspect(tmp_path / "x"))
    assert packed[0] == expected
    assert figures(inspect("-", stdin=content)) == packed
    assert figures(inspect(f"ark,s:cat '{tmp_path}/x' |")) == packed


def test_times_follow_the_models_frame_shift(inspect, tiny, tmp_path):
    shutil.copy(tiny.model, tmp_path)
    shutil.copy(tiny.test / "ali.ark", tmp_path)
    (tmp_path / "frontend.yaml").write_text("features:\n  frame-shift: 20\n")
    [(key, ids)] = first_entries(tmp_path / "ali.ark", 1).items()
    ends = column(inspect("--key", key, tmp_path / "ali.ark"), "end", "phones")
    assert ends[-1] == pytest.approx(0.02 * len(ids))


def test_posteriors_of_one_utterance_are_named_and_sum_to_its_frames(inspect, tiny):
    [(key, ids)] = first_entries(tiny.test / "ali.ark", 1).items()
    record = inspect("--key", key, "--model", tiny.exp, tiny.test / "post.ark")
    assert sum(column(record, "weight", "frames")) == pytest.approx(len(ids), abs=0.5)
    assert rows(record, "frames")[0]["phone"] == "SIL"


def test_script_files_and_their_offsets(inspect, tiny, tmp_path):
    feats = first_entries(tiny.folder / "compute-feats", 3)
    ark, scp = tmp_path / "a.ark", tmp_path / "list"
    kaldiio.save_ark(str(ark), feats, scp=str(scp))
    for name in (scp, f"scp:{scp}", f"ark,scp:{ark},{scp}"):
        assert rows(inspect(name)) == rows(inspect(ark))
    key, location = scp.read_text().splitlines()[1].split()
    assert inspect(location)["facts"]["shape"] == f"{len(feats[key])} x 13"
    scp.write_text(f"{key} {location}[0:9]\nlost {tmp_path}/lost.ark:5\n")
    record = inspect(f"scp:{scp}")
    assert column(record, "shape") == ["10 x 13"] and "lost.ark" in record["notes"][0]


def test_a_model_says_who_wrote_it_and_what_has_changed(cli, tiny, tmp_path):
    assert cli("make-model", tiny.exp, tiny.folder / "graph", tmp_path / "model").exit_code == 0
    (tmp_path / "model/tree").write_text("another")
    facts = json.loads(cli("inspect", "--json", tmp_path / "model").stdout)["facts"]
    assert (facts["written by"], facts["changed since"]) == ("make-model", ["tree"])


def test_a_profile_is_told_by_its_speech(cli, tmp_path):
    rows = np.array([[0, 30, 1.5], [7, 12, -2]], np.float32)
    write_bundle(tmp_path / "amy", "profile", 1, "f", {"labelled": rows, "unlabelled": rows[:0]})
    facts = json.loads(cli("inspect", "--json", tmp_path / "amy").stdout)["facts"]
    assert (facts["labelled frames"], facts["unlabelled frames"]) == (42, 0)
