"""The Arabic Speech Commands corpus: a list for each set, and folders named in English."""

import dataclasses
import logging

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.layouts import word_folders, word_list
from ivadapt.corpora.lists.choice import WORD_TABLE
from ivadapt.corpora.options import LayoutOptions
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

ABOUT = "Arabic Speech Commands (Ghandoura et al., 2021; CC BY 4.0): 40 isolated words."
WHOLE = (12_000, 9600)  # recordings: as published, and with five takes of each held-out word


def recognises(files: Contents) -> bool:
    return any(files.root.glob("dataset/backward/*_NO_*"))


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    root = files.root
    if not (root / WORD_TABLE).is_file():
        log.warning(
            "%s: has no %s, so the English folder names stand for the Arabic words",
            *(root, WORD_TABLE),
        )
    reader = word_list.read if word_list.recognises(files) else word_folders.read
    pattern = options.pattern or "{speaker}_NO_*"
    corpus = reader(files, dataclasses.replace(options, pattern=pattern), tally)
    corpus.about, corpus.form = ABOUT, ""
    corpus.is_published = len(corpus.utterances) in WHOLE
    return corpus
