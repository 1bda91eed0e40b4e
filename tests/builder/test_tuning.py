"""The walk of tune-search."""

import shutil

import numpy as np
import pytest
import yaml

from ivadapt.builder.tuning import walk, words_on_grid
from ivadapt.search.options import SearchOptions
from ivadapt.search.words import choose_words
from support.commands import succeed
from support.searching import random_lattice

START = SearchOptions(acoustic_scale=0.05)


def bowl(scale, penalty):
    def errors_on(grid):
        distances = [
            np.hypot(5 * np.log(o.acoustic_scale / scale), o.word_ins_penalty - penalty)
            for o in grid
        ]
        return np.rint(100 * np.square(distances))

    return errors_on


@pytest.mark.parametrize(("scale", "penalty"), [(0.05, 0), (0.02, 0), (0.3, -2), (0.008, 4.5)])
def test_it_finds_an_optimum_far_from_the_start(scale, penalty):
    found = walk(START, bowl(scale, penalty))
    assert found.acoustic_scale == pytest.approx(scale, rel=0.12)
    assert found.word_ins_penalty == penalty


def test_it_stays_where_nothing_matters():
    assert walk(START, lambda grid: np.full(len(grid), 7)) == START


def test_with_caution_it_moves_only_for_a_clear_gain():
    def slight(grid):
        return 100 + bowl(0.05, 1)(grid) / 50

    assert walk(START, slight) != START == walk(START, slight, caution=0.4)
    assert walk(START, bowl(0.05, 1), caution=0.4).word_ins_penalty == 1


def test_it_does_not_swing_between_points_that_favour_each_other(caplog):
    centres = []

    def errors_on(grid):
        centres.append(grid[12].word_ins_penalty)
        return 100 + bowl(0.05, 1 - centres[-1])(grid)

    assert walk(START, errors_on) == START
    assert centres == [0, 1] and "have not settled" not in caplog.text


def test_it_gives_up_on_an_endless_slope(caplog):
    walk(START, lambda grid: np.array([10_000 - 100 * o.word_ins_penalty for o in grid]))
    assert "have not settled" in caplog.text


def test_the_command_leaves_weights_that_lose_most_words(tiny, model_dir, tmp_path):
    model = shutil.copytree(model_dir, tmp_path / "model")
    settings = yaml.safe_load((model / "model.yaml").read_text())
    settings["search"]["acoustic-scale"] = 0.002
    (model / "model.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    succeed("tune-search", model, tiny.test, tmp_path / "search.yaml")
    assert yaml.safe_load((tmp_path / "search.yaml").read_text())["acoustic-scale"] > 0.003


@pytest.mark.parametrize("mbr", [False, True])
def test_shared_word_lattices_give_each_point_its_own_words(mbr):
    grid = [
        SearchOptions(acoustic_scale=scale, word_ins_penalty=penalty, mbr=mbr, lattice_beam=30)
        for scale in (1, 5)
        for penalty in (-1, 0, 1)
    ]
    same, varied = [], 0
    for lattice in map(random_lattice, range(20)):
        found = [words.tolist() for words in words_on_grid(lattice, grid)]
        same += [choose_words(lattice, o).tolist() == w for o, w in zip(grid, found, strict=True)]
        varied += found[0] != found[2]
    assert varied > 10 and np.mean(same) > 0.9
