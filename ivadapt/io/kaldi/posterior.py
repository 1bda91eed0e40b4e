"""Sparse per-frame weights, and their forms in a table."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ivadapt.arrays import Ints
from ivadapt.io import limits
from ivadapt.io.files.scanner import LINE_END, Scanner
from ivadapt.io.kaldi.matrices import parse_numbers, read_size
from ivadapt.io.kaldi.objects import ObjectReader, ObjectWriter

# Binary tables store each number of an alignment or posterior after a byte giving its size.
CELL = np.dtype([("size", "i1"), ("value", "<i4")])

_FRAME = re.compile(rb"\[([^\[\]]*)\]")
_FIRST_GUESS_CELLS_PER_FRAME = 4


@dataclass(frozen=True, eq=False)
class Posterior:
    """Entry i gives `weights[i]` to `ids[i]` in frame `frames[i]`. A frame may have no entry."""

    num_frames: int
    frames: NDArray[np.int32]  # ascending
    ids: NDArray[np.int32]
    weights: NDArray[np.float32]


def to_cells(values: Ints) -> bytes:
    cells = np.empty(len(values), CELL)
    cells["size"], cells["value"] = 4, values
    return cells.tobytes()


def _frames_of(counts: Ints) -> NDArray[np.int32]:
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


def _id_cells(frames: Ints) -> Ints:
    """Where each id stands among the cells: every frame has a count, then its pairs."""
    return 2 * np.arange(len(frames)) + frames + 1


def _read_binary(scanner: Scanner) -> Posterior:
    from ivadapt.io.kaldi.record_walks import DAMAGED, walk_posterior

    wrong = scanner.error("is not a posterior, or is cut short; check the argument order")
    if scanner.peek(1) != b"\x04":
        raise wrong
    num_frames = read_size(scanner)
    least = num_frames * CELL.itemsize
    scanner.check_size(least)
    if len(scanner.peek(least)) < least:
        raise scanner.cut_short()
    counts = np.empty(num_frames, np.int64)
    for window in scanner.growing_windows(least * _FIRST_GUESS_CELLS_PER_FRAME):
        cells = np.frombuffer(window, CELL, len(window) // CELL.itemsize)
        foreign = np.flatnonzero(cells["size"] != 4)
        values = cells["value"][: foreign[0] if len(foreign) else None].copy()
        end = walk_posterior(values, counts)
        if end >= 0:
            scanner.skip(end * CELL.itemsize)
            frames = _frames_of(counts)
            ids = _id_cells(frames)
            return Posterior(num_frames, frames, values[ids], values[ids + 1].view(np.float32))
        if end == DAMAGED or len(foreign):
            break
    raise wrong


def _read_text(scanner: Scanner) -> Posterior:
    line = scanner.read_until(LINE_END, limits.MAX_TEXT_OBJECT_BYTES)
    groups = [group.split() for group in _FRAME.findall(line)]
    if _FRAME.sub(b"", line).strip() or any(len(group) % 2 for group in groups):
        raise scanner.error("expected a posterior, with '[ id weight ... ]' for each frame")
    fields = [field for group in groups for field in group]
    return Posterior(
        len(groups),
        _frames_of(np.array([len(group) // 2 for group in groups], np.int64)),
        parse_numbers(scanner, fields[::2], np.int32),
        parse_numbers(scanner, fields[1::2], np.float32),
    )


def read_posterior(reader: ObjectReader) -> Posterior:
    posterior = (_read_binary if reader.binary else _read_text)(reader.scanner)
    if (posterior.ids < 0).any():
        raise reader.error("a posterior has a negative id; the file is damaged")
    return posterior


def write_posterior(writer: ObjectWriter, posterior: Posterior) -> None:
    counts = np.bincount(posterior.frames, minlength=posterior.num_frames)
    if len(counts) != posterior.num_frames or (np.diff(posterior.frames) < 0).any():
        raise ValueError("a posterior's frames must ascend and stay below num_frames")
    starts = np.cumsum(counts) - counts
    if writer.binary:
        values = np.empty(len(counts) + 2 * len(posterior.ids), np.int32)
        values[2 * starts + np.arange(len(counts))] = counts
        ids = _id_cells(posterior.frames)
        values[ids], values.view(np.float32)[ids + 1] = posterior.ids, posterior.weights
        writer.int(posterior.num_frames)
        writer.stream.write(to_cells(values))
        return
    layout = "".join(f"[ {'%d %.7g ' * count}] " for count in counts.tolist())
    pairs = np.stack([posterior.ids, posterior.weights.astype(np.float64)], axis=1)
    writer.stream.write((layout % tuple(pairs.ravel().tolist()) + "\n").encode())
