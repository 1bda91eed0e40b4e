"""Held-out speech, recognised with grammars that are made up for the purpose.

Clips meet lists of many sizes that have their phrase, and as often lists that lack it. Phrases of
several words also meet their near misses, and strings meet loops like that of the digits.
Sounds that are no words at all are mixed in.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import kaldialign
import numpy as np

from ivadapt.arrays import Floats
from ivadapt.builder.clips import Clip, Clips, Phrase, automaton_of
from ivadapt.grammar.grammars import GrammarCompiler
from ivadapt.grammar.pronouncing import Pronunciations
from ivadapt.graph.lexicon import Lexicon
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.passes import Output
from ivadapt.pipeline.pipeline import Pipeline

LISTED, UNLISTED, NOISE, RUNNING = "listed", "unlisted", "noise", "running"

# Each kind of list: its phrases from the data, and its made-up words.
_LISTS = ((2, 0), (6, 0), (20, 0), (20, 0), (100, 100), (100, 2000))
_SMALL_LISTS, _LARGE_LISTS = 8, 2  # of each kind
_NEAR_MISSES = 2  # of each phrase
_LOOP_PARTS = 8  # a loop lacks one such part of the words


class Trial(NamedTuple):
    """`right` is the index of the true sentence, or -1. A trial with no words has no measures."""

    kind: str
    right: int = -1
    of_sentences: Floats = np.zeros(0)
    of_words: Floats = np.zeros(0)
    words_right: Sequence[bool] = ()


class _Round(NamedTuple):
    """Clips for one list, or, if there are no `phrases`, for the model's own graph.

    If it is `repeated`, the grammar takes any series of the list's entries.
    """

    phrases: list[Phrase]
    made_up: Lexicon
    clips: list[Clip]
    repeated: bool = False


def run_trials(
    compiler: GrammarCompiler,
    clips: Clips,
    rng: np.random.Generator,
    workers: Workers,
    fold: int = 0,
    folds: int = 1,
) -> list[Trial]:
    """If the trials of several `folds` are to be pooled, each `fold` makes its share of lists."""
    rounds = [
        *_with_lists(compiler.pronouncer.spoken, clips, fold, folds, rng),
        _with_near_misses(clips, rng),
        *_with_loops(clips, rng),
        _Round([], {}, clips.long),
    ]
    parts = workers.map(_run_round, compiler, [r for r in rounds if r.clips], "fitting confidence")
    return [trial for part in parts for trial in part]


def _some(pool: Sequence[Clip], count: int, rng: np.random.Generator) -> list[Clip]:
    return [pool[n] for n in rng.permutation(len(pool))[:count]]


def _with_lists(
    lexicon: Lexicon, clips: Clips, fold: int, folds: int, rng: np.random.Generator
) -> Iterator[_Round]:
    pool = clips.short
    phrases = sorted({clip.phrase for clip in pool})
    for kind, (most, invented) in enumerate(_LISTS):
        lists = range(kind, kind + (_LARGE_LISTS if invented else _SMALL_LISTS))
        own = sum(number % folds == fold for number in lists)
        size, order = min(most, len(phrases) // 2), rng.permutation(len(phrases))
        groups = order[: len(order) // size * size].reshape(-1, size)[:own]
        for group in groups:
            listed, count = [phrases[n] for n in group], len(pool) // 4 // len(groups) + 1
            inside = _some([clip for clip in pool if clip.phrase in listed], count, rng)
            outside = _some([clip for clip in pool if clip.phrase not in listed], len(inside), rng)
            sounds = _some(clips.sounds, len(inside) // 4 + 1, rng)
            yield _Round(listed, _made_up_words(lexicon, invented, rng), inside + outside + sounds)


def _with_near_misses(clips: Clips, rng: np.random.Generator) -> _Round:
    """Every other phrase is listed, and all of them with one word changed."""
    pool = [clip for clip in clips.short + clips.joined + clips.long if len(clip.phrase) > 1]
    pool = _some(pool, len(clips.short) // 3, rng)
    words = sorted({word for clip in clips.short for word in clip.phrase})
    listed = [clip.phrase for clip in pool[::2]]
    for phrase, _ in pool:
        for place in rng.integers(len(phrase), size=_NEAR_MISSES):
            listed.append((*phrase[:place], words[rng.integers(len(words))], *phrase[place + 1 :]))
    return _Round(listed, {}, pool)


def _with_loops(clips: Clips, rng: np.random.Generator) -> Iterator[_Round]:
    """A loop of all the strings' words, and others that each lack a few of them."""
    words: list[Phrase] = sorted({(word,) for clip in clips.joined for word in clip.phrase})
    if len(words) < 2:
        return
    yield _Round(words, {}, clips.joined + _some(clips.sounds, len(clips.joined) // 2, rng), True)
    for lacking in np.array_split(rng.permutation(len(words)), _LOOP_PARTS)[:2]:
        listed = [word for number, word in enumerate(words) if number not in lacking]
        yield _Round(listed, {}, clips.joined, True)


def _made_up_words(lexicon: Lexicon, count: int, rng: np.random.Generator) -> Lexicon:
    """Strings of phones with the lexicon's own lengths and pairs of neighbours."""
    if not count:
        return {}
    real = [phones for variants in lexicon.values() for phones in variants]
    followers: dict[str, list[str]] = defaultdict(list)
    for phones in real:
        for phone, following in pairwise(phones):
            followers[phone].append(following)
    found = set()
    for n in rng.integers(len(real), size=count):
        word = [real[n][0]]
        for draw in rng.random(max(len(real[n]), 4) - 1):
            choices = followers[word[-1]] or real[n]
            word.append(choices[int(draw * len(choices))])
        found.add(tuple(word))
    return {f"<made-up-{n}>": {phones: 1.0} for n, phones in enumerate(sorted(found - set(real)))}


def _run_round(compiler: GrammarCompiler, round_: _Round) -> list[Trial]:
    if not round_.phrases:
        pipeline = Pipeline.of(compiler.directory)
        return [_trial(pipeline, RUNNING, clip) for clip in round_.clips]
    entries = [*round_.phrases, *((word,) for word in round_.made_up)]
    automaton = automaton_of(entries, round_.repeated)
    grammar = compiler.compile(automaton, Pronunciations("", round_.made_up))
    pipeline, listed = Pipeline.of(compiler.directory, grammar.graph), set(round_.phrases)

    def kind(phrase: Phrase) -> str:
        parts = [(word,) for word in phrase] if round_.repeated else [phrase]
        return NOISE if not phrase else LISTED if listed.issuperset(parts) else UNLISTED

    return [_trial(pipeline, kind(clip.phrase), clip) for clip in round_.clips]


def _trial(pipeline: Pipeline, kind: str, clip: Clip) -> Trial:
    hypothesis, answerer = pipeline.first_pass(clip.utterance, Output.LATTICE), pipeline.answerer
    decoded, scores = hypothesis.decoded, hypothesis.scores
    if not (found := answerer and decoded and scores and answerer.assess(decoded, scores)):
        return Trial(kind)
    said = [tuple(pipeline.spell(sentence.words)) for sentence in found.sentences]
    pairs = kaldialign.align(list(clip.phrase), list(said[0]), "")
    right = said.index(clip.phrase) if clip.phrase and clip.phrase in said else -1
    words_right = [true == word for true, word in pairs if word]
    return Trial(kind, right, found.of_sentences, found.of_words, words_right)
