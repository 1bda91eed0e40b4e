"""CSV or TSV lists of recordings: one for the whole corpus, or one for each set."""

import logging
import re
from pathlib import Path

from ivadapt.corpora.companions import corpus_from_recordings
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.files import AudioFinder, children
from ivadapt.corpora.loose import LooseRecording, as_word, parse_set
from ivadapt.corpora.options import CorpusOptions
from ivadapt.corpora.splitting import SET_NAMES
from ivadapt.corpora.spreadsheet import Row, lists_audio, read_rows
from ivadapt.errors import IvadaptError
from ivadapt.io.text import normalize_word
from ivadapt.tally import Tally

log = logging.getLogger(__name__)


def recognises(root: Path) -> bool:
    return bool(_find_lists(root))


def read(root: Path, options: CorpusOptions, tally: Tally) -> Corpus:
    lists = [Path(options.list).absolute()] if options.list else _find_lists(root)
    if any(map(_set_of_list, lists)):
        for path in lists:
            if not _set_of_list(path):
                log.warning("%s: left out, since there are lists named after sets", path)
        lists = list(filter(_set_of_list, lists))
    finder = AudioFinder(root)
    recordings: dict[tuple[Path, str], LooseRecording] = {}
    places: dict[tuple[Path, str], str] = {}
    for path in lists:
        rows = read_rows(path, options.columns)
        if not rows:
            raise IvadaptError(f"{path}: has no rows below its header; list the recordings there")
        for row in rows:
            if missing := _missing_cell(row):
                tally.skip(row.place, f"the {missing} cell is empty")
                continue
            recording = _recording(row, finder.find(row.cells["audio"], path.parent), path)
            identity = (recording.audio, recording.set_name)
            if identity not in recordings:
                recordings[identity], places[identity] = recording, row.place
            elif recordings[identity] == recording:
                tally.skip(row.place, f"repeats {places[identity]}")
            else:
                raise IvadaptError(
                    f"{row.place}: lists {recording.audio} again, and differently from "
                    f"{places[identity]}; remove one of the lines"
                )
    return corpus_from_recordings(list(recordings.values()), root, options, tally)


def _find_lists(root: Path) -> list[Path]:
    """Look in the corpus's folder, and then one folder down."""
    top = children(root)
    for paths in (top, [path for folder in top for path in children(folder)]):
        tables = [path for path in paths if path.suffix.lower() in (".csv", ".tsv")]
        if found := [path for path in tables if path.is_file() and lists_audio(path)]:
            return found
    # Excel's "Unicode Text" is a TSV named .txt; among many, such files are transcripts.
    texts = [path for path in top if path.suffix.lower() == ".txt" and path.is_file()]
    return [path for path in texts if len(texts) <= 10 and lists_audio(path)]


def _set_of_list(path: Path) -> str:
    names = re.split(r"[^a-z]+", path.stem.lower())
    sets = {SET_NAMES[name] for name in names if name in SET_NAMES}
    return sets.pop() if len(sets) == 1 else ""


def _missing_cell(row: Row) -> str | None:
    needed = ("audio", "text" if "text" in row.cells else "word", "speaker", "set")
    return next((name for name in needed if row.cells.get(name) == ""), None)


def _recording(row: Row, audio: Path, listed_in: Path) -> LooseRecording:
    cells = row.cells
    words = cells["text"].split() if "text" in cells else [as_word(cells["word"])]
    return LooseRecording(
        audio,
        tuple(filter(None, map(normalize_word, words))),
        speaker=cells.get("speaker", ""),
        set_name=parse_set(cells["set"], row.place) if "set" in cells else _set_of_list(listed_in),
        key=cells.get("id", ""),
        facts={name: cells[name] for name in ("gender", "age") if name in cells},
    )
