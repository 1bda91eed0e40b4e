from dataclasses import replace

import numpy as np
import pytest

from ivadapt.io.kaldi.kinds import LATTICE
from ivadapt.io.kaldi.lattice import expand_strings
from ivadapt.io.kaldi.tables import TableWriter, read_table
from ivadapt.search import compact
from ivadapt.search.lattice import SortedLattice
from support.searching import PDFS, UNPRUNED, lattice_readings, random_lattice


def readings(determinized, options):
    return lattice_readings(SortedLattice.sort(expand_strings(determinized.lattice), PDFS), options)


@pytest.mark.parametrize("beam", [0, 1.5, 4, 1000])
def test_each_sentence_in_the_beam_has_its_best_path_and_no_other(beam):
    options, merged = replace(UNPRUNED, lattice_beam=beam), 0
    for seed in range(60):
        lattice = random_lattice(seed)
        real = lattice_readings(lattice, options)
        best = {reading.words: reading for reading in reversed(real)}
        costs = {}
        for reading in real:
            costs.setdefault((reading.words, reading.ids), []).append(reading.cost)

        result = compact.determinize(lattice, options, options.lattice_beam)
        found = readings(result, options)
        by_words = {reading.words: reading for reading in found}
        assert len(by_words) == len(found)
        for reading in found:
            assert np.isclose(costs[reading.words, reading.ids], reading.cost, atol=1e-4).any()
        for words, reading in best.items():
            if reading.cost <= real[0].cost + max(beam - 1e-4, 0):
                assert by_words[words].ids == reading.ids
                assert by_words[words].cost == pytest.approx(reading.cost, abs=1e-4)
        skeleton = result.lattice.skeleton
        assert result.beam == beam
        assert (skeleton.sources < skeleton.targets).all()
        assert beam or len(found) == 1
        merged += skeleton.num_arcs - (skeleton.num_states - 1)
    assert merged > 50 or beam < 4


def test_a_lattice_that_would_grow_too_large_gets_a_narrower_beam(monkeypatch):
    lattice, options = random_lattice(3, frames=25), replace(UNPRUNED, lattice_beam=50)
    whole = compact.determinize(lattice, options, options.lattice_beam)
    monkeypatch.setattr(compact, "MAX_TOKENS", 0)
    monkeypatch.setattr(compact, "_FIRST_ROOM", -lattice.arcs.num_arcs * 4 + 1)
    narrow = compact.determinize(lattice, options, options.lattice_beam)
    assert narrow.beam < whole.beam
    assert narrow.lattice.skeleton.num_arcs < whole.lattice.skeleton.num_arcs
    path = SortedLattice.sort(expand_strings(narrow.lattice), PDFS).best_path(options)
    assert path.alignment.tolist() == lattice.best_path(options).alignment.tolist()


@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_compact_lattices_are_read_back(form, tmp_path):
    results = {
        f"u{seed}": compact.determinize(random_lattice(seed), UNPRUNED, 6) for seed in range(9)
    }
    with TableWriter(f"{form}:{tmp_path}/lat", LATTICE) as writer:
        for key, result in results.items():
            writer.write(key, result.lattice)
    table = dict(read_table(f"ark:{tmp_path}/lat", LATTICE))
    for key, result in results.items():
        expected = readings(result, UNPRUNED)
        found = lattice_readings(SortedLattice.sort(table[key], PDFS), UNPRUNED)
        assert [reading[1:] for reading in found] == [reading[1:] for reading in expected]
        assert [r.cost for r in found] == pytest.approx([r.cost for r in expected], abs=1e-4)
