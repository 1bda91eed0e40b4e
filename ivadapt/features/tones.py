"""Finding a telephone's tones in arriving samples: keys (DTMF), and busy or ringing signals.

A tone is one or two sinusoids, which keep their pitch and level as no voice does. So its test is
purity: the share of a window's power that those sinusoids explain.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import inner_vector_kernel, vector_kernel

KEYS = "123A456B789C*0#D"  # row by row
_KEY_PITCHES = ((697, 770, 852, 941), (1209, 1336, 1477, 1633))  # the rows', and the columns'
_DETUNINGS = (1.0, 0.985, 0.9925, 1.0075, 1.015)  # a telephone may be 1.5% off
_HOPS_A_SECOND, _WINDOW_HOPS = 200, 4
_KEY_TWIST = 10.0  # one of a key's tones may have this many times the other's power
_KEY_WINDOWS = 4  # in a row, which a tone of 40 ms fills wherever it starts
_KEY_PURITY = 0.75  # of each window
# A child's vowel can be as pure as a key on a noisy line, but does not start as suddenly.
_MEAN_PURITY, _SUDDEN_MEAN_PURITY, _SUDDEN_RISE = 0.96, 0.88, 5.0
_IN_TUNE_PURITY = 0.3  # what the exact pitches still explain of the most detuned key
_BREAK_WINDOWS = 8  # a key that drops out for up to 20 ms was pressed once
_FAINTEST = 1e3  # a power on the 16-bit scale: 60 dB under full scale
_SIGNAL_SECONDS, _SIGNAL_TWIST = 0.1, 4.0
_SIGNAL_PURITY, _LASTING_SIGNAL_PURITY = 0.993, 0.96  # of one block, or of two in a row
_SIGNAL_BAND = (330, 2200)  # from a dial tone to a modem's answer
_SIGNAL_BEATS = 2.0  # two pitches beat, and the windows' powers then differ by up to this factor
_NOISE_BLOCKS = 3  # in a row, steady and impure, are a line's noise
_SIGNAL_PADDING = 8  # the fine spectrum's bins to each that the block resolves


class Tone(NamedTuple):
    """The samples from `start` to `end` hold a tone.

    `key` names a key that was just pressed. It is empty while that is held, and None for a signal.
    """

    start: int
    end: int
    key: str | None = None


class ToneDetector:
    """Takes a stream in blocks of 0.1 s. Positions are samples from its start."""

    def __init__(self, rate: int) -> None:
        self._rate, self._hop = rate, round(rate / _HOPS_A_SECOND)
        self._basis = _key_basis(_WINDOW_HOPS * self._hop, rate)
        self._unframed: Floats = np.zeros(0, np.float32)
        self._windows = self._now = 0
        self._block_purity, self._needed_purity = 0.0, _MEAN_PURITY
        self._noise_levels = [0.0] * _NOISE_BLOCKS  # of the latest blocks that were judged
        self._powers: Floats = np.zeros(_WINDOW_HOPS, np.float32)  # of the latest windows
        self._purities: list[float] = []  # of the latest windows in a row that hold one key
        self._latest = self._pressed = (-1, 0)  # the key seen last, or reported last; its window

    def accept(self, block: Floats) -> list[Tone]:
        """The tones that sound in this block. Each key is named once, however long it is held."""
        samples = np.concatenate([self._unframed, block], dtype=np.float32)
        count = max(len(samples) // self._hop - _WINDOW_HOPS + 1, 0)
        keys, purities = np.empty(count, np.int32), np.zeros(count, np.float32)
        self._powers = np.concatenate([self._powers[-_WINDOW_HOPS:], purities])
        powers = self._powers[_WINDOW_HOPS:]
        has_keys, level = _find_keys(samples, self._basis, keys, purities, powers)
        tones = self._presses(keys, purities) if has_keys else []
        self._unframed, self._windows = samples[count * self._hop :], self._windows + count
        self._now += len(block)
        earlier = self._block_purity
        self._block_purity = self._purity_of(block, level if not tones else 0.0)
        is_lasting = min(earlier, self._block_purity) > _LASTING_SIGNAL_PURITY
        if is_lasting or self._block_purity > _SIGNAL_PURITY:
            # Its two ends fill no block, so those on either side are counted in.
            return [Tone(self._now - (2 + is_lasting) * len(block), self._now + len(block))]
        return tones

    def _purity_of(self, block: Floats, level: float) -> float:
        """A line's noise is not judged again until its `level` moves. That is 0 if unsteady."""
        noise = self._noise_levels
        if all(earlier / _SIGNAL_BEATS < level < earlier * _SIGNAL_BEATS for earlier in noise):
            return 0.0
        purity = _signal_purity(block, self._rate) if level else 0.0
        self._noise_levels = [*noise[1:], 0.0 if purity else level]
        return purity

    def _presses(self, keys: Ints, purities: Floats) -> list[Tone]:
        tones: list[Tone] = []
        for row in np.flatnonzero(purities).tolist():
            key, window = int(keys[row]), self._windows + row
            earlier = self._purities if self._latest == (key, window - 1) else []
            if not earlier:
                is_sudden = self._powers[row + _WINDOW_HOPS] > _SUDDEN_RISE * self._powers[row]
                self._needed_purity = _SUDDEN_MEAN_PURITY if is_sudden else _MEAN_PURITY
            self._purities, self._latest = [*earlier, purities[row]][-_KEY_WINDOWS:], (key, window)
            is_held = self._pressed[0] == key and window - self._pressed[1] <= _BREAK_WINDOWS
            if is_held or sum(self._purities) >= _KEY_WINDOWS * self._needed_purity:
                self._pressed = (key, window)
                start = (window - len(self._purities) - 1) * self._hop
                end = (window + _WINDOW_HOPS + 1) * self._hop
                if is_held and tones:
                    tones[-1] = tones[-1]._replace(end=end)
                else:
                    tones.append(Tone(start, end, "" if is_held else KEYS[key]))
        return tones


