"""Bringing in a ready-made ARPA model."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.files.outputs import open_output
from ivadapt.io.text import normalize_word, read_lines

COMPRESS_MAGIC = b"\x1f\x9d"


def copy_arpa(source: Path, destination: Path) -> None:
    """Write the model as plain UTF-8, without whatever precedes its \\data\\ line."""
    with open_output(destination) as stream:
        stream.write(b"\\data\\\n")
        for line in _body(source):
            stream.write((f"\n{line}\n" if line.startswith("\\") else f"{line}\n").encode())


def arpa_vocabulary(source: Path) -> set[str]:
    lines = _body(source)
    if "\\1-grams:" not in lines:
        raise IvadaptError(f"{source}: has no \\1-grams: section; give a model in ARPA format")
    unigrams = (line.split() for line in takewhile(lambda line: line[:1] != "\\", lines))
    return {normalize_word(fields[1]) for fields in unigrams if len(fields) > 1}


def _body(source: Path) -> Iterator[str]:
    """Yield the lines after \\data\\, up to and including \\end\\."""
    with tempfile.TemporaryDirectory() as scratch:
        plain = _uncompressed(source, Path(scratch, source.name))
        lines = (line.strip() for _, line in read_lines(plain))
        if "\\data\\" not in lines:
            raise IvadaptError(f"{source}: has no \\data\\ line; give a model in ARPA format")
        for line in lines:
            yield line
            if line == "\\end\\":
                return
    raise IvadaptError(f"{source}: is cut short, having no \\end\\ line; copy it again")


def _uncompressed(source: Path, scratch: Path) -> Path:
    """Undo Unix compress, which WSJ's .z files use and Python's gzip module does not read."""
    if not source.is_file():
        raise IvadaptError(f"{source}: no such file; check --lm")
    with source.open("rb") as stream:
        if stream.read(2) != COMPRESS_MAGIC:
            return source
    if not shutil.which("gzip"):
        raise IvadaptError(f"{source}: is packed by compress; install gzip, or unpack it first")
    with source.open("rb") as packed, scratch.open("wb") as plain:
        result = subprocess.run(
            ["gzip", "-dc"], stdin=packed, stdout=plain, stderr=subprocess.PIPE, check=False
        )
    if result.returncode:
        reason = result.stderr.decode(errors="replace").strip()
        raise IvadaptError(f"{source}: is damaged ({reason}); copy it again")
    return scratch
