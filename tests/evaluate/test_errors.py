import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ivadapt.evaluate.errors import Edit, ErrorCounts, align_words, count_errors
from ivadapt.evaluate.significance import difference_interval, paired_p_value, rate_interval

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


def test_with_many_errors_the_intervals_are_scipys_bootstrap():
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
    assert rate_interval(errors, words) == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(("wrong", "words"), [(0, 9), (1, 9), (9, 9), (2, 240), (0, 1)])
def test_on_isolated_words_the_interval_is_the_exact_one(wrong, words):
    exact = stats.binomtest(wrong, words).proportion_ci(method="exact")
    found = rate_interval((np.arange(words) < wrong).astype(int), np.ones(words, int))
    assert found == pytest.approx(100 * np.array(exact))


@pytest.mark.parametrize(("rate", "burst"), [(0.005, 1), (0.03, 2), (0.05, 3), (0.4, 3), (1.2, 4)])
def test_the_intervals_cover_the_truth_where_errors_are_few_or_come_together(rate, burst):
    generator, words = np.random.default_rng(0), np.full(40, 4)
    draws = burst * generator.poisson(rate * 4 / burst, (400, 2, len(words)))
    if burst > 1:  # a set with no error cannot show that errors come together
        draws = draws[draws[:, 0].any(axis=1)]
    rates = np.array([rate_interval(first, words) for first, _ in draws])
    assert np.mean((rates[:, 0] <= 100 * rate) & (100 * rate <= rates[:, 1])) >= 0.92
    changes = np.array([difference_interval(added, words) for added, _ in draws])
    assert np.mean((changes[:, 0] <= 100 * rate) & (100 * rate <= changes[:, 1])) >= 0.92
    level = np.array([difference_interval(first - second, words) for first, second in draws])
    assert np.mean((level[:, 0] < 0) & (level[:, 1] > 0)) >= 0.92


def test_the_interval_of_a_large_change_is_the_normal_one():
    differences = np.random.default_rng(0).integers(-3, 3, 5000)
    expected = stats.ttest_1samp(100 * differences / 8, 0).confidence_interval()
    assert difference_interval(differences, np.full(5000, 8)) == pytest.approx(expected, abs=0.03)


def test_no_words_give_no_interval():
    assert np.isnan(rate_interval(np.array([1]), np.array([0]))).all()
