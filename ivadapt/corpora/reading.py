"""Reading one or several corpora, of any layout, into memory."""

import dataclasses
import importlib
import logging
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Protocol, cast

from ivadapt.corpora.checks import check_keys, drop_unusable
from ivadapt.corpora.collected import apply_decisions, notes_above, read_collected
from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.files import children, is_audio
from ivadapt.corpora.layouts import kaldi
from ivadapt.corpora.loose import LooseRecording, assemble
from ivadapt.corpora.merging import merge, number_namesakes
from ivadapt.corpora.notes import CAPTURED, RECORDED, REVIEWS, read_notes
from ivadapt.corpora.options import COLLECTED, LAYOUTS, LAYOUTS_OF_OPTION, LayoutOptions
from ivadapt.corpora.output import wrap_raw_for_now
from ivadapt.corpora.screening import screen
from ivadapt.corpora.speakers import same_speakers
from ivadapt.corpora.spelling import unify_keyboards, unify_spelling
from ivadapt.corpora.summary import account_for_files, log_passed_over
from ivadapt.errors import IvadaptError
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class Layout(Protocol):
    """What each module of `ivadapt.corpora.layouts` provides."""

    def recognises(self, files: Contents) -> bool: ...

    def read(self, files: Contents, options: LayoutOptions, tally: Tally) -> Corpus: ...


def read_corpora(
    paths: Paths, options: LayoutOptions | None = None, vocabulary: Collection[str] | None = None
) -> Corpus:
    """Read folders or list files as one corpus, in the sets that they name themselves.

    Words are spelt as in `vocabulary`, or else as in the corpus's lexicon. Recordings that
    cannot be used are named and left out.
    """
    corpus = read_checked(_listed(paths), options or LayoutOptions(), vocabulary)
    log_passed_over(corpus)
    number_namesakes([*corpus.sets.values(), corpus.unlabelled])
    wrap_raw_for_now(corpus)
    return corpus


def read_checked(
    paths: list[Path], options: LayoutOptions, vocabulary: Collection[str] | None = None
) -> Corpus:
    """As `read_corpora`, but the caller reports the files passed over, and wraps raw audio."""
    found = [(path, *find_layout(path, options)) for path in paths]
    _check_options_are_used(options, {str(path): name for path, name, _ in found})
    parts = [part for path, name, files in found for part in _read(path, name, files, options)]
    corpus, source = merge(parts), ", ".join(map(str, paths))
    if not corpus.utterances:
        remedy = "add some, or mend those named"
        if corpus.unlabelled:
            remedy = f"label its {len(corpus.unlabelled)} captures with 'ivadapt collect'"
        raise IvadaptError(f"{source}: has no usable recording with a label; {remedy}")
    known = set(vocabulary or (corpus.dictionary.words if corpus.dictionary else ()))
    if corpus.loosely_typed or vocabulary:
        corpus.sets = unify_spelling(corpus.sets, known)
    if not corpus.is_published:
        corpus.sets = screen(unify_keyboards(corpus.sets, known), source)
    if len(parts) > 1 or not (corpus.loosely_typed or corpus.is_published):
        _unify_speakers(corpus)
    if options.lm:
        corpus.lm = Path(options.lm)
    return corpus


def read_unlabelled(paths: Paths) -> list[Utterance]:
    """The recordings of folders, Kaldi directories or capture folders, without any words.

    Captures that have a label, or that a reviewer dropped, are left out.
    """
    parts = []
    for path in _listed(paths):
        if not path.is_dir():
            raise IvadaptError(f"{path}: is not a folder; give the folder that holds the audio")
        files, tally = Contents(Path(os.path.abspath(path))), Tally()
        if (path / "wav.scp").is_file():
            found = kaldi.read_utterances(files.root, files.root, tally, has_words=False)[0]
        else:
            recordings = [LooseRecording(audio, "") for audio in files.audio]
            found = assemble(recordings, files, "", {}, has_words=False).utterances
        corpus = Corpus("", {})
        corpus.unlabelled = [dataclasses.replace(u, key=f"unlabelled-{u.key}") for u in found]
        corpus.unlabelled += read_collected(
            read_notes(files.notes), files, LayoutOptions()
        ).unlabelled
        if corpus.unlabelled:
            drop_unusable(corpus, tally)
            tally.finish(str(path))
        elif not files.notes:
            raise IvadaptError(f"{path}: holds no audio; give the folder of the recordings")
        parts.append(corpus.unlabelled)
    number_namesakes(parts)
    return [utterance for part in parts for utterance in part]


