"""A folder of recordings for each word, perhaps within folders for sets or speakers."""

import logging
import os
import re
from collections import defaultdict
from pathlib import Path

from ivadapt.corpora.companions import (
    NOT_A_WORD,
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
from ivadapt.corpora.set_names import SET_NAMES, set_named_in, sets_among
from ivadapt.corpora.word_table import read_word_table
from ivadapt.errors import IvadaptError
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

# Lexicons, settings, and what other programs leave beside audio.
_NO_TRANSCRIPTS = (
    ".dict", ".dic", ".arpa", ".jsgf", ".gram", ".grxml", ".conf", ".yaml", ".log",
    ".pk", ".pkf", ".sfk", ".asd", ".reapeaks", ".npy", ".ark", ".mfc",
)  # fmt: skip


def recognises(files: Contents) -> bool:
    return bool(files.audio)


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    noises = {
        path for path in files.audio if any(map(NOT_A_WORD.fullmatch, files.below(path).parts[:-1]))
    }
    files.pass_over(noises, "silence, background noise or other speech, and not a word")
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
    sets = _set_folders(set(folders.values()))
    names = {path: parts[bool(parts) and parts[0] in sets :] for path, parts in folders.items()}
    known = _known_words(files, options)
    level = _known_level(set(names.values()), known)
    # A large lexicon knows people's names too, so only the table of words settles it.
    if options.layout != "word-folders" and (level is None or not read_word_table(files)[0]):
        _check_nothing_is_unread(files, sides, options)
    if level is None:
        level = _only_level(set(names.values()), root)
    if options.layout != "word-folders":
        _check_test_is_a_word(folders, base, known)
    recordings = []
    for path, parts in names.items():
        if len(parts) <= level:
            files.use([path])
            tally.skip(str(path), "is not in the folder of a word")
        else:
            set_name = sets.get(folders[path][0], "train")
            recordings.append(LooseRecording(path, parts[level], set_name=set_name, is_label=True))
    return recordings


def _set_folders(folders: set[tuple[str, ...]]) -> dict[str, str]:
    """The set of each top folder that is one: all of them, or one that repeats the others' tree."""
    depths = {parts[0]: len(parts) for parts in sorted(folders, key=len) if parts}
    deep = [name for name, depth in depths.items() if depth > 1]
    sets = sets_among(depths)
    if len(sets) == len(depths):
        return sets if deep else {}
    usual = max((depth for name, depth in depths.items() if not set_named_in(name)), default=0)
    return {n: set_named_in(n) for n in deep if set_named_in(n) and depths[n] > usual > 0}


def _check_test_is_a_word(
    folders: dict[Path, tuple[str, ...]], base: Path, known: set[str]
) -> None:
    """Refuse audio directly in test/, unless its files are named like those of the words."""
    held = defaultdict(list)
    for path, parts in folders.items():
        if len(parts) == 1:
            held[parts[0]].append(set(re.findall(r"[^\W\d_]+", fold(path.stem))) - {fold(parts[0])})
    words = [held[name] for name in held if name.lower() not in SET_NAMES]
    usual = set().union(*(tokens for names in words for tokens in names))
    for name in held:
        if name.lower() in SET_NAMES and fold(name) not in known:
            is_alike = 2 * sum(tokens <= usual for tokens in held[name]) >= len(held[name])
            sizes = sorted(map(len, words))
            if not (sizes and is_alike and sizes[0] / 2 <= len(held[name]) <= 2 * sizes[-1] + 2):
                raise IvadaptError(
                    f"{base / name}: may be a word or a set of recordings with no labels; give it "
                    "a folder for each word, move it away, or give --layout word-folders if "
                    f"{name!r} is what they say"
                )
            log.warning(
                "%s: is taken for the word %r, as its files are like the other words'; a set "
                "needs a folder for each word",
                *(base / name, name),
            )


def _known_words(files: Contents, options: LayoutOptions) -> set[str]:
    dictionary = find_dictionary([files.root], options)
    known = {fold(word) for word in dictionary.words} if dictionary else set()
    return known | set(read_word_table(files)[0])


def _known_level(folders: set[tuple[str, ...]], known: set[str]) -> int | None:
    """The level of folders whose names the lexicon or the table of words has."""
    for level in range(max(map(len, folders), default=0)):
        names = {fold(as_word(parts[level])) for parts in folders if len(parts) > level}
        if 2 * len(names & known) > len(names):
            return level
    return None


def _check_nothing_is_unread(
    files: Contents, sides: list[AudioList], options: LayoutOptions
) -> None:
    """Refuse to take folders for words while a file that may hold transcripts lies unread."""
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
    """The level of the words' folders, if there is just one level; otherwise an error."""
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
