"""An encoder's output, kept on disk for runs that hear the same audio again."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.io.files.outputs import open_output, writing

VARIABLE = "IVADAPT_ENCODER_CACHE"
_VERSION = 1


def cached(encode: Callable[[Floats], Floats], sha256: str, samples: Floats) -> Floats:
    """`encode(samples)`, where `sha256` names the encoder. A damaged entry is made again."""
    if not (top := os.environ.get(VARIABLE)):
        return encode(samples)
    key = hashlib.sha256(samples.tobytes()).hexdigest()
    path = Path(top, f"v{_VERSION}-{sha256[:16]}", key[:2], f"{key[2:]}.npy")
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path, allow_pickle=False))
    frames = encode(samples)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with open_output(path) as stream:
        np.save(stream, frames)
    return frames
