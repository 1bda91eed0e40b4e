"""speechocean762: Kaldi directories with relative paths, and a lexicon with stress digits."""

from pathlib import Path

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.layouts.kaldi import read_sets
from ivadapt.corpora.options import USUAL_SHARE, LayoutOptions
from ivadapt.graph.dictionary import read_dictionary
from ivadapt.tally import Tally

CREDIT = "speechocean762 (Zhang et al., Interspeech 2021; OpenSLR 101)"
ABOUT = f"{CREDIT}: English read into mobile phones by Mandarin speakers, half of them children."
WHOLE = (5000, 4000)  # utterances: as published, and with part of its test set
LEXICON = "resource/lexicon.txt"


def recognises(files: Contents) -> bool:
    return all((files.root / name).exists() for name in ("WAVE", LEXICON, "train/wav.scp"))


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    root = files.root
    corpus = read_sets(root, ABOUT, tally)
    corpus.dictionary = read_dictionary(Path(options.lexicon or root / LEXICON)).without_stress()
    corpus.is_published = len(corpus.utterances) in WHOLE
    corpus.usual_dev_share = USUAL_SHARE
    return corpus
