"""Frames, kept on disk for runs that hear the same audio again."""

import hashlib
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.io.files.outputs import open_output, writing

ENCODER_VARIABLE, CEPSTRA_VARIABLE = "IVADAPT_ENCODER_CACHE", "IVADAPT_FEATURE_CACHE"
_VERSION = 2  # version 1 has no checksum


def cached(
    encode: Callable[[Floats], Floats], sha256: str, samples: Floats, variable: str
) -> Floats:
    """`encode(samples)`, from the folder that the environment's `variable` names, if it is set.

    `sha256` stands for all else that shapes the frames. A damaged entry is made again.
    """
    if not (top := os.environ.get(variable)):
        return encode(samples)
    key = hashlib.sha256(samples.tobytes()).hexdigest()
    path = Path(top, f"v{_VERSION}-{sha256[:16]}", key[:2], f"{key[2:]}.npy")
    with suppress(OSError, ValueError, EOFError), path.open("rb") as stream:
        frames, checksum = (np.load(stream, allow_pickle=False) for _ in range(2))
        if zlib.crc32(np.ascontiguousarray(frames).data) == checksum:
            return np.asarray(frames)
    frames = encode(samples)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with open_output(path) as stream:
        np.save(stream, frames)
        np.save(stream, zlib.crc32(np.ascontiguousarray(frames).data))
    return frames
