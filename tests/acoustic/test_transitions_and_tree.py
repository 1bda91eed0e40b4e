import gzip
import io
import itertools

import numpy as np
import pytest

from ivadapt.acoustic.alignment import convert_alignment, phone_segments, phone_windows
from ivadapt.acoustic.topology import FINAL_STATE, HmmState, Topology
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import LEAF, MAX_DEPTH, PDF_CLASS, SPLIT, TABLE, ContextTree, Node
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.kinds import INT_VECTOR
from ivadapt.io.kaldi.objects import ObjectWriter, create_object, open_object
from ivadapt.io.kaldi.tables import read_table
from support.graphs import read_transitions

MODELS = ["an4/tri1", "an4/tri2", "speechocean762"]


@pytest.fixture(scope="module")
def tri2(reference):
    folder = reference / "an4/tri2"
    return ContextTree.read(folder / "tree"), read_transitions(folder / "final.mdl")


@pytest.fixture(scope="module")
def alignments(reference):
    return dict(read_table(f"ark:{reference}/an4/test/ali.ark", INT_VECTOR))


def serialized(transitions, binary):
    stream = io.BytesIO()
    transitions.write(ObjectWriter(stream, binary))
    return b"\0B" * binary + stream.getvalue()


@pytest.mark.parametrize("model", MODELS)
def test_kaldi_files_survive_byte_for_byte(reference, tmp_path, model):
    ContextTree.read(reference / model / "tree").write(tmp_path / "tree")
    assert (tmp_path / "tree").read_bytes() == (reference / model / "tree").read_bytes()
    written = serialized(read_transitions(reference / model / "final.mdl"), True)
    assert (reference / model / "final.mdl").read_bytes().startswith(written + b"<DIMENSION>")


def test_text_forms_are_kaldis(reference, tmp_path):
    folder = reference / "an4/tri1"
    ContextTree.read(folder / "tree.txt").write(tmp_path / "tree")
    assert (tmp_path / "tree").read_bytes() == (folder / "tree").read_bytes()
    ContextTree.read(folder / "tree").write(tmp_path / "tree.txt", binary=False)
    assert (tmp_path / "tree.txt").read_bytes() == (folder / "tree.txt").read_bytes()
    text = gzip.decompress((folder / "final.mdl.txt.gz").read_bytes())
    for name in ("final.mdl", "final.mdl.txt.gz"):
        assert text.startswith(serialized(read_transitions(folder / name), False))


@pytest.mark.parametrize("model", MODELS)
def test_a_tree_gives_kaldis_transition_states(reference, model):
    kaldi = read_transitions(reference / model / "final.mdl")
    ours = TransitionModel.from_tree(ContextTree.read(reference / model / "tree"), kaldi.topology)
    np.testing.assert_array_equal(ours.tuples, kaldi.tuples)


def test_ids_and_tree_both_give_kaldis_pdfs(reference, tri2, alignments):
    tree, transitions = tri2
    for key, pdfs in read_table(f"ark:{reference}/an4/test/pdf.ark", INT_VECTOR):
        ids = alignments[key]
        np.testing.assert_array_equal(transitions.pdfs[ids], pdfs)
        phones, _, lengths = phone_segments(transitions, ids)
        windows = np.repeat(phone_windows(phones, 3, 1), lengths, axis=0)
        np.testing.assert_array_equal(tree.lookup(windows, transitions.hmm_states[ids]), pdfs)


@pytest.fixture(scope="module")
def ours(tiny):
    """The tiny system's tree, transitions and alignments."""
    alignments = dict(read_table(tiny.ali, INT_VECTOR))
    return ContextTree.read(tiny.exp / "tree"), read_transitions(tiny.model), alignments


def test_segments_are_the_same_with_self_loops_first(ours):
    _, transitions, alignments = ours
    for ids in list(alignments.values())[:10]:
        stays = np.split(ids, np.flatnonzero(~transitions.is_self_loop[ids])[1:])
        loops_first = np.concatenate([stay[::-1] for stay in stays])
        np.testing.assert_array_equal(
            phone_segments(transitions, loops_first), phone_segments(transitions, ids)
        )


def test_an_alignment_converts_to_monophones_and_back(ours):
    tree, transitions, alignments = ours
    mono_tree = ContextTree.monophone(
        [[p] for p in transitions.topology.phones], transitions.topology
    )
    mono = TransitionModel.from_tree(mono_tree, transitions.topology)
    assert mono.num_pdfs == 5 * 5 + (len(transitions.topology.phones) - 5) * 3
    for ids in alignments.values():
        simple = convert_alignment(ids, transitions, mono, mono_tree)
        np.testing.assert_array_equal(convert_alignment(simple, mono, transitions, tree), ids)


def test_foreign_alignments_and_trees_are_refused(tiny, ours):
    _, transitions, alignments = ours
    with pytest.raises(IvadaptError, match="align with this model"):
        phone_segments(transitions, np.array([1, transitions.num_ids + 1]))
    other = ContextTree.read(tiny.folder / "train-mono/tree")
    with pytest.raises(IvadaptError, match="does not belong"):
        convert_alignment(next(iter(alignments.values())), transitions, transitions, other)


def small_model():
    topology = Topology.standard([2], [1])
    return TransitionModel.from_tree(ContextTree.monophone([[1], [2]], topology), topology)


