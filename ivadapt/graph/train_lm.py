"""Language models from transcripts: a list of equally likely entries, or an n-gram.

The n-gram has interpolated Kneser-Ney smoothing (Chen and Goodman, 1998), one discount an order.
"""

import logging
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.graph.arpa import IMPOSSIBLE, MAX_ORDER, Ngram, NgramModel, Table
from ivadapt.graph.lang import Lang
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START
from ivadapt.graph.options import LmOptions
from ivadapt.graph.unknown_words import check_loss, report_unknown_words
from ivadapt.graph.word_lookup import stored_form
from ivadapt.io.text import normalize_word, read_transcripts

log = logging.getLogger(__name__)

# For unigrams, where it only sets the share of unseen words, and wherever counts are too few.
FIXED_DISCOUNT = 0.6


def kneser_ney(
    sentences: Iterable[Sequence[str]], vocabulary: Collection[str], order: int
) -> NgramModel:
    """A model of the sentences that also gives each unseen word of `vocabulary` a share."""
    tables: list[Table] = []
    lower: dict[Ngram, float] = {}
    for counts in _count(sentences, order):
        discount = _discount(counts) if tables else FIXED_DISCOUNT
        totals: Counter[Ngram] = Counter()
        for ngram, count in counts.items():
            totals[ngram[:-1]] += count
        followers = Counter(ngram[:-1] for ngram in counts)
        spare = {
            history: discount * followers[history] / total for history, total in totals.items()
        }
        if tables:
            for history, mass in spare.items():
                tables[-1][history] = tables[-1][history][0], math.log10(mass)
        else:
            counts.update({(word,): 0 for word in vocabulary})
            lower = {(): 1 / len(counts)}
        lower = {
            ngram: max(count - discount, 0) / totals[ngram[:-1]]
            + spare[ngram[:-1]] * lower[ngram[1:]]
            for ngram, count in counts.items()
        }
        tables.append(
            {ngram: (math.log10(probability), 0.0) for ngram, probability in lower.items()}
        )
        tables[0].setdefault((SENTENCE_START,), (IMPOSSIBLE, 0.0))
    return NgramModel([table for table in tables if table])


def _count(sentences: Iterable[Sequence[str]], order: int) -> list[Counter[Ngram]]:
    """By order: occurrences at the top and after <s>, elsewhere the number of words seen before."""
    counts: list[Counter[Ngram]] = [Counter() for _ in range(order)]
    for sentence in sentences:
        tokens = (SENTENCE_START, *sentence, SENTENCE_END)
        for end in range(2, len(tokens) + 1):
            ngram = tokens[max(0, end - order) : end]
            counts[len(ngram) - 1][ngram] += 1
    for length in range(order - 1, 0, -1):
        counts[length - 1].update(ngram[1:] for ngram in counts[length])
    return counts


def _discount(counts: Counter[Ngram]) -> float:
    """Ney's estimate n1 / (n1 + 2 n2), which needs n-grams seen once and n-grams seen twice."""
    frequencies = Counter(counts.values())
    once, twice = frequencies[1], frequencies[2]
    return once / (once + 2 * twice) if once and twice else FIXED_DISCOUNT


def train_lm(text: str | Path, lang: Lang, options: LmOptions) -> NgramModel:
    """Train on a Kaldi `text` file, over the words of `lang`."""
    sentences = list(read_transcripts(text).values())
    if not any(sentences):
        raise IvadaptError(f"{text}: holds no words; each line must be a key and then its words")
    typed = list(chain.from_iterable(sentences))
    sentences = [[stored_form(word, lang.vocabulary) for word in words] for words in sentences]
    if not options.drop_unknown_words:
        lost = Counter(word for words in sentences for word in words if word not in lang.vocabulary)
        lone = sum(len(words) == 1 for words in sentences)
        is_list = options.uniform_words or 2 * lone > len(sentences)
        check_loss(lost, len(typed), is_list, lang.vocabulary, str(text))
    unknown = report_unknown_words(typed, lang.vocabulary, str(text))
    if options.uniform_words:
        entries = {
            tuple(words) for words in sentences if words and unknown.keys().isdisjoint(words)
        }
        if not entries or max(map(len, entries)) > MAX_ORDER - 2:
            raise IvadaptError(
                f"{text}: --uniform-words needs transcripts of 1 to {MAX_ORDER - 2} words, all in "
                "the lexicon; leave the option out for running speech"
            )
        phrases = sum(len(entry) > 1 for entry in entries)
        log.info("%d equally likely entries, %d of several words", len(entries), phrases)
        return uniform_entries(entries)
    # The unknown word sounds like silence or noise, so it gets no share unless the text has it.
    oov = normalize_word(lang.words.symbols[lang.oov])
    sentences = [[oov if word in unknown else word for word in words] for words in sentences]
    model = kneser_ney(sentences, lang.vocabulary.keys() - {oov}, options.order)
    log.info(
        "%s n-grams by order; perplexity %.1f on the %d training sentences",
        *([len(table) for table in model.tables], model.perplexity(sentences), len(sentences)),
    )
    return model


def uniform_entries(entries: Collection[Sequence[str]]) -> NgramModel:
    """A model of exactly one entry a sentence: each n-gram starts at <s>, and none backs off."""
    sentences = [(SENTENCE_START, *entry, SENTENCE_END) for entry in entries]
    prefixes: Counter[Ngram] = Counter(
        tokens[:end] for tokens in sentences for end in range(1, len(tokens) + 1)
    )
    tables: list[Table] = [{} for _ in range(max(map(len, sentences)))]
    for ngram, count in prefixes.items():
        tables[0][ngram[-1:]] = IMPOSSIBLE, 0.0
        if len(ngram) > 1:
            tables[len(ngram) - 1][ngram] = math.log10(count / prefixes[ngram[:-1]]), 0.0
    return NgramModel(tables)
