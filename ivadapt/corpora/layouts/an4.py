"""AN4, in CMU Sphinx's layout: lists and transcripts in etc/, a folder per speaker in wav/.

Its etc/an4.lm knows only 13 words, so it is left behind.
"""

import re
from pathlib import Path

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.files import locate_audio
from ivadapt.corpora.options import LayoutOptions
from ivadapt.graph.dictionary import read_dictionary
from ivadapt.io.text import normalize_word, read_lines, split_fields
from ivadapt.tally import Tally

ABOUT = "AN4 (Carnegie Mellon University): spelled names, numbers and commands in American English."
RAW_RATE = 16000
_TRANSCRIPT = re.compile(r"(.*)\(([^()]+)\)\s*")
_FILLERS = {"<s>", "</s>", "<sil>"}


def recognises(files: Contents) -> bool:
    return (files.root / "etc/an4_train.fileids").is_file()


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    root = files.root
    sets = {name: _read_set(root, name, tally) for name in ("train", "test")}
    dictionary = read_dictionary(Path(options.lexicon or root / "etc/an4.dic"))
    corpus = Corpus(ABOUT, sets, dictionary, raw_rate=RAW_RATE)
    # A speaker's id is f or m, and then initials.
    genders = {u.speaker: u.speaker[0] for u in corpus.utterances if u.speaker[:1] in ("f", "m")}
    corpus.extras["spk2gender"] = genders
    return corpus


def _read_set(root: Path, name: str, tally: Tally) -> list[Utterance]:
    transcription = root / f"etc/an4_{name}.transcription"
    matches = (_TRANSCRIPT.fullmatch(line) for _, line in read_lines(transcription))
    transcripts = {match[2].lower(): split_fields(match[1]) for match in matches if match}
    utterances = []
    for _, line in read_lines(root / f"etc/an4_{name}.fileids"):
        listed = Path(line.strip())
        speaker = listed.parent.name
        key = f"{speaker}-{listed.name}"
        words = transcripts.get(listed.name.lower())
        if words is None:
            tally.skip(key, f"no line of {transcription} ends in ({listed.name})")
            continue
        audio = locate_audio(str(listed), [root / "wav"])
        spoken = tuple(normalize_word(word) for word in words if word not in _FILLERS)
        utterances.append(Utterance(key, speaker, str(audio), spoken))
    return utterances
