"""The dictionary that a corpus is trained with."""

import copy
import logging
from collections import Counter

from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.letters import (
    dictionary_from_letters,
    is_marker,
    spell,
    warn_of_bengali_ra,
    whole_word_units,
)
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import Dictionary
from ivadapt.graph.unknown_words import report_unknown_words
from ivadapt.graph.word_lookup import WordFinder, is_punctuation, stored_form

log = logging.getLogger(__name__)

# A word of sentences that is rarer than this is left to the unknown word.
_LEAST_SHARE = 0.002
_LEAST_COUNT = 2
_MAX_RARE_SHARE = 0.2


def training_dictionary(corpus: Corpus, source: str = "the corpus") -> Dictionary:
    """The corpus's lexicon with the common words that it lacks, or else one made from letters.

    Fails if the lexicon does not fit the transcripts.
    """
    training = [utterance.words for utterance in corpus.training]
    words = [word for transcript in training for word in transcript]
    if not words:
        raise IvadaptError(f"{source}: every training transcript is empty; add the words")
    transcripts = [utterance.words for utterance in corpus.utterances]
    warn_of_bengali_ra({word for transcript in transcripts for word in transcript})
    if corpus.dictionary is None:
        log.warning("%s: has no lexicon, so letters stand in for phones; see --lexicon", source)
        dictionary = dictionary_from_letters(transcripts)
    else:
        dictionary = _completed(corpus.dictionary, training, source)
    known = dictionary.words
    spoken = [word for word in words if word in known or not is_marker(word)]
    report_unknown_words(spoken, known, f"{source}: train", _MAX_RARE_SHARE)
    for name, utterances in corpus.sets.items():
        if utterances is not corpus.training and "train" in corpus.sets:
            held_out = [word for utterance in utterances for word in utterance.words]
            report_unknown_words(held_out, known, f"{source}: {name}", 1.0)
    return dictionary


def _completed(given: Dictionary, transcripts: list[tuple[str, ...]], source: str) -> Dictionary:
    counts = Counter(word for words in transcripts for word in words)
    lone = [words[0] for words in transcripts if len(words) == 1]
    labels = set(lone) if 2 * len(lone) > len(transcripts) else set()
    known = given.words
    missing = {word for word in counts if stored_form(word, known) not in known}
    least = max(_LEAST_COUNT, _LEAST_SHARE * counts.total())
    wanted = sorted(w for w in missing if not is_marker(w) and (w in labels or counts[w] >= least))
    if not wanted:
        return given
    finder = WordFinder(known)
    is_mistyped = any(finder.find("".join(c for c in w if not is_punctuation(c))) for w in wanted)
    if is_mistyped or 2 * sum(counts[word] for word in missing) > counts.total():
        report_unknown_words(counts.elements(), known, f"{source}: train", 0.0)
    dictionary = copy.deepcopy(given)
    phones = given.phones
    is_spelt = 2 * sum(tuple(spell(w)) in given.lexicon[w] for w in known) > len(known)
    for word in wanted:
        letters = spell(word)
        fits = is_spelt and len(letters) > 1 and phones.issuperset(letters)
        dictionary.add(word, letters if fits else whole_word_units(word))
    dictionary.list_new_phones()
    log.warning(
        "%s: the lexicon lacks %d word(s) of the training text, such as %s; each is %s",
        *(source, len(wanted), ", ".join(wanted[:8])),
        "spelt as the others are" if is_spelt else "given a whole-word model",
    )
    return dictionary
