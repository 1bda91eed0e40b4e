"""The optional files that lie beside a user's recordings: lexicon, spellings, language model."""

from pathlib import Path

from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.dictionary import LEXICON_NAMES, Dictionary, read_dictionary
from ivadapt.corpora.files import first_file, own_credit
from ivadapt.corpora.letters import spell
from ivadapt.corpora.options import CorpusOptions
from ivadapt.corpora.recordings import Recording, apply_pattern, as_word, assemble
from ivadapt.corpora.spreadsheet import lists_audio
from ivadapt.errors import IvadaptError
from ivadapt.io.text import read_lines
from ivadapt.tally import Tally

DICT_FOLDERS = ("", "dict", "local/dict", "local/dict_nosp")
LM_NAMES = ("lm.arpa", "lm.arpa.gz", "local/lm.arpa", "local/lm.arpa.gz")
WORD_TABLE = "words.tsv"


def user_credit(root: Path) -> str:
    return own_credit(root, f"The corpus in the folder {root.name}.")


def find_dictionary(homes: list[Path], options: CorpusOptions) -> Dictionary | None:
    """Read the lexicon that was asked for, or else one from where Kaldi's recipes keep it."""
    if options.lexicon:
        return read_dictionary(Path(options.lexicon))
    found = first_file((home / name for home in homes for name in DICT_FOLDERS), LEXICON_NAMES)
    return read_dictionary(found.parent) if found else None


def corpus_from_recordings(
    recordings: list[Recording], root: Path, options: CorpusOptions, tally: Tally
) -> Corpus:
    """Finish any layout of loose recordings."""
    if options.pattern:
        recordings = apply_pattern(recordings, options.pattern, tally)
    spellings, dictionary = read_word_table(root)
    corpus = assemble(recordings, root, user_credit(root), spellings)
    corpus.dictionary = find_dictionary([root], options) or dictionary
    corpus.lm = first_file([root], LM_NAMES)
    return corpus


def read_word_table(root: Path) -> tuple[dict[str, str], Dictionary | None]:
    """Read words.tsv: a folder name or label, the word's spelling, and optionally its phones."""
    path = root / WORD_TABLE
    if not path.is_file() or lists_audio(path):
        return {}, None
    spellings, dictionary, has_phones = {}, Dictionary(), False
    for number, line in read_lines(path):
        label, word, phones, *rest = [cell.strip() for cell in (line + "\t\t").split("\t")]
        if not label and not word and not phones:
            continue
        if not label or not word or any(rest):
            raise IvadaptError(
                f"{path}: line {number}: give a folder name, a tab, the word, and optionally a tab "
                "and its phones"
            )
        if (word.lower(), phones.lower()) in (("word", "phones"), ("spelling", "phones")):
            continue
        spellings[as_word(label).casefold()] = as_word(word)
        has_phones |= bool(phones)
        if units := phones.split() or spell(word):
            dictionary.add(as_word(word), units)
    return spellings, dictionary if has_phones else None
