"""Language models from transcripts: a smoothed n-gram, or a list of equally likely entries."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.graph.arpa import IMPOSSIBLE, MAX_ORDER, Ngram, NgramModel, Table
from ivadapt.graph.kneser_ney import kneser_ney
from ivadapt.graph.lang import Lang
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START
from ivadapt.graph.options import LmOptions
from ivadapt.graph.unknown_words import report_unknown_words
from ivadapt.io.text import normalize_word, read_transcripts

log = logging.getLogger(__name__)


def train_lm(text: str | Path, lang: Lang, options: LmOptions) -> NgramModel:
    """Train on a Kaldi `text` file, over the words of `lang`."""
    sentences = list(read_transcripts(text).values())
    if not any(sentences):
        raise IvadaptError(f"{text}: holds no words; each line must be a key and then its words")
    unknown = report_unknown_words(chain.from_iterable(sentences), lang.vocabulary, str(text))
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
