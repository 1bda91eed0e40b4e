"""A model's errors on any labelled recordings."""

import logging
import os

from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.reading import read_corpora
from ivadapt.errors import IvadaptError
from ivadapt.evaluate.evaluation import Evaluation
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import score_transcripts
from ivadapt.io.text import normalize_word
from ivadapt.parallel.workers import Workers
from ivadapt.recognizer.batch import Batch, Item
from ivadapt.recognizer.recordings import Transcriber

log = logging.getLogger(__name__)


def evaluate_corpus(
    transcriber: Transcriber,
    path: str | os.PathLike[str],
    workers: Workers,
    layout: LayoutOptions | None = None,
    set_name: str | None = None,
) -> Evaluation:
    """Recognise the corpus at `path` at forced choice, and score it against its labels.

    Of a corpus with several sets, `set_name` is scored, or "all"; by default test, or else dev.
    """
    source, vocabulary = os.fspath(path), set(map(normalize_word, transcriber.pipeline.words.ids))
    corpus = read_corpora(path, layout, vocabulary)
    utterances, notes = _chosen_set(corpus, set_name, source)
    speakers = {each.key: each.speaker for each in utterances}
    refs = {each.key: list(map(normalize_word, each.words)) for each in utterances}
    batch = Batch([Item(each.key, each.source) for each in utterances], speakers)
    hyps, faults = {}, []
    for key, _, [outcome] in transcriber.transcribe_batch(batch, workers):
        hyps[key] = [normalize_word(word.text) for word in outcome.transcript.words]
        if outcome.fault:
            log.warning("%s: %s", key, outcome.fault)
            faults.append(outcome.fault)
    if len(faults) == len(hyps):
        raise IvadaptError(f"{source}: no recording could be recognised; the first: {faults[0]}")
    if faults:
        notes.append(f"{len(faults)} recording(s) could not be recognised, and count as empty.")
    if unknown := sorted({word for words in refs.values() for word in words} - vocabulary):
        notes.append(
            f"{len(unknown)} word(s), such as {', '.join(unknown[:3])}, are not in the model's "
            "graph or the grammar, so they are always wrong."
        )
    scores = score_transcripts(refs, hyps, ScoreOptions(), source).with_speakers(speakers, source)
    return Evaluation(scores, transcriber.system.name, tuple(notes))


def _chosen_set(corpus: Corpus, name: str | None, source: str) -> tuple[list[Utterance], list[str]]:
    """The utterances to score, and notes on what they are and what was left out."""
    notes = corpus.about.splitlines()
    if corpus.unlabelled:
        notes.append(f"{len(corpus.unlabelled)} capture(s) have no label yet, and are not scored.")
    if name == "all" or (name is None and len(corpus.sets) == 1):
        return corpus.utterances, notes
    name = name or ("test" if "test" in corpus.sets else "dev")
    if name not in corpus.sets:
        raise IvadaptError(
            f"{source}: has no {name} set; choose from {', '.join(corpus.sets)}, all"
        )
    return corpus.sets[name], [*notes, f"Only the corpus's {name} set is scored."]
