"""The formats of telephone exchanges, which have no header: only the extension tells them."""

import os
from typing import NamedTuple


class Headerless(NamedTuple):
    """One channel at `rate`, read as a libsndfile subtype or else by one of FFmpeg's demuxers."""

    rate: int
    subtype: str = ""
    demuxer: str = ""


_LINEAR_RATES = {
    "sln": 8000, "slin": 8000, "sln8": 8000, "sln12": 12000, "sln16": 16000, "slin16": 16000,
    "sln24": 24000, "sln32": 32000, "sln44": 44100, "sln48": 48000, "sln96": 96000,
    "sln192": 192000, "r8": 8000, "r16": 16000, "r24": 24000, "r32": 32000,
}  # fmt: skip

HEADERLESS = {
    **{f".{name}": Headerless(rate, "PCM_16") for name, rate in _LINEAR_RATES.items()},
    **dict.fromkeys((".ulaw", ".mulaw", ".ul", ".ulw", ".mu", ".pcmu"), Headerless(8000, "ULAW")),
    **dict.fromkeys((".alaw", ".al", ".alw", ".pcma"), Headerless(8000, "ALAW")),
    ".g722": Headerless(16000, demuxer="g722"),
    ".gsm": Headerless(8000, "GSM610"),
    ".vox": Headerless(8000, "VOX_ADPCM"),
    ".g729": Headerless(8000, demuxer="g729"),
}
# Asterisk means 8 kHz by these, and most other programs 16 kHz or more.
UNTOLD_SUFFIXES = (".raw", ".pcm")
UNTOLD_FAULT = (
    "has no header, and its extension does not tell its rate or coding; rename it to .sln or "
    ".sln16 (16-bit little-endian at 8 or 16 kHz), .ulaw or .alaw"
)


def suffix_of(name: str) -> str:
    return os.path.splitext(name.lower().removesuffix(".gz"))[1]
