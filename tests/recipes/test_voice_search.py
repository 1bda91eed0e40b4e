"""The main recipe, from AN4's audio to its table, under the clean protocol, shortened."""

import pytest

from support.recipes import BRIEF, ROOT, check_sweep_repeats, results, run_recipe, systems_of

SMALLER = """
perturb-data: {copies: 1}
train-mono: {num-iters: 10}
train-tri/first: {num-iters: 6, realign-every: 3}
train-tri/second: {num-iters: 10, realign-every: 5}
train-ivector-bases: {num-bases: 2, iters-per-stage: 1, final-iters: 1}
train-ivector-extractor: {num-bases: 8, iters-per-stage: 1, final-iters: 2}
train-vtln: {num-iters: 4, num-cycles: 1}
train-fmllr-bases: {num-iters: 4}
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
    rows = results(work)
    assert list(rows) == systems_of("voice_search")
    assert float(rows["si"]["wer"]) <= 6.0
    for name in ("ivector", "best"):
        assert int(rows[name]["errors"]) <= int(rows["si"]["errors"]) + CHANCE
    assert "best-swapped" in (work / "report.html").read_text()


def test_anonymous_files_get_the_words_of_the_table(cli, work, tmp_path):
    paths = dict(line.split(maxsplit=1) for line in (work / "data/test/wav.scp").open())
    expected = (work / "hyp/test/best.txt").read_text().splitlines()[::-9]
    for number, line in enumerate(expected):
        (tmp_path / f"{number:02}.flac").symlink_to(paths[line.split()[0]].strip())
    heard = cli("transcribe", "--model", work / "model", *sorted(tmp_path.iterdir())).stdout
    assert [line.split()[1:] for line in heard.splitlines()] == [e.split()[1:] for e in expected]


def test_a_sweep_trains_the_published_bases_as_the_recipe_does(cli, work, tmp_path):
    check_sweep_repeats(cli, work, "ivector-free", tmp_path)


def test_inspect_explains_every_file(cli, work):
    files = [path for path in work.rglob("*") if path.is_file()]
    assert len(files) > 100
    assert [path for path in files if cli("inspect", path).exit_code] == []
