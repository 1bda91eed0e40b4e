"""Slow, plain searches of FSTs, and small language resources, for the graph tests."""

import math

import numpy as np

from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.graph.lang import Lang
from ivadapt.graph.options import LangOptions
from ivadapt.graph.prepare_lang import prepare_lang
from ivadapt.io.kaldi.objects import create_object, open_object


def read_transitions(path):
    with open_object(path) as reader:
        return TransitionModel.read(reader)


def make_lang(folder, text, name="lexicon.txt", **options):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    prepare_lang(folder / name, folder / "lang", LangOptions(**options))
    return Lang.read(folder / "lang")


def write_monophone_model(folder, lang):
    """A tree, and the part of final.mdl that graphs need."""
    folder.mkdir(exist_ok=True)
    tree = ContextTree.monophone(lang.phone_sets, lang.topology)
    transitions = TransitionModel.from_tree(tree, lang.topology)
    tree.write(folder / "tree")
    with create_object(folder / "final.mdl") as writer:
        transitions.write(writer)
    return tree, transitions


def arcs_of(fst, state):
    span = slice(fst.offsets[state], fst.offsets[state + 1])
    columns = fst.ilabels, fst.olabels, fst.weights, fst.targets
    return zip(*(column[span].tolist() for column in columns), strict=True)


def readings(fst, labels, epsilons=(0,)):
    """The least cost of each output sequence that the input `labels` can give."""

    def follow(tokens, accepted):
        reached = {}
        for (state, words), cost in tokens.items():
            for ilabel, word, weight, target in arcs_of(fst, state):
                if ilabel in accepted:
                    key = target, (*words, word) if word else words
                    reached[key] = min(cost + weight, reached.get(key, math.inf))
        return reached

    def close(tokens):
        fresh = tokens
        while fresh:
            reached = follow(fresh, epsilons).items()
            fresh = {key: cost for key, cost in reached if cost < tokens.get(key, math.inf)}
            tokens = tokens | fresh
        return tokens

    tokens = close({(fst.start, ()): 0.0})
    for label in labels:
        tokens = close(follow(tokens, (label,)))
    costs = {}
    for (state, words), cost in tokens.items():
        if np.isfinite(fst.finals[state]):
            costs[words] = min(cost + float(fst.finals[state]), costs.get(words, math.inf))
    return costs


def all_paths(fst, allowed=lambda label: True):
    """(inputs, outputs, cost) of every path over the allowed input labels, which must not cycle."""
    pending = [(0.0, fst.start, (), ())]
    while pending:
        cost, state, inputs, outputs = pending.pop()
        if np.isfinite(fst.finals[state]):
            yield inputs, outputs, cost + float(fst.finals[state])
        for ilabel, word, weight, target in arcs_of(fst, state):
            if ilabel == 0 or allowed(ilabel):
                more = (ilabel,) if ilabel else (), (word,) if word else ()
                pending.append((cost + weight, target, inputs + more[0], outputs + more[1]))


def random_path(fst, generator):
    """The input labels and words of a random walk from the start to an end."""
    state, labels, words = fst.start, [], []
    while True:
        arcs = list(arcs_of(fst, state))
        choice = generator.integers(len(arcs) + np.isfinite(fst.finals[state]))
        if choice == len(arcs):
            return [label for label in labels if label], tuple(word for word in words if word)
        label, word, _, state = arcs[choice]
        labels.append(label)
        words.append(word)
