"""From a corpus as it lies on disk to Kaldi data directories and a dictionary."""

import importlib
import logging
import os
from pathlib import Path
from typing import Protocol, cast

from ivadapt.corpora.checks import check_coverage, check_sets, drop_unusable
from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import SETS, Corpus
from ivadapt.corpora.files import children
from ivadapt.corpora.letters import dictionary_from_letters, warn_of_bengali_ra
from ivadapt.corpora.options import LAYOUTS, CorpusOptions
from ivadapt.corpora.output import check_destination, write_corpus
from ivadapt.corpora.spelling import unify_spelling
from ivadapt.corpora.splitting import complete_sets
from ivadapt.corpora.summary import account_for_files, log_summary
from ivadapt.errors import IvadaptError
from ivadapt.tally import Tally

log = logging.getLogger(__name__)


class Layout(Protocol):
    """What each module of `ivadapt.corpora.layouts` provides."""

    def recognises(self, files: Contents) -> bool: ...

    def read(self, files: Contents, options: CorpusOptions, tally: Tally) -> Corpus: ...


def find_layout(folder: Path, options: CorpusOptions) -> tuple[str, Contents]:
    """Return the layout's name and the corpus's files, looking inside an archive's one folder."""
    if not folder.is_dir():
        raise IvadaptError(f"{folder}: is not a folder; give the folder that holds the corpus")
    roots = [Contents(Path(os.path.abspath(folder)))]
    if options.list:
        return "word-list", roots[0]
    wanted = options.layout
    while len(inner := children(roots[-1].root)) == 1 and inner[0].is_dir() and len(roots) < 3:
        roots.append(Contents(inner[0]))
    for name in LAYOUTS if wanted == "auto" else [wanted]:
        # A lexicon lies in the innermost folder, but the name of a set or word would be lost.
        for files in sorted(roots, key=lambda each: not each.has_own_files):
            if _layout(name).recognises(files):
                return name, files
    expected = f"any known layout ({', '.join(LAYOUTS)})" if wanted == "auto" else wanted
    raise IvadaptError(
        f"{folder}: does not look like {expected}; 'ivadapt prepare-corpus --help' describes them"
    )


def read_corpus(folder: Path, options: CorpusOptions) -> Corpus:
    """Read and check a corpus, naming and leaving out the utterances that cannot be used."""
    name, files = find_layout(folder, options)
    source = str(folder)
    log.info("%s: reading the %s layout", source, name)
    tally = Tally()
    corpus = _layout(name).read(files, options, tally)
    corpus.form = corpus.form or f"the {name} layout"
    corpus.passed_over = account_for_files(corpus, files)
    sets = drop_unusable(corpus, tally)
    tally.finish(source)
    sets = complete_sets(sets, options, source, corpus.loosely_typed)
    corpus.sets = {set_name: sets[set_name] for set_name in SETS if set_name in sets}
    check_sets(corpus.sets, source)

    if corpus.loosely_typed:
        known = corpus.dictionary.words if corpus.dictionary else None
        corpus.sets = unify_spelling(corpus.sets, known)
    transcripts = [u.words for utterances in corpus.sets.values() for u in utterances]
    warn_of_bengali_ra({word for words in transcripts for word in words})
    if corpus.dictionary is None:
        log.warning("%s: has no lexicon, so letters stand in for phones; see --lexicon", source)
        corpus.dictionary = dictionary_from_letters(transcripts)
    check_coverage(corpus.sets, corpus.dictionary.words, source)
    if options.lm:
        corpus.lm = Path(options.lm)
    return corpus


def prepare_corpus(folder: Path, destination: Path, options: CorpusOptions) -> Corpus:
    """Write train/, [dev/,] test/, dict/, [lm.arpa] and about.txt into `destination`."""
    check_destination(folder, destination)
    corpus = read_corpus(folder, options)
    write_corpus(corpus, destination)
    log_summary(corpus, destination)
    return corpus


def _layout(name: str) -> Layout:
    module = importlib.import_module(f"ivadapt.corpora.layouts.{name.replace('-', '_')}")
    return cast(Layout, module)