def find_layout(path: Path, options: LayoutOptions) -> tuple[str, Contents]:
    """Return the layout's name and the corpus's files, looking inside an archive's one folder."""
    wanted = options.layout
    if path.is_file() and not is_audio(path):
        folder = Contents(Path(os.path.abspath(path.parent)))
        is_kaldi = path.name in ("wav.scp", "text") and (path.parent / "wav.scp").is_file()
        return "kaldi" if is_kaldi else "word-list", folder
    if not path.is_dir():
        raise IvadaptError(f"{path}: is not a folder; give the folder that holds the corpus")
    roots = [Contents(Path(os.path.abspath(path)))]
    if wanted == COLLECTED or (roots[0].notes and not roots[0].paths):
        return COLLECTED, roots[0]
    if options.list and wanted in ("auto", "word-list", "arabic-commands"):
        return "word-list", roots[0]
    while len(inner := _own_children(roots[-1])) == 1 and inner[0].is_dir() and len(roots) < 3:
        roots.append(Contents(inner[0]))
    for name in LAYOUTS if wanted == "auto" else [wanted]:
        # A lexicon lies in the innermost folder, but the name of a set or word would be lost.
        for files in sorted(roots, key=lambda each: not each.has_own_files):
            if _layout(name).recognises(files):
                files.notes = roots[0].notes
                is_stray = name == "word-folders" and _has_only_strays(roots[0], options)
                return (COLLECTED, roots[0]) if is_stray else (name, files)
    if roots[0].notes:
        return COLLECTED, roots[0]
    expected = f"any known layout ({', '.join(LAYOUTS)})" if wanted == "auto" else wanted
    raise IvadaptError(
        f"{path}: does not look like {expected}; 'ivadapt prepare-corpus --help' describes them"
    )


def read_layout(
    path: Path, name: str, files: Contents, options: LayoutOptions, tally: Tally
) -> Corpus:
    """The corpus as its layout gives it, before its audio is opened or its words are respelt."""
    if name == "word-list" and path.is_file():
        options = dataclasses.replace(options, list=str(path))
    corpus = _layout(name).read(files, options, tally)
    corpus.form = corpus.form or f"the {name} layout"
    return corpus


def _read(path: Path, name: str, files: Contents, options: LayoutOptions) -> list[Corpus]:
    """The user's own recordings at `path`, and the takes and captures that lie among them."""
    log.info("%s: reading the %s layout", path, name)
    notes, tally, parts = read_notes(files.notes), Tally(), []
    if name != COLLECTED:
        parts.append(read_layout(path, name, files, options, tally))
    if name == COLLECTED or (path.is_dir() and any(not note.audio for note in notes.values())):
        parts.append(read_collected(notes, files, options))
    if path.is_dir():
        parts[0].passed_over = account_for_files(parts[0], files)
    apply_decisions(parts[0], read_notes(notes_above(files.root)) | notes, str(path))
    for part in parts:
        drop_unusable(part, tally)
        check_keys(part.sets, str(path))
    if name != COLLECTED or tally.done or tally.lost:
        tally.finish(str(path))
    return parts


def _unify_speakers(corpus: Corpus) -> None:
    people = same_speakers(utterance.speaker for utterance in corpus.utterances)
    for utterances in corpus.sets.values():
        utterances[:] = [dataclasses.replace(u, speaker=people[u.speaker]) for u in utterances]


def _check_options_are_used(options: LayoutOptions, layouts: dict[str, str]) -> None:
    names = set(layouts.values())
    for field in dataclasses.fields(LayoutOptions):
        users = LAYOUTS_OF_OPTION.get(field.name)
        if users and getattr(options, field.name) != field.default and names.isdisjoint(users):
            raise IvadaptError(
                f"{', '.join(layouts)}: --{field.name.replace('_', '-')} is for the {users[0]} "
                f"layout, and this is {', '.join(sorted(names))}; leave the option out"
            )
    if options.layout not in ("auto", *names) and not options.list:
        raise IvadaptError(
            f"{', '.join(layouts)}: does not look like {options.layout}; leave out --layout"
        )
    listed = [path for path, name in layouts.items() if name == "word-list"]
    if options.list and (len(listed) > 1 or not all(map(os.path.isdir, listed))):
        raise IvadaptError("--list is for one corpus's folder; give each list as a corpus instead")


def _own_children(files: Contents) -> list[Path]:
    ours = {files.below(note).parts[0] for note in files.notes} & {RECORDED, CAPTURED, REVIEWS}
    return [path for path in children(files.root) if path.name not in ours]


def _has_only_strays(files: Contents, options: LayoutOptions) -> bool:
    """Whether the audio beside takes or captures lies in no folder that could name its word."""
    homes = {(*files.below(path).parent.parts, RECORDED)[0] for path in files.audio}
    is_named = options.pattern or options.layout != "auto"
    return bool(files.notes) and homes <= {RECORDED, CAPTURED} and not is_named


def _listed(paths: Paths) -> list[Path]:
    listed = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    return list({os.path.realpath(path): path for path in listed}.values())


def _layout(name: str) -> Layout:
    module = importlib.import_module(f"ivadapt.corpora.layouts.{name.replace('-', '_')}")
    return cast(Layout, module)
