import random

from ivadapt.graph.g2p import GraphoneModel
from ivadapt.graph.lexicon import read_lexicon, rename_phones, without_stress


def by_rule(word):
    """A made-up language with a soft c, a digraph, a silent final e and a letter of two phones."""
    for letters, phones in (("ce", "se"), ("ci", "si"), ("sh", "S"), ("x", "ks"), ("c", "k")):
        word = word.replace(letters, phones)
    return tuple(word.removesuffix("e"))


def test_rules_that_depend_on_context_are_learnt():
    rng, onsets = random.Random(0), ["c", "s", "sh", "x", "t", "m"]
    words = ["".join(rng.choice(onsets) + rng.choice("aeio") for _ in range(3)) for _ in range(500)]
    model = GraphoneModel({word: {by_rule(word): 1.0} for word in words[:400]})
    unseen = set(words[400:]) - set(words[:400])
    right = [next(iter(model.guess(word.upper()))) == by_rule(word) for word in unseen]
    assert sum(right) >= 0.95 * len(right) > 80
    assert model.unknown_letters("ma-qé") == ["q", "\u0301"]


def test_a_lexicon_of_whole_word_models_teaches_nothing():
    assert GraphoneModel({"7": {tuple("abcdef"): 1.0}}).unknown_letters("77") == ["7", "7"]


def test_most_held_out_english_words_come_out_exactly_right(corpora):
    lexicon = rename_phones(
        read_lexicon(corpora / "speechocean762/resource/lexicon.txt"), without_stress
    )
    words = sorted(lexicon)
    random.Random(0).shuffle(words)
    model = GraphoneModel({word: lexicon[word] for word in words[400:]})
    assert sum(next(iter(model.guess(word))) in lexicon[word] for word in words[:400]) >= 240
