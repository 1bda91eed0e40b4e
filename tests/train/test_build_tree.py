import itertools

import numpy as np
import pytest
from scipy.stats import norm

from ivadapt.acoustic.alignment import convert_alignment
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.errors import IvadaptError
from ivadapt.graph.lang import Lang
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import read_table
from ivadapt.train.build_tree import build_tree, phone_questions
from ivadapt.train.tree_stats import TreeStats, log_likelihood, sum_by_key
from support.graphs import make_lang, read_transitions


@pytest.fixture(scope="module")
def an4(reference):
    feats = dict(read_table(f"ark:{reference}/an4/test/feats.ark", MATRIX))
    alignments = dict(read_table(f"ark:{reference}/an4/test/ali.ark", INT_VECTOR))
    lang, transitions = (
        Lang.read(reference / "an4/lang"),
        read_transitions(reference / "an4/tri2/final.mdl"),
    )
    data = list(alignments.values()), [feats[key] for key in alignments]
    stats = TreeStats()
    stats.accumulate(transitions, *data, lang.silence_phones)
    return lang, transitions, data, stats


def pdfs_of(tree, stats):
    return tree.lookup(stats.contexts[:, :3], stats.contexts[:, 3])


def test_log_likelihood_is_a_gaussians_up_to_a_constant():
    frames = np.random.default_rng(0).normal(3, 2, (50, 4))
    moments = np.concatenate([[50], frames.sum(0), (frames**2).sum(0)])
    expected = norm.logpdf(frames, frames.mean(0), frames.std(0)).sum()
    assert log_likelihood(moments) - 100 * np.log(2 * np.pi) == pytest.approx(expected)
    assert log_likelihood(np.zeros(9)) == 0


def test_statistics_add_up(tiny):
    lang, transitions = Lang.read(tiny.folder / "lang"), read_transitions(tiny.model)
    alignments = [ids for _, ids in read_table(tiny.ali, INT_VECTOR)]
    feats = [frames for _, frames in read_table(tiny.feats, MATRIX)]
    whole, total = TreeStats(), TreeStats()
    whole.accumulate(transitions, alignments, feats, lang.silence_phones)
    for part in (slice(0), slice(50), slice(50, None), slice(0)):
        stats = TreeStats()
        stats.accumulate(transitions, alignments[part], feats[part], lang.silence_phones)
        total += stats
    np.testing.assert_array_equal(total.keys, whole.keys)
    np.testing.assert_allclose(total.moments, whole.moments, atol=1e-8)
    assert not whole.contexts[whole.contexts[:, 1] == 1][:, [0, 2]].any()


def test_each_pdf_gets_the_statistics_of_its_frames(an4):
    lang, old, (alignments, feats), stats = an4
    tree, counts, sums, squares = build_tree(stats, lang, 200, min_count=40, min_gain=0)
    assert 150 < tree.num_pdfs < 200
    new = TransitionModel.from_tree(tree, lang.topology)
    pdfs = new.pdfs[np.concatenate([convert_alignment(ids, old, new, tree) for ids in alignments])]
    frames = np.concatenate(feats, dtype=np.float64)
    for pdf in range(tree.num_pdfs):
        own = frames[pdfs == pdf]
        assert len(own) == counts[pdf]
        np.testing.assert_allclose(
            [own.sum(0), (own**2).sum(0)], [sums[pdf], squares[pdf]], atol=1e-6
        )
        phones = set(new.phones[1:][new.pdfs[1:] == pdf])
        [root] = [root for root in lang.phone_sets if phones <= set(root)]
        assert counts[pdf] >= min(40, np.isin(old.phones[np.concatenate(alignments)], root).sum())


def test_the_tree_fits_as_well_as_kaldis_with_no_more_pdfs(reference, an4):
    """Kaldi's tree saw other speech, so this bounds gross faults only."""
    lang, _, _, stats = an4
    kaldi = ContextTree.read(reference / "an4/tri2/tree")
    trees = (build_tree(stats, lang, size, min_gain=0)[0] for size in range(300, 260, -10))
    ours = next(tree for tree in trees if tree.num_pdfs <= kaldi.num_pdfs)
    fits = [
        log_likelihood(sum_by_key(pdfs_of(t, stats), stats.moments)[1]).sum() for t in (ours, kaldi)
    ]
    assert fits[0] > fits[1]


@pytest.fixture
def planted(tmp_path):
    """Phones 2, 3 sound alike, and 4, 5. Phone 2 shifts when just one neighbour is among 4, 5."""
    lang = make_lang(tmp_path, "W a b c d e\n", position_dependent_phones=False)
    rows = {}
    for left, phone, right, state in itertools.product(*[range(2, 6)] * 3, range(3)):
        odd = phone == 2 and state == 0 and (left > 3) != (right > 3)
        mean = 20.0 * (phone > 3) + 3.0 * odd + 0.1 * (phone == 2 and state == 0 and left > 3)
        rows[left << 45 | phone << 30 | right << 15 | state] = 1000 * np.array(
            [1, mean, mean**2 + 1]
        )
    return lang, TreeStats(np.array(list(rows)), np.array(list(rows.values())))


def test_questions_find_the_planted_classes(planted):
    lang, stats = planted
    heard = {tuple(np.flatnonzero(q[2:6]) + 2) for q in phone_questions(stats, lang)}
    assert {(2, 3), (4, 5), (2,), (5,)} <= heard
    assert not {(2, 4), (2, 5), (3, 4), (3, 5)} & heard


def test_splitting_finds_the_planted_contexts(planted, caplog):
    lang, stats = planted
    tree, counts, _, _ = build_tree(stats, lang, 100, min_gain=1.0)
    pdfs, means = pdfs_of(tree, stats), stats.moments[:, 1] / 1000
    assert all(np.ptp(means[pdfs == pdf]) == 0 for pdf in set(pdfs))
    assert tree.num_pdfs == 6 + 3  # a root for each phone, and three more means of phone 2
    assert (counts == 0).sum() == 2
    assert "phone e never occurs" in caplog.text
    assert build_tree(stats, lang, 1)[0].num_pdfs == 6


def test_roots_may_be_unshared_or_unsplit(planted):
    lang, stats = planted
    (lang.directory / "phones/roots.int").write_text(
        "not-shared not-split 1 2\nshared split 3 4 5 6\n"
    )
    tree = build_tree(stats, Lang.read(lang.directory), 100)[0]
    own = stats.contexts[:, 1] == 2
    np.testing.assert_array_equal(pdfs_of(tree, stats)[own], stats.contexts[own, 3])
    assert tree.num_pdfs == 5 + 2


def test_no_statistics_is_a_clear_error(planted):
    with pytest.raises(IvadaptError, match="no frames"):
        build_tree(TreeStats(), planted[0], 100)
