"""Stages by hand: defaults from the model, marks on parameters, and settings that cannot hold."""

import shutil

import kaldiio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ivadapt.adapt.marks import bears_other_code, mark
from support.commands import contents, first_entries, refused, saved, succeed

SYSTEMS = """
make-model: {acoustic-scale: 0.01, word-ins-penalty: 25, mbr: true}
systems:
  ivector: {method: ivector, adapter: a.ark, search: rescore}
"""


@pytest.fixture(scope="module")
def work(tiny, tmp_path_factory):
    """Two adapter files of one shape for each of two methods, and a model with odd weights."""
    folder = tmp_path_factory.mktemp("stages")
    shutil.copy(tiny.folder / "train-ivector-bases", folder / "a.ark")
    tiny.run("train-ivector-bases", folder / "b.ark", "--seed=1", "--final-iters=1")
    for name, relevance in (("c.ark", 50), ("d.ark", 5)):
        flags = [f"--spk2utt={tiny.folder}/data/spk2utt", f"--relevance={relevance}"]
        evidence = [tiny.model, tiny.feats, tiny.ali]
        succeed("build-cluster-dict", "--num-clusters=3", *flags, *evidence, folder / name)
    (folder / "systems.yaml").write_text(SYSTEMS)
    flags = ["--config", folder / "systems.yaml", "--adapters", folder]
    succeed("make-model", *flags, tiny.exp, tiny.folder / "graph", folder / "model")
    saved(folder / "feats.ark", first_entries(tiny.test / "feats.ark", 6))
    return folder


def adapt(cli, tiny, work, method, adapter, output, *flags):
    flags += ("--method", method, "--adapter", work / adapter)
    return cli(
        "adapt", *flags, tiny.model, f"ark:{work}/feats.ark", f"ark:{tiny.test}/ali.ark", output
    )


def decode(cli, tiny, work, method, adapter, params, stdin=None):
    graph, flags = tiny.folder / "graph", ["--method", method, "--adapter", work / adapter]
    flags += ["--params", params, "--words", graph / "words.txt"]
    inputs = [tiny.model, graph / "HCLG.fst", f"ark:{work}/feats.ark"]
    return cli("decode", *flags, *inputs, "-", stdin=stdin)


def test_by_hand_with_no_flags_equals_run_systems(tiny, work, tmp_path):
    succeed("run-systems", "--system=si", "--system=iv*", "--keep-params=ivector", work / "model",
            tiny.test, tmp_path)  # fmt: skip
    model, feats = work / "model/final.mdl", f"ark:{tiny.test}/feats.ark"
    ali, lat, params = (f"ark:{tmp_path}/{name}" for name in ("ali", "lat", "params"))
    search = ["--alignments", ali, "--lattices", lat, model, work / "model/graph/HCLG.fst", feats]
    first = succeed("decode", *search, "-")
    assert first.stdout == (tmp_path / "si.txt").read_text()
    assert "--acoustic-scale=0.01" in first.stderr
    method = ["--method=ivector", "--adapter", work / "a.ark"]
    assert (
        "--silence-phones=1:2:3:4:5" in succeed("adapt", *method, model, feats, ali, params).stderr
    )
    by_hand, kept = (
        first_entries(tmp_path / name, 99) for name in ("params", "ivector.params.ark")
    )
    assert all(np.allclose(by_hand[key], kept[key], atol=1e-3) for key in kept)
    second = succeed("rescore", *method, "--params", params, model, lat, feats, "-")
    assert second.stdout == (tmp_path / "ivector.txt").read_text()

    (tmp_path / "search.yaml").write_text("word-ins-penalty: 0\n")
    for flag in ("--word-ins-penalty=0", f"--config={tmp_path}/search.yaml"):
        other = succeed("decode", flag, *search, "-")
        assert other.stdout != first.stdout and "penalty" not in other.stderr


def test_another_graph_never_gets_the_models_words(cli, tiny, work, tmp_path):
    graph = shutil.copy(work / "model/graph/HCLG.fst", tmp_path)
    refused(cli("decode", work / "model/final.mdl", graph, tiny.feats, "-"), "--words")


@pytest.mark.parametrize(
    ("method", "own", "other"), [("ivector", "a.ark", "b.ark"), ("cluster", "c.ark", "d.ark")]
)
def test_parameters_of_another_adapter_are_refused_however_they_come(
    cli, tiny, work, tmp_path, method, own, other
):
    adapt(cli, tiny, work, method, own, f"ark,scp:{tmp_path}/p.ark,{tmp_path}/p.scp")
    assert list(dict(kaldiio.load_ark(f"{tmp_path}/p.ark"))) == list(
        first_entries(work / "feats.ark", 9)
    )
    text = succeed("copy", f"ark:{tmp_path}/p.ark", "ark,t:-").stdout_bytes
    for params, stdin in ((f"scp:{tmp_path}/p.scp", None), ("ark:-", text)):
        assert decode(cli, tiny, work, method, own, params, stdin).exit_code == 0
        refused(decode(cli, tiny, work, method, other, params, stdin), "another adapter file")


