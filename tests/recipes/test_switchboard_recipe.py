"""The switchboard recipe: its choice of sizes, and a whole run on a few simulated calls."""

import pytest
import yaml

from ivadapt.io.curves import read_curve
from support.corpus_trees import lines, put
from support.programs import require_program
from support.recipes import BRIEF, results, run_recipe

SYSTEMS = ["si", "mllr", "cmllr-at", "cmllr-at-ola", "ivn", "ivn-ola", "ivn-ola-utt", "ivn-sat"]
QUICK = """
perturb-data: {copies: 0}
train-mono: {num-iters: 4}
train-tri: {num-iters: 3}
train-tri/second: {num-iters: 3}
train-sniff-codebooks: {num-gaussians: 16, num-matrices: 2, num-biases: 3, num-iters: 4}
train-ivn: {num-cycles: 1}
train-fmllr-bases: {num-bases: 10, num-iters: 3}
train-cmllr-at: {num-cycles: 1, num-classes: 2}
make-model: {beam: 7, max-active: 200, lattice-beam: 2}
"""
QUICK += BRIEF


@pytest.mark.parametrize(("calls", "leaves"), [(1000, 9302), (3, None)])
def test_sizes_follow_the_corpus_and_yield_to_the_user(tmp_path, calls, leaves):
    for number in range(calls):
        put(tmp_path / f"corpus/sw0{2000 + number}.sph", "")
    mine = put(tmp_path / "mine.yaml", "train-lm: {order: 4}")
    places = ["--corpus", tmp_path / "corpus", "--work", tmp_path / "work"]
    run_recipe("switchboard", *places, "--config", mine, "--stop-stage", "0")
    merged = yaml.safe_load((tmp_path / "work/merged-config.yaml").read_text())
    assert merged["train-tri/second"]["num-leaves"] == leaves
    assert merged["train-lm"]["order"] == 4


def take_a_little(source, target):
    """A corpus in the layout of speechocean762, with a few utterances of a few speakers."""
    for name, count in (("train", 60), ("dev", 3), ("test", 3)):
        keys = list(table_of_fields(source / name / "text"))[::7][:count]
        for file in ("wav.scp", "text", "utt2spk"):
            rows = table_of_fields(source / name / file)
            put(target / name / file, "".join(f"{key} {rows[key]}\n" for key in keys))
    said = set().union(*(path.read_text().split() for path in target.glob("*/text")))
    entries = [line for line in lines(source / "resource/lexicon.txt") if line.split()[0] in said]
    put(target / "resource/lexicon.txt", "\n".join(entries))
    for folder in source.iterdir():
        if not (target / folder.name).exists():
            (target / folder.name).symlink_to(folder)
    return target


def table_of_fields(path):
    return dict(line.split(maxsplit=1) for line in lines(path))


def test_simulated_calls_give_every_row_scored_by_sclite(corpora, tmp_path):
    require_program("sctk", "sclite")
    corpus, work = take_a_little(corpora / "speechocean762", tmp_path / "so"), tmp_path / "my work"
    quick = put(tmp_path / "quick.yaml", QUICK)
    printed = run_recipe("switchboard", "--corpus", corpus, "--work", work, "--config", quick)
    assert "Simulated" in printed
    assert list(results(work, "dev")) == list(results(work)) == SYSTEMS
    words = sum(len(text.split()) for text in table_of_fields(corpus / "test/text").values())
    assert int(results(work)["si"]["words"]) == words
    page = (work / "report.html").read_text()
    assert "sclite" in page and "exp/ivn/dev" in page and "exp/adapters/ivn" in page
    assert [row["cycle"] for row in read_curve(work / "exp/ivn/dev.curve.tsv")] == [0, 1]
