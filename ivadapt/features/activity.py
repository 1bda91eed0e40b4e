"""Finding speech in arriving samples, with no model.

Speech rises and falls within a second, and the noise of a line does not. So the floor of each
band is the morphological opening of its power, which follows steady noise exactly, even where
the noise starts or stops, and passes under syllables. Speech is what stands above that floor.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.jit import kernel

SPEECH_THRESHOLD = 6.0  # dB above the noise
_FRAMES_A_SECOND = 100
_BAND_EDGES = (200, 450, 700, 1000, 1350, 1750, 2200, 2750, 3500)  # what a telephone passes
_BANDS = len(_BAND_EDGES) - 1
_BANDS_THAT_COUNT = 4
_SMOOTHING = 2  # frames on each side
_STEADY_FRAMES = 64  # a sound that holds its level this long is noise
_SYLLABLE_FRAMES = 9  # a smoothed click is shorter
_CONTEXT_FRAMES = _STEADY_FRAMES + _SMOOTHING
_RANGE = 1e3  # anything 30 dB under the loudest syllable is breath, echo or background
_NEAR_RANGE = 10.0  # and anything within 10 dB of it is the same speaker
_FAINTEST = 1e2  # a power on the 16-bit scale: 70 dB under full scale
_DIGITAL_SILENCE = 0.5  # zeros, a constant, or the dither on them
_TONE_SECONDS, _TONE_BINS = 0.04, 8  # two tones fill this many bins of such a window
_TONE_RESIDUE = 10**-2.2  # of the power, outside those bins; in a spoken word, 7 times as much


class Speech(NamedTuple):
    """Its first sample, and the one after its last. All after `loud_end` may be another voice."""

    start: int
    end: int
    loud_end: int


class SpeechDetector:
    """Positions are samples from the start of the stream. `threshold` is in dB above the noise."""

    def __init__(self, rate: int, threshold: float) -> None:
        self._least_rise = 10 ** (threshold / 10 * _BANDS_THAT_COUNT)
        self._hop = round(rate / _FRAMES_A_SECOND)
        self._basis, self._bands = _analysis(self._hop, rate)
        self._unframed: Floats = np.zeros(0, np.float32)
        self._powers: Floats = np.zeros((0, _BANDS), np.float32)
        self._dropped = 0  # frames before `_powers`
        self._context = 0  # frames of `_powers` that serve only to show the floor

    def accept(self, samples: Floats) -> None:
        samples = np.concatenate([self._unframed, samples])
        hops = samples[: len(samples) - len(samples) % self._hop].reshape(-1, self._hop)
        self._unframed = samples[hops[1:].size :]
        spectra = np.concatenate([hops[:-1], hops[1:]], axis=1) @ self._basis
        self._powers = np.concatenate([self._powers, np.square(spectra) @ self._bands])

    def forget(self, position: int) -> None:
        """Report no speech before `position` from now on."""
        context = min(max(position // self._hop - self._dropped, self._context), len(self._powers))
        surplus = max(context - _CONTEXT_FRAMES, 0)
        self._powers = self._powers[surplus:]
        self._dropped += surplus
        self._context = context - surplus

    def speech(self, certain: bool) -> Speech | None:
        """From the first syllable to the last. If `certain`, a sound counts once it has fallen."""
        frames = _find_speech(self._powers, self._context, certain, self._least_rise)
        return Speech(*map(self._position, frames)) if frames[0] < frames[1] else None

    def audible(self, start: int, end: int) -> tuple[int, int]:
        """Those positions, moved in past any digital silence, which no recording has."""
        first = max(start // self._hop - self._dropped, 0)
        powers = self._powers[first : end // self._hop - self._dropped]
        heard = first + np.flatnonzero(powers.sum(axis=1) > _DIGITAL_SILENCE)
        if len(heard) and heard[0] > first:
            start = self._position(int(heard[0]) + 1)
        if len(heard) and heard[-1] < first + len(powers) - 1:
            end = self._position(int(heard[-1]) + 1)
        return start, end

    def quietest(self, after: int) -> int:
        """The best place to cut speech that has no pause."""
        first = max(after // self._hop - self._dropped, self._context)
        return self._position(first + int(_smoothed(self._powers)[first:].sum(axis=1).argmin()))

    def _position(self, frame: int) -> int:
        return (self._dropped + frame) * self._hop


def holds_speech(samples: Floats, rate: int) -> bool:
    """Whether a whole recording, on the 16-bit scale, has a syllable that is not a tone."""
    detector = SpeechDetector(rate, SPEECH_THRESHOLD)
    detector.accept(samples)
    return detector.speech(certain=False) is not None and not is_tone(samples, rate)


def is_tone(samples: Floats, rate: int) -> bool:
    """Whether the loud parts are one or two pure tones, as of a keypad or a busy line."""
    size = round(_TONE_SECONDS * rate)
    frames = np.diff(samples)[: (len(samples) - 1) // size * size].reshape(-1, size)
    band = slice(*(round(edge * _TONE_SECONDS) for edge in (_BAND_EDGES[0], _BAND_EDGES[-1])))
    spectra = np.abs(np.fft.rfft(frames * np.hanning(size))[:, band]) ** 2
    totals = spectra.sum(axis=1)
    spectra = np.sort(spectra[totals > totals.max(initial=0) / _NEAR_RANGE])
    residues = spectra[:, :-_TONE_BINS].sum(axis=1) / spectra.sum(axis=1)
    return bool(len(residues) and np.median(residues) < _TONE_RESIDUE)


@lru_cache(maxsize=8)
def _analysis(hop: int, rate: int) -> tuple[Floats, Floats]:
    """The windowed cosines and sines [2 * hop, n] that lie in a band, and their bands [n, B]."""
    window = np.hanning(2 * hop + 1)[:-1, None]
    frequencies = np.fft.rfftfreq(2 * hop, 1 / rate)
    frequencies = frequencies[(frequencies >= _BAND_EDGES[0]) & (frequencies < _BAND_EDGES[-1])]
    angles = 2 * np.pi / rate * np.outer(np.arange(2 * hop), frequencies)
    basis = np.hstack([np.cos(angles), np.sin(angles)]) * window / np.sqrt(hop * np.sum(window**2))
    bands = np.eye(_BANDS)[np.digitize(np.tile(frequencies, 2), _BAND_EDGES) - 1]
    return basis.astype(np.float32), bands.astype(np.float32)


# smooth[t, b] = 1 + the mean of powers[t - S : t + S + 1, b], with the ends repeated; both [T, B].
@kernel
def _smoothed(powers: Floats) -> Floats:
    smooth = np.ones(powers.shape, np.float32)
    for t in range(len(powers)):
        for near in range(t - _SMOOTHING, t + _SMOOTHING + 1):
            row = min(max(near, 0), len(powers) - 1)
            for band in range(_BANDS):
                smooth[t, band] += powers[row, band] * np.float32(1 / (2 * _SMOOTHING + 1))
    return smooth


# floor[t * B + b] = max over the windows w that hold t of (min over u in w of smooth[u, b]).
# Windows lie inside the T frames, unless the newest frame `holds` or T is less than one window.
# Each pass doubles the width that a minimum or a maximum covers.
@kernel
def _opening(smooth: Floats, holds: bool) -> Floats:
    count = len(smooth) + _STEADY_FRAMES if holds else max(len(smooth), _STEADY_FRAMES)
    floor = np.empty(count * _BANDS, np.float32)
    for t in range(count):
        for band in range(_BANDS):
            floor[t * _BANDS + band] = smooth[min(t, len(smooth) - 1), band]
    reach = _BANDS
    while reach < _STEADY_FRAMES * _BANDS:
        for i in range(len(floor)):
            floor[i] = min(floor[i], floor[i + reach]) if i + reach < len(floor) else 0
        reach *= 2
    while reach > _BANDS:
        reach //= 2
        for i in range(len(floor) - 1, reach - 1, -1):
            floor[i] = max(floor[i], floor[i - reach])
    return floor


# rise[t] = the product of the greatest few of smooth[t, :] / floor[t, :]
# loud[t] = the sum of smooth[t, :] if rise[t] > least_rise, else 0, from frame `context` on
# syllable[t] = min(loud[t : t + N]); speech runs from the first that is loud enough to the last.
@kernel
def _find_speech(
    powers: Floats, context: int, holds: bool, least_rise: float
) -> tuple[int, int, int]:
    if len(powers) - context < _SYLLABLE_FRAMES:
        return 0, 0, 0
    smooth = _smoothed(powers)
    floor, ratios, loud = _opening(smooth, holds), np.empty(_BANDS), np.zeros(len(powers))
    for t in range(context, len(powers)):
        total, rise = 0.0, 1.0
        for band in range(_BANDS):
            total += smooth[t, band]
            ratio, place = smooth[t, band] / floor[t * _BANDS + band], band
            while place and ratios[place - 1] < ratio:
                ratios[place] = ratios[place - 1]
                place -= 1
            ratios[place] = ratio
        for place in range(_BANDS_THAT_COUNT):
            rise *= ratios[place]
        loud[t] = total if rise > least_rise else 0.0
    peak, first, end, loud_end = 0.0, len(powers), 0, 0
    for t in range(len(powers) - _SYLLABLE_FRAMES + 1):
        for ahead in range(1, _SYLLABLE_FRAMES):
            loud[t] = min(loud[t], loud[t + ahead])
        peak = max(peak, loud[t])
    for t in range(len(powers) - _SYLLABLE_FRAMES + 1):
        if loud[t] > max(peak / _RANGE, _FAINTEST):
            first, end = min(first, t), t + _SYLLABLE_FRAMES
            loud_end = end if loud[t] > peak / _NEAR_RANGE else loud_end
    return first, end, loud_end