def test_a_table_with_no_mark_is_read(cli, tiny, work, tmp_path):
    generator = np.random.default_rng(0)
    table = {
        key: generator.normal(size=6).astype("f4") for key in first_entries(work / "feats.ark", 9)
    }
    assert decode(cli, tiny, work, "ivector", "a.ark", saved(tmp_path / "p", table)).exit_code == 0


@settings(derandomize=True, deadline=None, max_examples=150)
@given(arrays(np.float32, (3, 8), elements=st.floats(-2e5, 2e5, width=32)))
def test_a_mark_hardly_moves_a_value_and_survives_text(params):
    marked = mark("key", params, "123")
    assert np.allclose(marked, params, rtol=1e-5, atol=0)
    assert np.array_equal(marked[params % 1 == 0], params[params % 1 == 0])
    as_text = np.array([float(f"{value:.7g}") for value in marked.flat], np.float32)
    assert not bears_other_code([("key", as_text)], "123", 0)


def test_one_value_a_key_is_enough_and_chance_is_not_taken_for_a_mark():
    warps = {f"u{n}": np.array([0.96], np.float32) for n in range(12)}
    marked = [(key, mark(key, warp, "123")) for key, warp in warps.items()]
    assert bears_other_code(marked, "124", 5)
    assert not bears_other_code(warps.items(), "124", 5)
    tables = np.random.default_rng(0).normal(size=(2000, 8)).astype(np.float32)
    assert not any(bears_other_code([("u", table)], "124", 5) for table in tables)


@pytest.mark.parametrize(
    ("method", "adapter", "flag", "words"),
    [
        ("ivector", "a.ark", "--num-bases=32", "only 6 bases"),
        ("ivector", "a.ark", "--num-atoms=2", "num-atoms"),
        ("cluster-omp", "c.ark", "--num-atoms=4", "only 3 clusters"),
        ("cat", "c.ark", "--num-atoms=2", "all clusters are selected"),
        ("cat", "c.ark", "--shrinkage=2", "not shrunk"),
        ("cluster-omp", "c.ark", "--num-iters=3", "no rounds"),
    ],
)
def test_a_setting_that_cannot_be_obeyed_is_refused(cli, tiny, work, method, adapter, flag, words):
    refused(adapt(cli, tiny, work, method, adapter, "ark:/dev/null", flag), words)
    assert adapt(cli, tiny, work, method, adapter, "ark:/dev/null").exit_code == 0


@pytest.mark.parametrize(
    ("step", "flags"),
    [
        ("train-ivector-bases", "--phone-prior=9 --form=free"),
        ("train-tri", "--splice-context=2 --lda=false"),
        ("train-tri", "--gaussians-per-state=2"),
        ("compute-feats", "--num-ceps=5 --type=fbank"),
        ("decode", "--determinize-lattice=true"),
    ],
)
def test_a_flag_without_effect_is_refused(cli, tiny, tmp_path, step, flags):
    command = tiny.command(step, tmp_path / "out", *flags.split())
    refused(cli(*command), f"{flags.partition('=')[0]} has no effect")


def test_features_come_from_the_models_settings_and_others_are_refused(cli, tiny, work, tmp_path):
    wavs, raw, model = f"scp:{tiny.test}/wav.scp", f"ark:{tmp_path}/raw", work / "model"
    before = contents(model)
    succeed("compute-feats", "--front-end", model, wavs, raw)
    assert contents(tmp_path / "raw") == contents(tiny.test / "raw.ark")
    assert contents(model) == before
    refused(cli("compute-feats", "--front-end", model, "--dither=0", wavs, raw), "has no effect")

    succeed("compute-feats", "--use-energy=false", "--front-end", tmp_path / "c0", wavs, raw)
    for front_end, feats in ((model, raw), (tmp_path / "c0", f"ark:{tiny.test}/raw.ark")):
        result = cli("transform-feats", "--front-end", front_end, feats, "ark:/dev/null")
        refused(result, "was not computed with --use-energy")


def test_a_list_of_words_has_no_order(cli, tiny, tmp_path):
    files = [tiny.folder / "data/text", tiny.folder / "lang", tmp_path / "lm"]
    refused(cli("train-lm", "--uniform-words", "--order=3", *files), "--order has no effect")
