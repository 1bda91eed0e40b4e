"""Naming a binary file that was given where text belongs."""

import re

_TO_ARPA = "give the ARPA file that it was made from"
_KINDS = {
    rb"\xd6\xfd\xb2\x7e": "an OpenFst graph, such as G.fst; give the text that it was made from",
    rb"mmap lm http://kheafield": f"a binary language model of KenLM; {_TO_ARPA}",
    rb"Trie Language Model|....Darpa Trigram LM": "a binary language model of CMU Sphinx; "
    "convert it with: sphinx_lm_convert -i INPUT -o lm.arpa -ofmt arpa",
    rb"SRILM_BINARY": "a binary file of SRILM; convert it with: ngram -lm INPUT -write-lm lm.arpa",
    rb"Q?blmtI? \d": "a binary language model of IRSTLM; convert it with compile-lm --text=yes",
    rb"\0B<ConstArpaLm>": f"a language model in Kaldi's constant form; {_TO_ARPA}",
    rb"\0B[^\0]": "binary data in Kaldi's form; give a text file",
    rb"PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/|word/|mimetype)|\xd0\xcf\x11\xe0": (
        "a workbook or another office document; save it as CSV or as plain text"
    ),
    rb"PK\x03\x04": "a zip archive; unpack it, and give the file inside",
    rb".{257}ustar": "a tar archive; unpack it, and give the file inside",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7z or RAR archive; unpack it, and give the file inside",
    rb"PAR1\x15|ARROW1\0": "a Parquet or Arrow table; export it as CSV or JSON lines",
    rb"ooBinaryFile": "a binary file of Praat; save it there as a text file",
    rb"version https://git-lfs": "only a pointer of Git LFS; fetch the file with: git lfs pull",
}


def foreign_kind(head: bytes) -> str | None:
    """What a file that opens with these bytes is, and the remedy."""
    return next((kind for mark, kind in _KINDS.items() if re.match(mark, head, re.DOTALL)), None)
