"""The optional files that lie beside a user's recordings: lexicon, spellings, language model."""

from pathlib import Path

from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.files import first_file, own_credit
from ivadapt.corpora.loose import LooseRecording, apply_pattern, assemble
from ivadapt.corpora.options import CorpusOptions
from ivadapt.corpora.word_table import read_word_table
from ivadapt.graph.dictionary import LEXICON_NAMES, Dictionary, read_dictionary
from ivadapt.tally import Tally

DICT_FOLDERS = ("", "dict", "local/dict", "local/dict_nosp")
LM_NAMES = ("lm.arpa", "lm.arpa.gz", "local/lm.arpa", "local/lm.arpa.gz")


def user_credit(root: Path) -> str:
    return own_credit(root, f"The corpus in the folder {root.name}.")


def find_dictionary(homes: list[Path], options: CorpusOptions) -> Dictionary | None:
    """Read the lexicon that was asked for, or else one from where Kaldi's recipes keep it."""
    if options.lexicon:
        return read_dictionary(Path(options.lexicon))
    found = first_file((home / name for home in homes for name in DICT_FOLDERS), LEXICON_NAMES)
    return read_dictionary(found.parent) if found else None


def corpus_from_recordings(
    recordings: list[LooseRecording], root: Path, options: CorpusOptions, tally: Tally
) -> Corpus:
    """Finish any layout of loose recordings."""
    if options.pattern:
        recordings = apply_pattern(recordings, options.pattern, tally)
    spellings, dictionary = read_word_table(root)
    corpus = assemble(recordings, root, user_credit(root), spellings)
    corpus.dictionary = find_dictionary([root], options) or dictionary
    corpus.lm = first_file([root], LM_NAMES)
    return corpus
