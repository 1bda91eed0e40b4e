import struct
from dataclasses import replace
from graphlib import TopologicalSorter

import kaldifst
import numpy as np
import pytest

from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi import openfst
from ivadapt.io.kaldi.fst import Fst, read_fst, write_fst
from ivadapt.io.kaldi.kinds import INT_VECTOR, LATTICE
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.kaldi.tables import TableWriter, read_table
from ivadapt.io.text import read_transcripts
from support.table_values import assert_same, random_value


def arcs_of(fst):
    columns = (fst.sources, fst.ilabels, fst.olabels, fst.weights, fst.targets)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def assert_openfst_agrees(fst, theirs):
    states = range(theirs.num_states)
    assert fst.start == theirs.start
    assert fst.finals.tolist() == [theirs.final(state).value for state in states]
    assert arcs_of(fst) == [
        (state, arc.ilabel, arc.olabel, arc.weight.value, arc.nextstate)
        for state in states
        for arc in kaldifst.ArcIterator(theirs, state)
    ]


def random_fst(seed):
    arcs = random_value(LATTICE, np.random.default_rng(seed), 7 * seed)
    columns = (arcs.sources, arcs.transition_ids, arcs.words, arcs.graph_costs, arcs.targets)
    return Fst.from_arcs(arcs.start, arcs.finals[:, 0], *columns)


@pytest.mark.parametrize(
    ("name", "reader"),
    [("lang/L.fst", kaldifst.StdVectorFst), ("tri2/graph/HCLG.fst", kaldifst.StdConstFst)],
)
def test_kaldis_graphs(reference, name, reader):
    path = str(reference / "an4" / name)
    assert_openfst_agrees(read_fst(path), reader.read(path))


@pytest.mark.parametrize("seed", range(6))
def test_round_trip_through_openfst(tmp_path, seed):
    fst, path = random_fst(seed), str(tmp_path / "a.fst")
    write_fst(path, fst)
    theirs = kaldifst.StdVectorFst.read(path)
    assert_openfst_agrees(fst, theirs)
    symbols = kaldifst.SymbolTable()
    symbols.add_symbol("<eps>", 0)
    symbols.add_symbol("word", 5)
    theirs.input_symbols = theirs.output_symbols = symbols
    for form in (theirs, kaldifst.StdConstFst(theirs)):
        form.write(path)
        assert_same(read_fst(path), fst)


@pytest.mark.parametrize(
    ("field", "value"),
    [("targets", 7), ("targets", -1), ("ilabels", -1), ("weights", np.nan), ("finals", -np.inf)],
)
def test_values_that_would_mislead_a_search(tmp_path, field, value):
    fst = random_fst(1)
    getattr(fst, field)[2] = value
    write_fst(tmp_path / "a.fst", fst)
    with pytest.raises(IvadaptError, match=r"a\.fst"):
        read_fst(tmp_path / "a.fst")


@pytest.mark.parametrize("change", [{"start": 5}, {"targets": np.full(5, 5, np.int32)}])
def test_a_lattice_index_out_of_range(tmp_path, change):
    with TableWriter(f"ark:{tmp_path}/a", LATTICE) as writer:
        writer.write("key", replace(random_value(LATTICE, np.random.default_rng(0), 5), **change))
    with pytest.raises(IvadaptError, match=r"key key.*state 5"):
        list(read_table(f"ark:{tmp_path}/a", LATTICE))


def best_path(lattice, scale=0.05):
    leaving = [[] for _ in range(lattice.num_states)]
    for arc, source in enumerate(lattice.sources.tolist()):
        leaving[source].append(arc)
    costs = (lattice.graph_costs + scale * lattice.acoustic_costs.astype(float)).tolist()

    targets = lattice.targets.tolist()
    successors = {state: [targets[arc] for arc in arcs] for state, arcs in enumerate(leaving)}
    onwards = {}
    for state in TopologicalSorter(successors).static_order():
        options = [(float(lattice.finals[state] @ [1, scale]), [])]
        for arc in leaving[state]:
            cost, path = onwards[targets[arc]]
            options.append((cost + costs[arc], [arc, *path]))
        onwards[state] = min(options)
    return onwards[lattice.start][1]


@pytest.mark.parametrize("name", ["lat.1.gz", "lat.txt"])
def test_expanded_lattices_hold_kaldis_best_path(reference, name):
    folder = reference / "an4/test"
    words = SymbolTable.read(reference / "an4/lang/words.txt").symbols
    hypotheses = read_transcripts(folder / "hyp.txt")
    alignments = dict(read_table(f"ark:{folder}/ali.ark", INT_VECTOR))
    lattices = list(read_table(f"ark:{folder}/{name}", LATTICE))
    assert lattices
    for key, lattice in lattices[:25]:
        path = best_path(lattice)
        assert [words[word] for word in lattice.words[path] if word] == hypotheses[key]
        assert [i for i in lattice.transition_ids[path] if i] == alignments[key].tolist()


def test_double_precision_compact_lattice(tmp_path):
    header = openfst.MAGIC + b"\6\0\0\0vector\x10\0\0\0compactlattice84"
    header += struct.pack("<iiQqqq", 2, 0, 3, 0, 2, 0)
    first = struct.pack("<ddiq", np.inf, np.inf, 0, 1)
    first += struct.pack("<iiddiiii", 9, 9, 1.5, 2.5, 2, 11, 12, 1)
    (tmp_path / "a").write_bytes(b"a " + header + first + struct.pack("<ddiiq", 3, 4, 1, 13, 0))
    (tmp_path / "b").write_bytes(b"a \r\n0 1 9 1.5,2.5,11_12\r\n1 3,4,13\r\n\r\n")
    for name in "ab":
        ((_, lattice),) = read_table(f"ark:{tmp_path}/{name}", LATTICE)
        path = best_path(lattice)
        assert lattice.transition_ids[path].tolist() == [11, 12, 13]
        assert lattice.words[path].tolist() == [9, 0, 0]
        assert (lattice.graph_costs.sum(), lattice.acoustic_costs.sum()) == (4.5, 6.5)


def test_openfst_reads_our_lattices(tmp_path):
    lattice = random_value(LATTICE, np.random.default_rng(0), 20)
    (tmp_path / "a.scp").write_text(f"a {tmp_path}/a.lat\n")
    with TableWriter(f"scp:{tmp_path}/a.scp", LATTICE) as writer:
        writer.write("a", lattice)
    theirs = kaldifst.Lattice.read(str(tmp_path / "a.lat"))
    assert (theirs.start, theirs.num_states) == (lattice.start, 20)
    assert [theirs.num_arcs(s) for s in range(20)] == np.bincount(
        lattice.sources, None, 20
    ).tolist()
    theirs.write(str(tmp_path / "a.lat"))
    assert_same(dict(read_table(f"scp:{tmp_path}/a.scp", LATTICE))["a"], lattice)