def tones_in(samples: Floats, rate: int) -> list[Tone]:
    """The tones of a whole recording."""
    detector, size = ToneDetector(rate), round(_SIGNAL_SECONDS * rate)
    blocks = (samples[start : start + size] for start in range(0, len(samples), size))
    return [tone for block in blocks for tone in detector.accept(block)]


def _signal_purity(block: Floats, rate: int) -> float:
    """The share of a whole block that one or two steady sinusoids explain, or 0 if it is small."""
    if len(block) != round(_SIGNAL_SECONDS * rate):
        return 0.0
    low, high = (round(hertz * _SIGNAL_SECONDS) for hertz in _SIGNAL_BAND)
    coarse = np.square(np.abs(np.fft.rfft(block, norm="forward")))
    total = coarse[1:].sum()
    # The fine spectrum costs ten times as much. A sinusoid has 81% of its power in two coarse bins.
    if np.sort(coarse[low:high])[-4:].sum() < 0.75 * total:
        return 0.0
    fine = np.fft.rfft((block - block.mean()) / len(block), _SIGNAL_PADDING * len(block))
    shares = np.square(np.abs(fine[low * _SIGNAL_PADDING : high * _SIGNAL_PADDING])) / total
    peak = int(shares.argmax())
    first = shares[peak]
    shares[max(peak - 2 * _SIGNAL_PADDING, 0) : peak + 2 * _SIGNAL_PADDING] = 0
    second = shares.max()
    return float(first + second * (_SIGNAL_TWIST * second > first))


@lru_cache(maxsize=8)
def _key_basis(size: int, rate: int) -> Floats:
    """[group, detuning, pitch, 2, size]: the cosine and sine of each pitch, with no mean."""
    pitches = np.array(_KEY_PITCHES)[:, None, :] * np.array(_DETUNINGS)[:, None]
    angles = 2 * np.pi / rate * pitches[..., None] * np.arange(size)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=3)
    waves -= waves.mean(axis=4, keepdims=True)
    return np.asarray(waves / np.linalg.norm(waves, axis=4, keepdims=True).clip(min=1), np.float32)


@inner_vector_kernel
def _strongest(window: Floats, waves: Floats, detunings: int) -> tuple[Any, int]:
    """The greatest power of a pitch in the window, over the first `detunings`, and that pitch."""
    best, chosen = np.float32(0), 0
    for detuning in range(detunings):
        for pitch in range(waves.shape[1]):
            cosine = sine = np.float32(0)
            for i in range(len(window)):
                cosine += window[i] * waves[detuning, pitch, 0, i]
                sine += window[i] * waves[detuning, pitch, 1, i]
            if cosine * cosine + sine * sine > best:
                best, chosen = cosine * cosine + sine * sine, pitch
    return best, chosen


@vector_kernel
def _find_keys(
    samples: Floats, basis: Floats, keys: Ints, purities: Floats, powers: Floats
) -> tuple[bool, float]:
    """Fill in each window's power, its key and that key's purity, which is 0 if it has none.

    Returns whether any window has a key, and their power if all are audible and about as loud.
    """
    size, has_keys, least, most = basis.shape[4], False, np.inf, 0.0
    for row in range(len(keys)):
        window = samples[row * size // _WINDOW_HOPS :][:size]
        mean = total = np.float32(0)
        for i in range(size):
            mean += window[i]
            total += window[i] * window[i]
        total -= mean * mean / np.float32(size)
        powers[row] = total
        least, most = min(least, float(total)), max(most, float(total))
        if total < _FAINTEST * size:
            continue
        low, high = _strongest(window, basis[0], 1)[0], _strongest(window, basis[1], 1)[0]
        if low + high < _IN_TUNE_PURITY * total:
            continue
        low, key_row = _strongest(window, basis[0], basis.shape[1])
        high, key_column = _strongest(window, basis[1], basis.shape[1])
        if low + high > _KEY_PURITY * total and max(low, high) < _KEY_TWIST * min(low, high):
            keys[row], purities[row] = 4 * key_row + key_column, (low + high) / total
            has_keys = True
    return has_keys, most if least > _FAINTEST * size and most < _SIGNAL_BEATS * least else 0.0
