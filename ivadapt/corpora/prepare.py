"""From a corpus as it lies on disk to Kaldi data directories and a dictionary."""

from pathlib import Path

from ivadapt.corpora.checks import check_sets, shared_voices
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.options import CorpusOptions
from ivadapt.corpora.output import check_destination, write_corpus
from ivadapt.corpora.pronunciations import training_dictionary
from ivadapt.corpora.reading import read_checked
from ivadapt.corpora.splitting import complete_sets
from ivadapt.corpora.summary import log_summary


def divided_corpus(path: Path, options: CorpusOptions) -> Corpus:
    """Read a corpus, and give it the test set and the dictionary that an experiment needs."""
    corpus, source = read_checked([path], options), str(path)
    corpus.sets = complete_sets(corpus, options, source)
    check_sets(corpus.sets, source)
    if caveat := shared_voices(corpus.sets):
        corpus.about += f"\n{caveat}"  # so it stands beside every table of error rates
    corpus.dictionary = training_dictionary(corpus, source)
    return corpus


def prepare_corpus(path: Path, destination: Path, options: CorpusOptions) -> Corpus:
    """Write train/, [dev/,] test/, dict/, [lm.arpa] and about.txt into `destination`."""
    check_destination(path, destination)
    corpus = divided_corpus(path, options)
    write_corpus(corpus, destination)
    log_summary(corpus, destination)
    return corpus
