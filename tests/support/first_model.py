"""The first release's tiny model, of synthetic speech, with its lexicon and a recording."""

import json
from pathlib import Path

from ivadapt.io.kaldi.symbols import SymbolTable

_FILES = Path(__file__).resolve().parents[1] / "model/files/version1"
MODEL, AUDIO = _FILES / "model", _FILES / "synthetic.flac"
SENTENCE = " ".join(word for word, _ in json.loads((_FILES / "words.json").read_text())["si"])


FEW_WORDS = (*SENTENCE.split(), "nineteen", "street", "walton")


def lexicon_lines(only=FEW_WORDS):
    words, phones = (
        SymbolTable.read(MODEL / "graph" / n).symbols for n in ("words.txt", "phones.txt")
    )
    rows = (MODEL / "graph/phones/align_lexicon.int").read_text().splitlines()
    return [
        " ".join([words[word], *(phones[phone][:-2] for phone in sounds)]) + "\n"
        for _, word, *sounds in (map(int, row.split()) for row in rows)
        if not words[word].startswith("<") and (only is None or words[word] in only)
    ]


def write_unigram(path):
    words = dict.fromkeys(["</s>", *(line.split()[0] for line in lexicon_lines())])
    entries = "".join(f"-1.2\t{word}\n" for word in words)
    path.write_text(
        f"\\data\\\nngram 1={len(words) + 1}\n\n\\1-grams:\n-99\t<s>\n{entries}\n\\end\\\n"
    )
