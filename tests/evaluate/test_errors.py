import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ivadapt.evaluate.errors import Edit, ErrorCounts, align_words, count_errors
from ivadapt.evaluate.significance import paired_p_value, rate_interval

sentences = st.lists(st.sampled_from(["a", "b", "c", "*", "<eps>"]), max_size=7)


@cache
def recursive_distance(ref, hyp):
    if not ref or not hyp:
        return len(ref) + len(hyp)
    return min(
        recursive_distance(ref[1:], hyp) + 1,
        recursive_distance(ref, hyp[1:]) + 1,
        recursive_distance(ref[1:], hyp[1:]) + (ref[0] != hyp[0]),
    )


@settings(derandomize=True, deadline=None, max_examples=200)
@given(sentences, sentences)
def test_counts_and_alignment_are_a_cheapest_edit(ref, hyp):
    counts, steps = count_errors(ref, hyp), align_words(ref, hyp)
    assert counts.errors == recursive_distance(tuple(ref), tuple(hyp))
    assert counts.insertions - counts.deletions == len(hyp) - len(ref)
    assert sum(step.edit is not Edit.CORRECT for step in steps) == counts.errors
    assert [step.ref for step in steps if step.ref] == ref
    assert [step.hyp for step in steps if step.hyp] == hyp


def test_an_empty_reference_has_only_insertions():
    assert count_errors([], ["a", "b"]) == ErrorCounts(insertions=2)
    assert count_errors([], ["a"]).rate == math.inf
    assert count_errors([], []).rate == 0


@pytest.mark.parametrize("seed", range(6))
def test_p_equals_scipys_exact_permutation_test(seed):
    first, second = np.random.default_rng(seed).poisson([[2.5], [1.2]], (2, 11))
    exact = stats.permutation_test(
        (first, second),
        lambda a, b, axis: (a - b).sum(axis),
        permutation_type="samples",
        n_resamples=np.inf,
    )
    assert paired_p_value(first, second) == pytest.approx(exact.pvalue)


def test_p_on_isolated_words_is_the_sign_test_far_into_the_tail():
    first = np.r_[np.ones(3000, int), np.zeros(2300, int)]
    expected = stats.binomtest(3000, 5300).pvalue
    assert paired_p_value(first, 1 - first) == pytest.approx(expected, rel=1e-6, abs=0)


def test_equal_systems_have_p_of_one():
    errors = np.array([0, 3, 1])
    assert paired_p_value(errors, errors) == 1
    assert paired_p_value(errors, errors[::-1]) == 1


def test_interval_equals_scipys_bootstrap_and_repeats():
    generator = np.random.default_rng(0)
    words = generator.integers(0, 12, 300)
    errors = generator.binomial(words, 0.3)
    expected = stats.bootstrap(
        (errors, words),
        lambda e, w, axis: 100 * e.sum(axis) / w.sum(axis),
        paired=True,
        method="percentile",
        random_state=1,
    ).confidence_interval
    assert rate_interval(errors, words) == pytest.approx(expected, abs=0.12)
    assert rate_interval(errors, words) == rate_interval(errors[::-1], words[::-1])


def test_no_words_give_no_interval():
    assert np.isnan(rate_interval(np.array([1]), np.array([0]))).all()
