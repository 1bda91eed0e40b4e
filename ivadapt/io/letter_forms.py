"""Letters that Unicode lets one type in two ways, which its normal forms leave apart."""

import re
import unicodedata

ZWJ = "\u200d"

# A consonant, a virama and a zero-width joiner, for which Unicode later gave one letter.
_JOINED = {
    "\u0d23\u0d4d": "\u0d7a",  # Malayalam's chillus
    "\u0d28\u0d4d": "\u0d7b",
    "\u0d30\u0d4d": "\u0d7c",
    "\u0d32\u0d4d": "\u0d7d",
    "\u0d33\u0d4d": "\u0d7e",
    "\u0d15\u0d4d": "\u0d7f",
    "\u0930\u094d": "\u0931\u094d",  # Marathi's eyelash ra
}
# Each letter, and then the pieces that look the same when they are typed one after another.
_PIECED = """
    0906=0905+093e 0913=0905+094b 0914=0905+094c 0911=0905+0949 0972=0905+0945
    0913=0905+093e+0947 0914=0905+093e+0948 0913=0906+0947 0914=0906+0948 0911=0906+0945
    0910=090f+0947 090d=090f+0945 094b=093e+0947 094c=093e+0948
    0986=0985+09be 09ce=09a4+09cd+200d
    0a06=0a05+0a3e 0a10=0a05+0a48 0a14=0a05+0a4c 0a07=0a72+0a3f 0a08=0a72+0a40 0a0f=0a72+0a47
    0a09=0a73+0a41 0a0a=0a73+0a42 0a13=0a73+0a4b
    0a86=0a85+0abe 0a8f=0a85+0ac7 0a90=0a85+0ac8 0a93=0a85+0acb 0a94=0a85+0acc
    0b06=0b05+0b3e 0b10=0b0f+0b57 0b14=0b13+0b57
    0bb8+0bcd+0bb0+0bc0=0bb6+0bcd+0bb0+0bc0
    0c13=0c12+0c55 0c14=0c12+0c4c 0c94=0c92+0ccc
    0d08=0d07+0d57 0d0a=0d09+0d57 0d10=0d0e+0d46 0d13=0d12+0d3e 0d14=0d12+0d57 0d48=0d46+0d46
    0d28+0d4d+0d31=0d7b+0d4d+0d31 0d28+0d4d+0d31=0d28+0d4d+200d+0d31
    0d86=0d85+0dcf 0d87=0d85+0dd0 0d88=0d85+0dd1 0d92=0d91+0dca 0d93=0d91+0dd9
    0e33=0e4d+0e32 0e41=0e40+0e40 0eb3=0ecd+0eb2 0ec1=0ec0+0ec0
"""
_ARABIC_SHAPES = (*range(0xFB50, 0xFDFC), *range(0xFE80, 0xFEFD))


def _decode(codes: str) -> str:
    return "".join(chr(int(code, 16)) for code in codes.split("+"))


_FORMS = {
    **{sequence + ZWJ: letter for sequence, letter in _JOINED.items()},
    **{_decode(p.split("=")[1]): _decode(p.split("=")[0]) for p in _PIECED.split()},
}
_OTHER_FORM = re.compile("|".join(sorted(_FORMS, key=len, reverse=True)))
# Text copied from a PDF has a code for each shape of an Arabic letter.
_SHAPES = {
    code: letters
    for code in _ARABIC_SHAPES
    if " " not in (letters := unicodedata.normalize("NFKC", chr(code)))
}


def unify_letters(word: str) -> str:
    """Give each letter its one encoding. This must come before joiners are removed."""
    return _OTHER_FORM.sub(lambda match: _FORMS[match[0]], word.translate(_SHAPES))


def without_joiners(word: str) -> str:
    """How the first release stored a word that was typed with joiners: it only dropped them."""
    if word.isascii():
        return word
    for sequence, letter in _JOINED.items():
        word = word.replace(letter, sequence)
    return word
