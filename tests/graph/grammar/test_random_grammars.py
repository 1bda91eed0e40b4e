"""Random grammars, written in each format, against brute-force enumeration and PocketSphinx."""

import itertools
import math
import random

import numpy as np
import pocketsphinx
import pytest

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.reading import parse_grammar
from ivadapt.graph.grammar.word_fst import word_fst

WORDS = ("a", "b", "ধান")
LONGEST = 4
SENTENCES = [s for n in range(LONGEST + 1) for s in itertools.product(WORDS, repeat=n)]
JSGF_REPEATS = {(0, 1): "[{}]", (0, None): "({})*", (1, None): "({})+"}
SRGS_REPEATS = [*JSGF_REPEATS, (0, 0), (2, 2), (1, 3), (2, None)]


def random_item(rng, depth, rules, kinds, repeats):
    kind = rng.choice(
        ["word"] * 4 + kinds + ["rule"] * 2 * bool(rules) + ["series", "one-of", "repeat"] * depth
    )
    if kind in ("series", "one-of", "repeat", "tagged"):
        parts = [
            random_item(rng, max(depth - 1, 0), rules, kinds, repeats)
            for _ in range(rng.randint(2, 3))
        ]
        if kind == "repeat":  # of something with a word, since a repeat of tags alone is special
            return kind, ("one-of", parts), rng.choice(repeats)
        return (kind, parts[0], f"t{rng.randrange(100)}") if kind == "tagged" else (kind, parts)
    return kind, rng.choice(rules if kind == "rule" else WORDS)


def random_rules(seed, kinds, repeats, recursive):
    rng, names = random.Random(seed), ["r0", "r1", "r2"]
    return {
        name: random_item(rng, 2, names if recursive else names[n + 1 :], kinds, repeats)
        for n, name in enumerate(names)
    }


def as_jsgf(rules):
    def show(item):
        match item:
            case "series" | "one-of" as kind, parts:
                return "(" + (" " if kind == "series" else " | ").join(map(show, parts)) + ")"
            case "repeat", part, counts:
                return JSGF_REPEATS[counts].format(show(part))
            case "tagged", part, tag:
                return f"({show(part)}) {{{tag}}}"
        return {"word": item[1], "rule": f"<{item[1]}>"}.get(item[0], f"<{item[0]}>")

    return "#JSGF V1.0;\ngrammar g;\npublic " + "".join(
        f"<{n}> = {show(r)};\n" for n, r in rules.items()
    )


def as_srgs(rules):
    def show(item):
        match item:
            case "series", parts:
                return " ".join(map(show, parts))
            case "one-of", parts:
                return f"<one-of>{''.join(f'<item>{show(p)}</item>' for p in parts)}</one-of>"
            case "repeat", part, (least, most):
                return f'<item repeat="{least}-{"" if most is None else most}">{show(part)}</item>'
            case "tagged", part, tag:
                return f"{show(part)}<tag>{tag}</tag>"
        other = f'<ruleref special="{item[0]}"/>'
        return {"word": item[1], "rule": f'<ruleref uri="#{item[1]}"/>'}.get(item[0], other)

    body = "".join(f'<rule id="{name}">{show(rule)}</rule>' for name, rule in rules.items())
    return f'<grammar root="r0">{body}</grammar>'


def as_abnf(rules):
    def show(item):
        match item:
            case "series" | "one-of" as kind, parts:
                return "(" + (" " if kind == "series" else " | ").join(map(show, parts)) + ")"
            case "repeat", part, (least, most):
                return f"({show(part)})<{least}-{'' if most is None else most}>"
        return {"word": item[1], "rule": f"${item[1]}"}.get(item[0], f"${item[0]}")

    return "#ABNF 1.0;\nroot $r0;\n" + "".join(f"${n} = {show(r)};\n" for n, r in rules.items())


def enumerate_parses(rules, most_tags):
    """Every short (words, tags) of r0, by growing each rule's set until none changes."""

    def join(firsts, seconds):
        return {
            (w + v, t + u)
            for w, t in firsts
            for v, u in seconds
            if len(w + v) <= LONGEST and len(t + u) <= most_tags
        }

    def parses(item):
        match item:
            case "series", parts:
                found = {((), ())}
                for part in parts:
                    found = join(found, parses(part))
                return found
            case "one-of", parts:
                return set().union(*map(parses, parts))
            case "repeat", part, (least, most):
                once, power, found = parses(part), {((), ())}, set()
                for count in range((least + LONGEST if most is None else most) + 1):
                    found |= power if count >= least else set()
                    power = join(power, once)
                return found
            case "tagged", part, tag:
                return join(parses(part), {((), (tag,))})
            case "rule", name:
                return known[name]
        return {"word": {((item[1],), ())}, "NULL": {((), ())}, "VOID": set()}[item[0]]

    known = {name: set() for name in rules}
    while known != (grown := {name: parses(rule) for name, rule in rules.items()}):
        known = grown
    return known["r0"]


