"""BEEP, the British English lexicon that goes with WSJCAM0."""

import re
from pathlib import Path

from ivadapt.corpora.dictionary import Dictionary, read_dictionary
from ivadapt.corpora.files import first_file
from ivadapt.io.text import read_lines, split_fields

BEEP_NAMES = ("beep-1.0", "beep/beep-1.0")


def read_beep(path: Path, cmudict: Path | None = None) -> Dictionary:
    """Read BEEP in upper case, taking from CMUdict only the words that it lacks."""
    dictionary = Dictionary()
    for _, line in read_lines(first_file([path], BEEP_NAMES) or path):
        word, *phones = split_fields(line.upper())
        # Silence is no speech phone; BEEP gives it to pauses and sentence marks.
        spoken = [phone for phone in phones if phone != "SIL"]
        if spoken and not word.startswith(("#", ";;;")):
            dictionary.add(re.sub(r"\\(?=.)|(?<=.)\(\d+\)$", "", word), spoken)
    if cmudict:
        known = dictionary.words
        for word, american in read_dictionary(cmudict).without_stress().entries:
            if word.upper() not in known:
                dictionary.add(word.upper(), american)
    return dictionary
