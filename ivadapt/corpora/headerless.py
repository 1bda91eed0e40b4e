"""Giving a WAV header to bare 16-bit samples."""

from pathlib import Path

import numpy as np
import soundfile


def wrap_raw(raw: Path, wav: Path, rate: int) -> None:
    """Write a mono 16-bit file of either byte order as WAV."""
    data = raw.read_bytes()
    readings = [np.frombuffer(data, order, len(data) // 2) for order in ("<i2", ">i2")]
    # Read in the wrong order, speech turns into loud white noise.
    samples = min(readings, key=lambda x: float(np.abs(np.diff(x.astype(np.int32))).sum()))
    with wav.open("wb") as stream:
        soundfile.write(stream, samples.astype(np.int16), rate, format="WAV")