def cost_in(compiled, sentence):
    fst, state, cost = compiled.fst, compiled.fst.start, 0.0
    for word in sentence:
        arcs = [
            a
            for a in range(*fst.offsets[state : state + 2])
            if compiled.words[fst.ilabels[a] - 1] == word
        ]
        if not arcs:
            return math.inf
        [arc] = arcs
        state, cost = fst.targets[arc], cost + fst.weights[arc]
    return cost + fst.finals[state]


def finite_state_cases(write, seeds, kinds, repeats):
    for seed in seeds:
        rules = random_rules(seed, kinds, repeats, recursive=seed % 3 > 0)
        try:
            yield rules, parse_grammar(write(rules), "random")
        except IvadaptError as error:
            assert seed % 3 and "not finite-state" in str(error)


@pytest.mark.parametrize(
    ("write", "repeats"),
    [(as_jsgf, list(JSGF_REPEATS)), (as_srgs, SRGS_REPEATS), (as_abnf, SRGS_REPEATS)],
)
def test_the_matcher_and_the_word_fst_hold_exactly_the_enumerated_sentences(write, repeats):
    cases = list(finite_state_cases(write, range(150), ["NULL", "VOID"], repeats))
    assert len(cases) > 75
    for rules, automaton in cases:
        expected, matcher = {words for words, _ in enumerate_parses(rules, 0)}, Matcher(automaton)
        assert {s for s in SENTENCES if matcher.tags(s) is not None} == expected, write(rules)
        if expected - {()}:
            compiled = word_fst(automaton)
            assert {s for s in SENTENCES if cost_in(compiled, s) < math.inf} == expected


def test_tags_are_those_of_a_true_parse():
    tagged = 0
    for rules, automaton in finite_state_cases(
        as_jsgf, range(150), ["tagged"] * 2, [(0, 1), (1, None)]
    ):
        parses, matcher = enumerate_parses(rules, 3), Matcher(automaton)
        for sentence in SENTENCES[:40]:
            if (tags := matcher.tags(sentence)) and len(tags) <= 3:
                assert (sentence, tags) in parses, as_jsgf(rules)
                tagged += 1
    assert tagged > 100


def test_jsgf_agrees_with_pocketsphinx(tmp_path):
    pocketsphinx.set_loglevel("FATAL")
    accepted = 0
    for seed in range(60):
        text = as_jsgf(random_rules(seed, ["tagged"], list(JSGF_REPEATS), recursive=False))
        (tmp_path / "g.gram").write_text(text, "utf-8")
        theirs = pocketsphinx.Jsgf(str(tmp_path / "g.gram"))
        fsg = theirs.build_fsg(theirs.get_rule("g.r0"), pocketsphinx.LogMath(), 1.0)
        matcher = Matcher(parse_grammar(text, "random"))
        for sentence in SENTENCES[1:]:
            ours = matcher.tags(sentence) is not None
            assert ours == bool(fsg.accept(" ".join(sentence))), (text, sentence)
            accepted += ours
    assert accepted > 300


def test_weights_become_the_probabilities_of_sentences():
    compiled = word_fst(parse_grammar("public <r> = /6/ a [b] | /2/ a a | /0/ b | /2/ b b+;", "g"))
    sentences = ["a", "a b", "a a", "b", "b b", "b b b"]
    probabilities = np.exp([-cost_in(compiled, sentence.split()) for sentence in sentences])
    np.testing.assert_allclose(probabilities, [0.3, 0.3, 0.2, 0, 0.1, 0.05], atol=2e-3)


def test_parses_that_drift_apart_still_give_exact_sentences():
    compiled = word_fst(parse_grammar("public <r> = a* b | (a | ধান)* ধান;", "g"))
    assert cost_in(compiled, ["a"] * 50 + ["b"]) < math.inf
    assert cost_in(compiled, ["a", "ধান", "b"]) == math.inf


def test_tagged_lists_in_series_do_not_multiply():
    names = " | ".join(f"w{n} {{{n}}}" for n in range(1000))
    grammar = parse_grammar(f"public <r> = <name> <name>+; <name> = {names};", "g")
    assert word_fst(grammar).fst.num_arcs <= 3000
