"""Lists of recordings with their words: one for the corpus, or one for each set or folder."""

import logging
from pathlib import Path

from ivadapt.corpora.companions import corpus_from_recordings
from ivadapt.corpora.contents import Contents, unpacked
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.labels.pairing import pair_files
from ivadapt.corpora.lists.choice import (
    choose,
    find_listings,
    is_named_as_list,
    rank,
    sets_of_lists,
)
from ivadapt.corpora.lists.rows import AudioList, Row
from ivadapt.corpora.lists.tables import OPENSLR
from ivadapt.corpora.loose import LooseRecording, parse_set
from ivadapt.corpora.options import LayoutOptions
from ivadapt.errors import IvadaptError
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

_ARCHIVES = (".zip", ".tar", ".tgz")

Identity = tuple[Path, str, float, float, int | None]


def recognises(files: Contents) -> bool:
    """Whether a list gives words. Beside a transcript for each recording, it must surely be one."""
    has_pairs = 2 * len(pair_files(files)) > len(files.audio)
    return any(
        not listing.is_side
        and not (has_pairs and (listing.fault or not is_named_as_list(listing.path)))
        for listing in find_listings(files, LayoutOptions())
    )


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    listings = list(find_listings(files, options))
    readable = [each for each in listings if not each.is_side and not each.fault]
    sets = sets_of_lists([each.path for each in readable])
    chosen = choose(readable, sets, files)
    recordings: dict[Identity, tuple[LooseRecording, Row, AudioList]] = {}
    owners: dict[Path, AudioList] = {}
    forms: dict[str, list[Path]] = {}
    for listing in chosen:
        count = len(recordings)
        for row, recording in _recordings(listing, sets.get(listing.path, ""), files, tally):
            owner = owners.setdefault(recording.audio, listing)
            if rank(owner, sets) == rank(listing, sets):
                _add(recordings, recording, row, listing, tally)
        if len(recordings) == count:
            files.pass_over([listing.path], "a list that adds no recording to the others")
        else:
            files.use([listing.path, *listing.beside])
            forms.setdefault(listing.form, []).append(listing.path)
    found = [recording for recording, _, _ in recordings.values()]
    _check_unread(listings, found, files)
    sides = [listing for listing in listings if listing.is_side]
    corpus = corpus_from_recordings(found, files, options, tally, sides)
    corpus.form = "; ".join(f"{form} ({_some(paths, files)})" for form, paths in forms.items())
    return corpus


def _recordings(
    listing: AudioList, set_name: str, files: Contents, tally: Tally
) -> list[tuple[Row, LooseRecording]]:
    path = listing.path
    if not listing.rows and set_name == "dev":
        return []
    if not listing.rows:
        raise IvadaptError(f"{path}: has no rows below its header; list the recordings there")
    set_name = set_name or files.set_of(path)
    found = []
    for row in listing.rows:
        if missing := _missing_cell(row):
            tally.skip(row.place, f"the {missing} cell is empty")
        else:
            found.append((row, _recording(row, files.find(row.cells["audio"], path), set_name)))
    present = [(row, recording) for row, recording in found if recording.audio.is_file()]
    archives = [p for p in files.others if unpacked(p).suffix.lower() in _ARCHIVES]
    if archives and not present:
        raise IvadaptError(f"{path}: none of its audio is there; unpack {archives[0]} and its like")
    # OpenSLR publishes one list for all parts of a corpus, of which users download a few.
    if listing.form == OPENSLR and 0 < 2 * len(present) < len(found):
        log.warning(
            "%s: only %d of its %d recordings are here, so this is taken for a part of the corpus",
            *(path, len(present), len(found)),
        )
        return present
    return found


def _missing_cell(row: Row) -> str | None:
    needed = ("audio", "text" if "text" in row.cells else "word", "speaker", "set")
    return next((name for name in needed if row.cells.get(name) == ""), None)


def _recording(row: Row, audio: Path, set_name: str) -> LooseRecording:
    cells = row.cells
    start, end = row.times()
    return LooseRecording(
        audio,
        cells["text"] if "text" in cells else cells["word"],
        speaker=cells.get("speaker", ""),
        set_name=parse_set(cells["set"], row.place) if "set" in cells else set_name,
        key=cells.get("id", ""),
        facts={name: cells[name] for name in ("gender", "age") if name in cells},
        start=start,
        end=end,
        channel=int(cells["channel"]) if cells.get("channel") else None,
        is_label="text" not in cells,
        place=row.place,
    )


def _add(
    recordings: dict[Identity, tuple[LooseRecording, Row, AudioList]],
    new: LooseRecording,
    row: Row,
    listing: AudioList,
    tally: Tally,
) -> None:
    identity = (new.audio, new.set_name, new.start, new.end, new.channel)
    old, old_row, old_listing = recordings.setdefault(identity, (new, row, listing))
    if old != new and (old_listing is listing or old.text != new.text):
        remedy = "remove one of the lines" if old_listing is listing else "choose one with --list"
        raise IvadaptError(
            f"{row.place}: lists {new.audio} again, and differently from {old_row.place}; {remedy}"
        )
    if old is not new and old_listing is listing:
        tally.skip(row.place, f"repeats {old_row.place}")


def _check_unread(listings: list[AudioList], found: list[LooseRecording], files: Contents) -> None:
    """A list that cannot be read is an error, unless the others cover what it may name."""
    covered = {recording.audio for recording in found}
    for listing in listings:
        if listing.fault:
            named = (files.find(row.cells["audio"], listing.path) for row in listing.rows)
            at_stake = filter(Path.is_file, named) if listing.rows else files.audio
            if not found or not covered.issuperset(at_stake):
                raise IvadaptError(listing.fault)


def _some(paths: list[Path], files: Contents) -> str:
    names = [str(files.below(path)) for path in paths[:3]]
    return ", ".join(names) + (f" and {len(paths) - 3} more" if len(paths) > 3 else "")
