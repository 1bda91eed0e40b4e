"""The main recipe, from AN4's audio to its table, under the clean protocol, shortened."""

import json

import pytest
import soundfile
import soxr

from support.commands import succeed
from support.corpus_trees import put, table
from support.recipes import (
    BRIEF,
    ROOT,
    check_sweep_repeats,
    errors,
    results,
    run_recipe,
    systems_of,
)

CHANCE = 3  # errors, of some 30
SMALLER = """
perturb-data: {copies: 0}
train-mono: {num-iters: 10}
train-tri/first: {num-iters: 6, realign-every: 3}
train-tri/second: {num-iters: 10, realign-every: 5}
train-ivector-bases: {num-bases: 2, iters-per-stage: 1, final-iters: 1}
train-ivector-extractor: {num-bases: 8, iters-per-stage: 1, final-iters: 2}
train-vtln: {num-iters: 4, num-cycles: 1, warp-step: 0.06, max-warp: 0.12, jitter: 0}
train-fmllr-bases: {num-iters: 4, num-bases: 30}
make-model: {beam: 11, lattice-beam: 4}
"""


@pytest.fixture(scope="module")
def work(corpora, tmp_path_factory):
    folder = tmp_path_factory.mktemp("voice search")
    config = tmp_path_factory.mktemp("settings") / "brief.yaml"
    config.write_text(BRIEF + SMALLER)
    settings = ["--config", ROOT / "conf/clean_sentences.yaml", "--config", config]
    run_recipe("voice_search", "--corpus", corpora / "an4", *settings, "--work", folder)
    return folder


def test_every_system_is_reported_and_adaptation_does_no_harm(work):
    rows, wrong = results(work), errors(work)
    assert list(rows) == systems_of("voice_search")
    assert float(rows["si"]["wer"]) <= 6.0
    assert max(wrong["ivector"], wrong["best"]) <= wrong["si"] + CHANCE
    assert wrong["best-swapped"] > wrong["best"] + CHANCE
    assert "best-swapped" in (work / "report.html").read_text()


def test_each_method_gains_on_voices_lower_than_any_that_it_has_heard(cli, work, tmp_path):
    """AN4's own test voices leave too few errors to show a gain."""
    paths = dict(list(table(work / "data/test/wav.scp").items())[::3])
    for key, path in paths.items():
        slowed = soxr.resample(soundfile.read(path, dtype="int16")[0], 0.8, 1)
        soundfile.write(tmp_path / f"{key}.wav", slowed, 16000)
    put(tmp_path / "wav.scp", "".join(f"{key} {key}.wav\n" for key in paths))
    most_left = {"si": 1, "ivector": 0.93, "basis-fmllr": 0.93, "vtln": 0.75, "best": 0.75}
    systems = [f"--system={name}" for name in most_left]
    succeed("run-systems", *systems, work / "model", tmp_path, tmp_path / "hyp")
    score = ["score", "--format=json", "--mode=present", work / "data/test/text"]
    wrong = {
        name: json.loads(cli(*score, tmp_path / f"hyp/{name}.txt").stdout)["errors"]
        for name in most_left
    }
    assert wrong["si"] > 50
    assert all(wrong[name] <= share * wrong["si"] for name, share in most_left.items()), wrong


def test_the_stages_by_hand_give_the_recipes_words(work, tmp_path):
    model, mdl = work / "model", work / "model/final.mdl"
    raw, feats, ali, lat, ivectors = (f"ark:{tmp_path}/{n}" for n in range(5))
    succeed("compute-feats", "--front-end", model, f"scp:{work}/data/test/wav.scp", raw)
    succeed("transform-feats", "--front-end", model, raw, feats)
    tables = ["--alignments", ali, "--lattices", lat]
    first = succeed("decode", *tables, mdl, model / "graph/HCLG.fst", feats, "-")
    assert first.stdout == (work / "hyp/test/si.txt").read_text()
    method = ["--method=ivector", "--adapter", model / "adapters/ivector-free.ark"]
    succeed("adapt", *method, mdl, feats, ali, ivectors)
    second = succeed("rescore", *method, "--params", ivectors, mdl, lat, feats, "-")
    assert second.stdout == (work / "hyp/test/ivector-free.txt").read_text() != first.stdout


def test_anonymous_files_get_the_words_of_the_table(cli, work, tmp_path):
    paths = table(work / "data/test/wav.scp")
    expected = (work / "hyp/test/best.txt").read_text().splitlines()[::-9]
    for number, line in enumerate(expected):
        (tmp_path / f"{number:02}.flac").symlink_to(paths[line.split()[0]])
    heard = cli("transcribe", "--model", work / "model", *sorted(tmp_path.iterdir())).stdout
    assert [line.split()[1:] for line in heard.splitlines()] == [e.split()[1:] for e in expected]


def test_a_sweep_trains_the_published_bases_as_the_recipe_does(cli, work, tmp_path):
    check_sweep_repeats(cli, work, "ivector-free", tmp_path)


def test_inspect_explains_every_file(cli, work):
    files = [path for path in work.rglob("*") if path.is_file()]
    assert len(files) > 100
    assert [path for path in files if cli("inspect", path).exit_code] == []
