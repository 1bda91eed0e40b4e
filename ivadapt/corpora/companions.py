"""The optional files that lie beside a user's recordings: lexicon, spellings, language model."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from ivadapt.corpora.cells import mend_cells
from ivadapt.corpora.contents import PACKED, Contents
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.files import first_file, own_credit
from ivadapt.corpora.lists.choice import find_listings
from ivadapt.corpora.lists.rows import AudioList
from ivadapt.corpora.loose import LooseRecording, apply_pattern, assemble, parse_set
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.word_table import find_word_table, read_word_table
from ivadapt.graph.dictionary import LEXICON_NAMES, PHONE_LISTS, Dictionary, read_dictionary
from ivadapt.tally import Tally

DICT_FOLDERS = ("", "dict", "local/dict", "local/dict_nosp")
LM_NAMES = [f"{home}lm.arpa{packing}" for home in ("", "local/") for packing in ("", *PACKED)]
# Collections of spoken commands keep these beside the words.
NOT_A_WORD = re.compile(
    r"(?i)_+(silence|sil|unknown|unk|noise|other|background([ _]noise)?)_*|background_noise"
)


def user_credit(root: Path) -> str:
    return own_credit(root, f"The corpus in the folder {root.name}.")


def find_dictionary(homes: list[Path], options: LayoutOptions) -> Dictionary | None:
    """Read the lexicon that was asked for, or else one from where Kaldi's recipes keep it."""
    if options.lexicon:
        return read_dictionary(Path(options.lexicon))
    found = _own_lexicon(homes)
    return read_dictionary(found.parent) if found else None


def _own_lexicon(homes: list[Path]) -> Path | None:
    return first_file((home / name for home in homes for name in DICT_FOLDERS), LEXICON_NAMES)


def side_listings(files: Contents) -> list[AudioList]:
    return [listing for listing in find_listings(files, LayoutOptions()) if listing.is_side]


def use_companions(files: Contents, options: LayoutOptions) -> None:
    given = [Path(os.path.abspath(name)) for name in (options.lexicon, options.lm) if name]
    lexicon = given[0] if options.lexicon else _own_lexicon([files.root])
    if lexicon:
        home = lexicon if lexicon.is_dir() else lexicon.parent
        files.use([lexicon, *(home / name for name in (*LEXICON_NAMES, *PHONE_LISTS))])
    own_lm = None if options.lm else first_file([files.root], LM_NAMES)
    files.use([*given, own_lm, files.root / "about.txt", find_word_table(files)])


def corpus_from_recordings(
    recordings: list[LooseRecording],
    files: Contents,
    options: LayoutOptions,
    tally: Tally,
    sides: Iterable[AudioList] = (),
) -> Corpus:
    """Make a corpus of `recordings`, with the lexicon and language model that lie beside them.

    `sides` are lists that give speakers or sets.
    """
    files.use(recording.audio for recording in recordings)
    use_companions(files, options)
    for listing in sides:
        _apply_side(listing, recordings, files)
    if options.pattern:
        recordings = apply_pattern(recordings, options.pattern, tally)
    recordings = mend_cells(_without_non_words(recordings, files), tally)
    spellings, dictionary = read_word_table(files)
    corpus = assemble(recordings, files, user_credit(files.root), spellings)
    corpus.dictionary = find_dictionary([files.root], options) or dictionary
    corpus.lm = first_file([files.root], LM_NAMES)
    return corpus


def _without_non_words(recordings: list[LooseRecording], files: Contents) -> list[LooseRecording]:
    others = {each.audio for each in recordings if NOT_A_WORD.fullmatch(each.text.strip())}
    files.pass_over(others, "silence, noise or other speech, and not a word")
    return [each for each in recordings if not NOT_A_WORD.fullmatch(each.text.strip())]


def _apply_side(listing: AudioList, recordings: list[LooseRecording], files: Contents) -> None:
    if {"speaker", "set", "gender", "age"}.isdisjoint(listing.rows[0].cells):
        files.pass_over([listing.path], "a list with no words, speakers or sets in it")
        return
    files.use([listing.path])
    rows = {files.find(row.cells["audio"], listing.path): row for row in listing.rows}
    for recording in recordings:
        if row := rows.get(recording.audio):
            cells = row.cells
            recording.speaker = recording.speaker or cells.get("speaker", "")
            recording.facts = {
                n: cells[n] for n in ("gender", "age") if n in cells
            } | recording.facts
            if cells.get("set"):
                recording.set_name = parse_set(cells["set"], row.place)
