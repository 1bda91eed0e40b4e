"""Finding a corpus's lists, and choosing among those that name the same recordings."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ivadapt.corpora.contents import Contents, is_paperwork, unpacked
from ivadapt.corpora.files import AUDIO_SUFFIXES
from ivadapt.corpora.labels.pairing import pair_files
from ivadapt.corpora.lists.keyed import keyed_listing, nist_listing
from ivadapt.corpora.lists.manifests import manifest_listing
from ivadapt.corpora.lists.rows import AudioList, name_columns
from ivadapt.corpora.lists.spreadsheet import read_table, split_table
from ivadapt.corpora.lists.tables import COMMON_VOICE, table_listing
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.set_names import SET_NAMES, set_named_in, sets_among
from ivadapt.errors import IvadaptError
from ivadapt.io.text import decoded_lines

WORD_TABLE = "words.tsv"

_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson", ".manifest")
_LIST_SUFFIXES = (".csv", ".tsv", ".psv", ".stm", ".ctm", ".mlf", *_JSON_SUFFIXES)
_TEXT_SUFFIXES = ("", ".txt", ".text", ".tab", ".lst", ".list", ".data", ".trn", ".trans")
_TRANSCRIPTS_NAME = re.compile(r"trans|text|prompts|metadata|manifest|labels|txt\.done|line_index")
# These have ids or words at the start of their lines, and something else after them.
_OTHER_NAME = re.compile(
    r"lexicon|.*phones\.txt|words\.txt|(utt2(?!spk)|spk2|reco2)|segments(\.txt)?$|.*\.alignment\.txt"
)
_COMMON_VOICE_ASIDES = re.compile(r"(invalidated|other|reported|.*_sentences|clip_durations)\.tsv")
_LINES_PROBED = 200


def read_listing(path: Path, files: Contents, columns: str | None = None) -> AudioList | None:
    """Read a table, a manifest or transcripts by id; None if the file names no recordings."""
    suffix = unpacked(path).suffix.lower()
    if suffix in (".stm", ".ctm"):
        return nist_listing(path, is_ctm=suffix == ".ctm")
    head = list(islice(decoded_lines(path), _LINES_PROBED))
    opening = "".join(line for _, line in head[:5]).lstrip()
    if (suffix in _JSON_SUFFIXES and opening[:1] in "{[`/#") or opening.startswith('{"'):
        return manifest_listing(path, files)
    # A book or a text for language models is not read to its end.
    fields = (field for _, line in head for field in re.split(r'[\s,;|"():]+', line) if field)
    if not (columns or is_named_as_list(path) or any(map(files.names_audio, fields))):
        return None
    lines = list(decoded_lines(path))
    table = split_table(path, lines)
    return table_listing(path, table, files, columns) or keyed_listing(path, lines, files)


def is_named_as_list(path: Path) -> bool:
    name = unpacked(path).name.lower()
    return name.endswith(_LIST_SUFFIXES) or bool(_TRANSCRIPTS_NAME.search(name))


def is_word_table(path: Path) -> bool:
    """Whether a file gives the spellings of labels, and is not a list that has its name."""
    if path.name.lower() != WORD_TABLE:
        return False
    rows = [row for _, row in read_table(path)]
    has_files = any(cell.lower().endswith(AUDIO_SUFFIXES) for row in rows for cell in row)
    return not has_files and not any("audio" in name_columns(row) for row in rows[:1])


def find_listings(files: Contents, options: LayoutOptions) -> Iterator[AudioList]:
    """Every file that names recordings, the nearest to the root first."""
    if options.list:
        path = Path(options.list).absolute()
        listing = read_listing(path, files, options.columns)
        if listing is None or listing.is_side:
            raise IvadaptError(
                f"{path}: no header row names its audio and its words; add one such as "
                "'file,word,speaker', or give --columns audio,word,speaker in the list's order"
            )
        yield listing
        return
    for path in _candidates(files):
        try:
            listing = read_listing(path, files)
            if listing and options.columns and not (listing.is_side and listing.is_labelled):
                listing = read_listing(path, files, options.columns)
        except IvadaptError as error:
            listing = AudioList(path, "", fault=str(error)) if is_named_as_list(path) else None
        if listing:
            yield listing


def _candidates(files: Contents) -> list[Path]:
    paired = {(path.parent, path.name.partition(".")[0]) for path in pair_files(files).values()}
    voices = {path.parent for path in files.others if path.name == "validated.tsv"}
    candidates = []
    for path in files.others:
        name, suffix = path.name.lower(), unpacked(path).suffix.lower()
        if path.parent in voices and _COMMON_VOICE_ASIDES.fullmatch(name):
            files.pass_over([path], "a list of Common Voice with no validated transcripts")
        elif (
            (suffix in _LIST_SUFFIXES or suffix in _TEXT_SUFFIXES or is_named_as_list(path))
            and not (is_paperwork(path) or _OTHER_NAME.match(name) or is_word_table(path))
            and (path.parent, path.name.partition(".")[0]) not in paired
        ):
            candidates.append(path)
    return sorted(candidates, key=lambda path: len(path.parts))


def sets_of_lists(paths: list[Path]) -> dict[Path, str]:
    """The set of each list whose name means one."""
    stems = {path: unpacked(path).stem for path in paths}
    sets = sets_among(stems.values())
    # Beside one list of all the rest, val.csv is not a person's.
    if sum(not set_named_in(stem) for stem in set(stems.values())) == 1:
        sets |= sets_among(stem for stem in stems.values() if stem.lower() in SET_NAMES)
    return {path: sets[stem] for path, stem in stems.items() if stem in sets}


def choose(listings: list[AudioList], sets: dict[Path, str], files: Contents) -> list[AudioList]:
    """The lists to read, those that surely hold the transcripts first."""
    voices = [listing for listing in listings if listing.form == COMMON_VOICE]
    if len(folders := sorted({listing.path.parent for listing in voices})) > 1:
        raise IvadaptError(
            f"{files.root}: holds {len(folders)} parts of Common Voice, such as {folders[0].name} "
            f"and {folders[1].name}; give the folder of one"
        )
    # In a small language of Common Voice, a set's list may have no rows.
    if any(set_named_in(each.path.stem) and not each.rows for each in voices):
        whole = [each for each in voices if each.path.stem == "validated"]
        listings = _only(
            whole or [each for each in voices if each.rows], listings, files, "a set is empty"
        )
    if any(sets.get(each.path) == "train" for each in listings):
        divided = [each for each in listings if each.path in sets]
        listings = _only(divided, listings, files, "there are lists named after sets")
    return sorted(listings, key=lambda listing: rank(listing, sets))


def rank(listing: AudioList, sets: dict[Path, str]) -> tuple[bool, bool, bool]:
    is_set = listing.path in sets
    return not is_set, not listing.is_labelled, not is_named_as_list(listing.path)


def _only(
    kept: list[AudioList], listings: list[AudioList], files: Contents, why: str
) -> list[AudioList]:
    files.pass_over((each.path for each in listings), f"a list that is left out, since {why}")
    return kept
