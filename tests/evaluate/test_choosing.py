import pytest

from ivadapt.errors import IvadaptError
from ivadapt.evaluate.choosing import Candidate, choose_system, search_cost
from ivadapt.evaluate.names import match_names, natural_key
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import score_transcripts
from ivadapt.model.systems import StepOptions


def candidate(name, wrong, cost, words=40):
    refs = {f"u{n}": ["yes"] for n in range(words)}
    hyps = refs | {f"u{n}": ["no"] for n in wrong}
    return Candidate(name, score_transcripts(refs, hyps, ScoreOptions()), cost)


@pytest.mark.parametrize(
    ("light", "heavy", "expected"),
    [
        (range(6), range(6), "si"),
        (range(9), range(8), "si"),
        (range(5), range(10, 15), "si"),  # one error saved, or others made in their place
        (range(2), range(2), "light"),
        (range(2), range(1), "light"),
        (range(4), (), "heavy"),
    ],
)
def test_a_dearer_system_must_clearly_win_even_on_forty_words(light, heavy, expected):
    systems = [candidate("heavy", heavy, 3), candidate("light", light, 1.5)]
    choice = choose_system([*systems, candidate("si", range(6), 1)], default="heavy")
    assert choice.name == expected
    assert (choice.words, choice.errors["si"]) == (40, 6)


@pytest.mark.parametrize(("cost", "expected"), [(1.2, "adapted"), (8, "si")])
def test_a_sure_but_slight_gain_must_pay_for_its_cost(cost, expected):
    systems = [candidate("si", range(500), 1, 600), candidate("adapted", range(490), cost, 600)]
    assert choose_system(systems).name == expected


def test_more_standard_errors_ask_for_a_larger_gain():
    systems = [candidate("si", range(6), 1), candidate("adapted", range(3), 2)]
    assert [choose_system(systems, standard_errors=n).name for n in (1, 2)] == ["adapted", "si"]


def test_without_speech_the_default_stays():
    assert choose_system([], default="best").name == "best"


def test_each_pass_adds_to_the_cost():
    rescore, decode = StepOptions(search="rescore"), StepOptions()
    costs = list(map(search_cost, [[], [rescore], [decode], [decode, rescore]]))
    assert costs == sorted(set(costs))


def test_names_sort_by_their_numbers_and_match_patterns():
    names = ["si", "ivector-16", "ivector-2", "10", "ivector", "9"]
    assert sorted(names, key=natural_key) == ["9", "10", "ivector", "ivector-2", "ivector-16", "si"]
    found = match_names(["si", "ivector-*", "ivector-2"], names, "model")
    assert found == ["si", "ivector-2", "ivector-16"]
    with pytest.raises(IvadaptError, match="model: nothing matches 'map"):
        match_names(["map*"], names, "model")
