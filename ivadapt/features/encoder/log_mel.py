"""Whisper's input: log mel energies every 10 ms, of audio at 16 kHz."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ivadapt.arrays import Floats
from ivadapt.features.encoder.options import RATE

_LENGTH, _SHIFT = 400, 160
_WINDOW = np.hanning(_LENGTH + 1)[:-1].astype(np.float32)
_DECADES = 8.0  # of energy below the loudest, under which all is floored


def log_mel(samples: Floats, num_bins: int) -> Floats:
    """Give float32[bins, len(samples) // 160], for samples between -1 and 1."""
    padded = np.pad(samples, _LENGTH // 2, mode="reflect")
    frames = sliding_window_view(padded, _LENGTH)[::_SHIFT][:-1]
    power = np.square(np.abs(fft.rfft(frames * _WINDOW)))
    logs = np.log10(np.maximum(_filters(num_bins) @ power.T, 1e-10))
    return np.asarray(np.maximum(logs, logs.max() - _DECADES) / 4 + 1, np.float32)


@cache
def _filters(num_bins: int) -> Floats:
    """Triangles of equal area on Slaney's scale, which is linear below 1 kHz, or 15 mels."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE / 2 / 1000) / step, num_bins + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(step * (mels - 15)))[:, None]
    low, peak, high, hertz = edges[:-2], edges[1:-1], edges[2:], fft.rfftfreq(_LENGTH, 1 / RATE)
    triangles = np.minimum((hertz - low) / (peak - low), (high - hertz) / (high - peak))
    return np.asarray(np.maximum(triangles, 0) * 2 / (high - low), np.float32)