def test_costs_follow_kaldis_formula():
    costs = small_model().costs(2.0, 0.1)
    assert costs[1] == pytest.approx(-0.1 * np.log(0.25))
    assert costs[2] == pytest.approx(-2 * np.log(1 / 3) - 0.1 * np.log(0.75))
    np.testing.assert_allclose(small_model().costs(1, 1), -small_model().log_probs, atol=1e-6)


def test_reestimation_floors_and_leaves_rare_states():
    old = small_model()
    counts = np.zeros(old.num_ids + 1)
    counts[-6:] = [90, 10, 1000, 0, 1, 3]
    probabilities = np.exp(old.reestimated(counts).log_probs[-6:])
    np.testing.assert_allclose(probabilities, [0.9, 0.1, 0.99, 0.01, 0.75, 0.25], atol=1e-4)


def chain_model():
    """One state whose self-loop has its own pdf; both pdfs depend on the left phone."""
    hmm = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), FINAL_STATE)
    tables = [Node(TABLE, PDF_CLASS, children=[Node(LEAF, n), Node(LEAF, n + 1)]) for n in (0, 2)]
    tree = ContextTree.from_root(2, 1, Node(SPLIT, 0, [1], tables))
    return tree, TransitionModel.from_tree(tree, Topology((hmm,), {1: 0, 2: 0}))


@pytest.mark.parametrize("binary", [True, False])
def test_tuples_and_tables_round_trip(tmp_path, binary):
    tree, transitions = chain_model()
    assert transitions.tuples.tolist() == [[p, 0, n, n + 1] for p in (1, 2) for n in (0, 2)]
    assert transitions.pdfs[1:5].tolist() == [1, 0, 3, 2]
    with create_object(tmp_path / "model", binary) as writer:
        transitions.write(writer)
    tree.write(tmp_path / "tree", binary)
    assert b"<Tuples>" in (tmp_path / "model").read_bytes()
    assert (b"\xfc\x02\0\0\0( " if binary else b"TE -1 2 ( ") in (tmp_path / "tree").read_bytes()
    again = read_transitions(tmp_path / "model")
    assert serialized(again, True) == serialized(transitions, True)
    ids = again.first_ids(ContextTree.read(tmp_path / "tree"), np.array([[1, 1], [0, 1], [1, 2]]))
    assert ids.tolist() == [[1], [3], [5]]


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("SE 3 [ 1 ] { CE 0 CE 1 }", "place 3"),
        ("CE -2", "pdf -2"),
        ("TE 0 4000000000 ( CE 0 )", "tree node"),
        ("SE 0 [ 1 ] { " * (MAX_DEPTH + 2), "deeper"),
    ],
    ids=["key", "pdf", "size", "depth"],
)
def test_a_bad_tree_is_refused(tmp_path, body, complaint):
    (tmp_path / "tree").write_text(f"ContextDependency 3 1 ToPdf {body} EndContextDependency")
    with pytest.raises(IvadaptError, match=complaint):
        ContextTree.read(tmp_path / "tree")


def test_a_table_has_no_answer_for_null_or_out_of_range(tmp_path):
    text = "ContextDependency 1 0 ToLength CE 3 ToPdf TE 0 2 ( NULL CE 7 ) EndContextDependency"
    (tmp_path / "tree").write_text(text)
    tree = ContextTree.read(tmp_path / "tree")
    assert tree.lookup([[1]], [0]).tolist() == [7]
    for phone in (-1, 0, 2):
        with pytest.raises(IvadaptError, match="no pdf"):
            tree.lookup([[phone]], [0])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("<Transition> 3 0.25 </State>", "<Transition> 9 0.25 </State>", "does not exist"),
        ("0.75", "1.75", "probability"),
        ("<State> 1 <PdfClass> 1", "<State> 1", "emit nothing"),
        ("\n1 2 3", "\n6 2 3", "twice"),
    ],
)
def test_a_bad_topology_is_refused(tiny, tmp_path, old, new, complaint):
    (tmp_path / "topo").write_text((tiny.folder / "lang/topo").read_text().replace(old, new, 1))
    with pytest.raises(IvadaptError, match=complaint), open_object(tmp_path / "topo") as reader:
        Topology.read(reader)


@pytest.mark.parametrize("binary", [True, False])
def test_damage_gives_our_error_or_a_usable_object(tmp_path, binary):
    generator = np.random.default_rng(0)
    tree, transitions = chain_model()
    tree.write(tmp_path / "tree", binary)
    samples = [
        ((tmp_path / "tree").read_bytes(), lambda p: ContextTree.read(p).lookup([[1, 2]], [1])),
        (
            serialized(transitions, binary),
            lambda p: read_transitions(p).first_ids(tree, np.array([[1, 1]])),
        ),
        (serialized(small_model(), binary), lambda p: read_transitions(p).costs(1, 0.1)),
    ]
    refused = 0
    for (data, use), _ in itertools.product(samples, range(150)):
        damaged = bytearray(data)
        damaged[generator.integers(len(data))] = generator.choice(list(b"\0\1\2\x7f\xff0129- "))
        (tmp_path / "damaged").write_bytes(damaged)
        try:
            use(tmp_path / "damaged")
        except IvadaptError:
            refused += 1
    assert refused > 200
