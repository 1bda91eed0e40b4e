"""The recordings whose labels `train` doubts, from its report."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ivadapt.collect.options import CollectOptions
from ivadapt.corpora.files import SUSPECTS
from ivadapt.corpora.lists.rows import Row
from ivadapt.corpora.lists.spreadsheet import read_table
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.reading import find_layout, read_layout
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import AudioSource
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

_COLUMNS = ("path", "label", "heard")  # of a list with no header


@dataclass(frozen=True)
class Suspect:
    source: AudioSource
    label: str
    heard: str
    reason: str


def find_suspects(folder: Path, options: CollectOptions) -> list[Suspect]:
    """Those of the corpus in `folder`, worst first. A decision about any other would be lost."""
    reports = [Path(f"{os.path.abspath(options.model)}-report")] if options.model else []
    usual = (home / SUSPECTS for home in (*reports, folder))
    path = Path(options.suspects) if options.suspects else next(filter(Path.exists, usual), None)
    if path is None:
        return []
    listed = _read(path, folder)
    own = _in_corpus({Path(suspect.source.location) for suspect in listed}, folder)
    suspects = [suspect for suspect in listed if Path(suspect.source.location) in own]
    if others := [s.source.location for s in listed if Path(s.source.location) not in own]:
        message = (
            f"{path}: {len(others)} of its {len(listed)} recordings, such as {others[0]}, are not "
            f"in the corpus {folder}; to review them, give their corpus as DIR, and this file as "
            "--suspects"
        )
        if not suspects and path.parent not in reports and not options.prompts:
            raise IvadaptError(message)
        log.warning("%s", message)
    return suspects


def _read(path: Path, folder: Path) -> list[Suspect]:
    table = read_table(path)
    headers = (i for i, (_, row) in enumerate(table) if "path" in map(str.lower, row))
    header = next(headers, -1)
    names = _COLUMNS if header < 0 else [cell.lower() for cell in table[header][1]]
    suspects = []
    for number, row in table[header + 1 :]:
        cells = dict.fromkeys(_COLUMNS, "") | dict(zip(names, row, strict=False))
        guesses = [os.path.abspath(home / cells["path"]) for home in (folder, path.parent, Path())]
        source = AudioSource(
            next(filter(os.path.isfile, guesses), guesses[0]),
            *Row(f"{path}: line {number}", cells).times(),
        )
        suspects.append(Suspect(source, cells["label"], cells["heard"], cells.get("reason", "")))
    return suspects


def _in_corpus(paths: set[Path], folder: Path) -> set[Path]:
    """The files that lie in the folder, or that its lists name."""
    paths = set(filter(Path.is_file, paths))
    inside = {
        path
        for path in paths
        if path.is_relative_to(folder) or path.resolve().is_relative_to(folder.resolve())
    }
    if inside != paths:
        with suppress(IvadaptError):
            options = LayoutOptions()
            corpus = read_layout(folder, *find_layout(folder, options), options, Tally())
            named = {os.path.realpath(utterance.audio) for utterance in corpus.utterances}
            inside |= {path for path in paths if os.path.realpath(path) in named}
    return inside
