"""Bringing in a ready-made ARPA model."""

from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.graph.arpa import arpa_lines
from ivadapt.io.files.outputs import open_output
from ivadapt.io.text import normalize_word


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
    for _, line in arpa_lines(source):
        yield line
        if line == "\\end\\":
            return
    raise IvadaptError(f"{source}: is cut short, having no \\end\\ line; copy it again")
