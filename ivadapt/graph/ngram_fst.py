"""G, the n-gram model as a transducer over the words of a lexicon."""

import logging
import math
from collections import Counter

import numpy as np

from ivadapt.errors import IvadaptError
from ivadapt.graph.arpa import IMPOSSIBLE, Ngram, NgramModel, Table
from ivadapt.graph.lexicon import BACKOFF, SENTENCE_END, SENTENCE_START
from ivadapt.graph.lexicon_fst import KnownWords
from ivadapt.graph.operations import from_rows
from ivadapt.graph.unknown_words import check_loss, report_unknown_words
from ivadapt.io.kaldi.fst import Fst

log = logging.getLogger(__name__)


def ngram_fst(
    model: NgramModel, lexicon: KnownWords, source: str, drop_unknown: bool = False
) -> Fst:
    """A state for each history, and back-off arcs that read #0. `source` names the model.

    Unless `drop_unknown`, it fails if the words that the lexicon lacks are much of the model.
    """
    if BACKOFF not in lexicon.words.ids:
        raise IvadaptError(
            f"{lexicon.name}: its words.txt has no {BACKOFF}; make the directory again with "
            "`ivadapt prepare-lang`"
        )
    model = model.spelled_as(lexicon.vocabulary)
    if not drop_unknown:
        chances = {word: 10 ** model.tables[0][word,][0] for word in model.words}
        lost = {word: chance for word, chance in chances.items() if word not in lexicon.vocabulary}
        is_list = all(chance <= 10**IMPOSSIBLE for chance in chances.values())
        check_loss(lost, sum(chances.values()), is_list, lexicon.vocabulary, source)
    _compare_vocabularies(model, lexicon, source)
    ngrams = _usable_ngrams(model, lexicon, source)
    # A history that nothing continues needs no state: arcs into it back off at once.
    continued = (
        ngram[:-1] for ngram, (probability, _) in ngrams.items() if probability > IMPOSSIBLE
    )
    states = {
        history: n for n, history in enumerate(dict.fromkeys([(SENTENCE_START,), (), *continued]))
    }
    finals = np.full(len(states), np.inf, np.float32)
    arcs: list[tuple[int, int, int, float, int]] = []

    def backoff(history: Ngram) -> float:
        return ngrams[history][1] if history in ngrams and len(history) < len(model.tables) else 0.0

    def add_arc(source: int, ilabel: int, olabel: int, log10_weight: float, history: Ngram) -> None:
        while history not in states:
            log10_weight, history = log10_weight + backoff(history), history[1:]
        if log10_weight > IMPOSSIBLE:
            arcs.append((source, ilabel, olabel, -log10_weight * math.log(10), states[history]))

    for ngram, (probability, _) in ngrams.items():
        if probability <= IMPOSSIBLE or ngram[-1] == SENTENCE_START:
            continue
        if ngram[-1] == SENTENCE_END:
            finals[states[ngram[:-1]]] = -probability * math.log(10)
        else:
            word = lexicon.vocabulary[ngram[-1]]
            add_arc(states[ngram[:-1]], word, word, probability, ngram)
    for history, state in states.items():
        if history:
            add_arc(state, lexicon.words.ids[BACKOFF], 0, backoff(history), history[1:])
    if not np.isfinite(finals).any():
        raise IvadaptError(f"{source}: no sentence can end, as {SENTENCE_END} is missing; add it")
    return from_rows(0, finals, arcs)


def _compare_vocabularies(model: NgramModel, lexicon: KnownWords, source: str) -> None:
    """A model may have far more words than the lexicon, but the two must overlap."""
    shared = lexicon.vocabulary.keys() & set(model.words)
    real = [word for word in shared if lexicon.vocabulary[word] != lexicon.oov]
    report_unknown_words(model.words, lexicon.vocabulary, source, max_share=1.0 if real else 0.0)
    absent = sorted(
        w for w, index in lexicon.vocabulary.items() if w not in shared and index != lexicon.oov
    )
    if absent:
        log.warning(
            "%s: lacks %d of the lexicon's %d words, which cannot be recognised, such as %s",
            *(source, len(absent), len(lexicon.vocabulary), " ".join(absent[:5])),
        )


def _usable_ngrams(model: NgramModel, lexicon: KnownWords, source: str) -> Table:
    known = {*lexicon.vocabulary, SENTENCE_START, SENTENCE_END}
    usable: Table = {}
    dropped: Counter[str] = Counter()
    for table in model.tables:
        for ngram, values in table.items():
            if not known.issuperset(ngram):
                dropped["with a word that the lexicon lacks"] += 1
            elif SENTENCE_START in ngram[1:] or SENTENCE_END in ngram[:-1]:
                dropped["with <s> or </s> out of place"] += 1
            elif ngram[:-1] not in usable and ngram[:-1] not in ((), (SENTENCE_START,)):
                dropped["whose history the model does not list"] += 1
            else:
                usable[ngram] = values
    for reason, count in dropped.items():
        log.warning("%s: dropped %d n-grams %s", source, count, reason)
    return usable
