"""A folder of recordings for each word, perhaps within folders for sets or speakers."""

import logging
import os
from pathlib import Path

from ivadapt.corpora.companions import corpus_from_recordings, find_dictionary
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.files import audio_files, children, is_audio, walk
from ivadapt.corpora.loose import LooseRecording, as_word
from ivadapt.corpora.options import CorpusOptions
from ivadapt.corpora.splitting import SET_NAMES
from ivadapt.corpora.word_table import WORD_TABLE, read_word_table
from ivadapt.errors import IvadaptError
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

LIST_SUFFIXES = (".xlsx", ".xls", ".ods", ".numbers", ".csv", ".tsv")
# Collections of spoken commands keep noise beside the words.
NOISE_FOLDERS = {"_background_noise_", "background_noise"}


def recognises(root: Path) -> bool:
    return any(map(is_audio, walk(root)))


def read(root: Path, options: CorpusOptions, tally: Tally) -> Corpus:
    paths = [path for path in audio_files(root) if path.parent.name not in NOISE_FOLDERS]
    _warn_of_unread_lists(root)
    if "{word}" in (options.pattern or ""):
        return corpus_from_recordings([LooseRecording(p, ()) for p in paths], root, options, tally)
    base = Path(os.path.commonpath([path.parent for path in paths] or [root]))
    folders = {path: path.parent.relative_to(base).parts for path in paths}
    divided = all(parts[0].lower() in SET_NAMES for parts in folders.values() if parts)
    names = {path: parts[divided:] for path, parts in folders.items()}
    level = _word_level(set(names.values()), root, options)
    words = sorted({parts[level] for parts in names.values() if len(parts) > level})
    log.info("%s: the folders name %d words, such as %s", root, len(words), ", ".join(words[:3]))
    recordings = []
    for path, parts in names.items():
        if len(parts) <= level:
            tally.skip(str(path), "is not in the folder of a word")
        else:
            set_name = SET_NAMES[folders[path][0].lower()] if divided else "train"
            recordings.append(LooseRecording(path, (as_word(parts[level]),), set_name=set_name))
    return corpus_from_recordings(recordings, root, options, tally)


def _warn_of_unread_lists(root: Path) -> None:
    for path in children(root):
        if path.suffix.lower() in LIST_SUFFIXES and path.name != WORD_TABLE:
            log.warning(
                "%s: is not used; if it lists the recordings, save it as CSV with a header such "
                "as 'file,word,speaker'",
                path,
            )


def _word_level(folders: set[tuple[str, ...]], root: Path, options: CorpusOptions) -> int:
    """Tell which level of folders names the words; of several, only a lexicon can say."""
    depth = max(map(len, folders), default=0)
    if depth == 0:
        raise IvadaptError(
            f"{root}: has audio but no transcripts; add a CSV list or a .txt beside each file, "
            "or say where the names give the word, as in --pattern '{speaker}_{word}_*'"
        )
    if depth == 1:
        return 0
    dictionary = find_dictionary([root], options)
    known = {word.casefold() for word in dictionary.words} if dictionary else set()
    known |= set(read_word_table(root)[0])
    for level in range(depth):
        names = {as_word(parts[level]).casefold() for parts in folders if len(parts) > level}
        if 2 * len(names & known) > len(names):
            return level
    example = min(parts for parts in folders if len(parts) == depth)
    raise IvadaptError(
        f"{root}: cannot tell which folder of {'/'.join(example)} is the "
        "word; give --pattern '{word}/{speaker}/*' or --pattern '{speaker}/{word}/*'"
    )
