"""A folder of recordings for each word, perhaps within folders for sets or speakers."""

import os
from pathlib import Path

from ivadapt.corpora.companions import (
    corpus_from_recordings,
    find_dictionary,
    side_listings,
    use_companions,
)
from ivadapt.corpora.contents import Contents, fold, is_paperwork
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.files import is_audio
from ivadapt.corpora.lists.rows import AudioList
from ivadapt.corpora.loose import LooseRecording, as_word
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.splitting import set_named_in
from ivadapt.corpora.word_table import read_word_table
from ivadapt.errors import IvadaptError
from ivadapt.tally import Tally

# Lexicons, settings, and what other programs leave beside audio.
_NO_TRANSCRIPTS = (
    ".dict", ".dic", ".arpa", ".jsgf", ".gram", ".grxml", ".conf", ".yaml", ".log",
    ".pk", ".pkf", ".sfk", ".asd", ".reapeaks", ".npy", ".ark", ".mfc",
)  # fmt: skip
# Collections of spoken commands keep noise beside the words.
NOISE_FOLDERS = {"_background_noise_", "background_noise"}


def recognises(files: Contents) -> bool:
    return bool(files.audio)


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    noises = {path for path in files.audio if path.parent.name in NOISE_FOLDERS}
    files.pass_over(noises, "background noise")
    paths = [path for path in files.audio if path not in noises]
    sides = side_listings(files)
    if "{word}" in (options.pattern or ""):
        recordings, form = [LooseRecording(path, "") for path in paths], "words in the paths"
    else:
        recordings = _by_folder(paths, sides, files, options, tally)
        words = sorted({recording.text for recording in recordings})
        form = f"a folder for each of {len(words)} words, such as {', '.join(words[:3])}"
    corpus = corpus_from_recordings(recordings, files, options, tally, sides)
    corpus.form = form
    return corpus


def _by_folder(
    paths: list[Path], sides: list[AudioList], files: Contents, options: LayoutOptions, tally: Tally
) -> list[LooseRecording]:
    root = files.root
    base = Path(os.path.commonpath([path.parent for path in paths] or [root]))
    folders = {path: path.parent.relative_to(base).parts for path in paths}
    divided = all(set_named_in(parts[0]) for parts in folders.values() if parts)
    names = {path: parts[divided:] for path, parts in folders.items()}
    level = _known_level(set(names.values()), files, options)
    # A large lexicon knows people's names too, so only the table of words settles it.
    if options.layout != "word-folders" and (level is None or not read_word_table(files)[0]):
        _check_nothing_is_unread(files, sides, options)
    if level is None:
        level = _only_level(set(names.values()), root)
    recordings = []
    for path, parts in names.items():
        if len(parts) <= level:
            files.use([path])
            tally.skip(str(path), "is not in the folder of a word")
        else:
            set_name = set_named_in(folders[path][0]) if divided else "train"
            recordings.append(LooseRecording(path, as_word(parts[level]), set_name=set_name))
    return recordings


def _known_level(
    folders: set[tuple[str, ...]], files: Contents, options: LayoutOptions
) -> int | None:
    """The level of folders whose names the lexicon or the table of words has."""
    dictionary = find_dictionary([files.root], options)
    known = {fold(word) for word in dictionary.words} if dictionary else set()
    known |= set(read_word_table(files)[0])
    for level in range(max(map(len, folders), default=0)):
        names = {fold(as_word(parts[level])) for parts in folders if len(parts) > level}
        if 2 * len(names & known) > len(names):
            return level
    return None


def _check_nothing_is_unread(
    files: Contents, sides: list[AudioList], options: LayoutOptions
) -> None:
    """Folders are named after speakers as often as after words, so the words may be elsewhere."""
    use_companions(files, options)
    wordless = {listing.path for listing in sides}
    unread = [
        path
        for path in files.passed_over()
        if not (is_audio(path) or is_paperwork(path) or path in wordless)
        and path.suffix.lower() not in _NO_TRANSCRIPTS
        and path.is_file()
        and path.stat().st_size
    ]
    if unread:
        others = f" (and {len(unread) - 1} more)" if len(unread) > 1 else ""
        raise IvadaptError(
            f"{unread[0]}{others}: may hold the transcripts, but is in no form that is read; save "
            "them as CSV with a header such as 'file,text,speaker', or give --layout word-folders "
            "if the folders do name the words"
        )


def _only_level(folders: set[tuple[str, ...]], root: Path) -> int:
    """Of several levels of folders, only a lexicon can say which names the words."""
    depth = max(map(len, folders), default=0)
    if depth == 0:
        raise IvadaptError(
            f"{root}: has audio but no transcripts; add a CSV list or a .txt beside each file, "
            "or say where the names give the word, as in --pattern '{speaker}_{word}_*'"
        )
    if depth == 1:
        return 0
    example = min(parts for parts in folders if len(parts) == depth)
    raise IvadaptError(
        f"{root}: cannot tell which folder of {'/'.join(example)} is the "
        "word; give --pattern '{word}/{speaker}/*' or --pattern '{speaker}/{word}/*'"
    )
