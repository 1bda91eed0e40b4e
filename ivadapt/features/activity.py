"""Finding speech in arriving samples, with no model.

Speech rises and falls within a second, and the noise of a line does not. So the floor of each
band is the morphological opening of its power, which follows steady noise exactly, even where
the noise starts or stops, and passes under syllables. Speech is what stands above that floor.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.features.tones import tones_in
from ivadapt.jit import kernel, vector_kernel

SPEECH_THRESHOLD = 6.0  # dB above the noise
FRAMES_A_SECOND = 100
_BAND_EDGES = (200, 450, 700, 1000, 1350, 1750, 2200, 2750, 3500)  # what a telephone passes
_BANDS = len(_BAND_EDGES) - 1
_BANDS_THAT_COUNT = 4
_SMOOTHING = 2  # frames on each side
_STEADY_FRAMES = 64  # a sound that holds its level this long is noise
_SYLLABLE_FRAMES = 9  # a smoothed click is shorter
_CONTEXT_FRAMES = _STEADY_FRAMES + _SMOOTHING
SPEECH_RANGE = 1e3  # anything 30 dB under the loudest syllable is breath, echo or background
_NEAR_RANGE = 10.0  # and anything within 10 dB of it is the same speaker
_FAINTEST = 1e2  # a power on the 16-bit scale: 70 dB under full scale
_DIGITAL_SILENCE = 0.5  # zeros, a constant, or the dither on them
_NO_GATES: Floats = np.zeros(0, np.float32)
_TONE_SECONDS, _TONE_BINS = 0.04, 8  # two tones fill this many bins of such a window
_TONE_RESIDUE = 10**-2.2  # of the power, outside those bins; in a spoken word, 7 times as much


class Speech(NamedTuple):
    """Its first sample, and the one after its last. All after `loud_end` may be another voice.

    `peak` is the power of its loudest syllable.
    """

    start: int
    end: int
    loud_end: int
    peak: float


class BandPowers:
    """Turns arriving samples into the powers of the telephone's bands, every `hop` samples."""

    def __init__(self, rate: int) -> None:
        self.hop = round(rate / FRAMES_A_SECOND)
        self._waves, self._bands = _analysis(self.hop, rate)
        self._unframed: Floats = np.zeros(0, np.float32)

    def accept(self, samples: Floats) -> Floats:
        """[frames, bands] for the frames that these samples complete."""
        samples = np.concatenate([self._unframed, samples], dtype=np.float32)
        powers = np.zeros((max(len(samples) // self.hop - 1, 0), _BANDS), np.float32)
        _add_powers(samples, self._waves, self._bands, powers)
        self._unframed = samples[len(powers) * self.hop :]
        return powers


class SpeechDetector:
    """Positions are samples from the start of the stream. `threshold` is in dB above the noise.

    It holds the frames from `first_frame` on.
    """

    def __init__(self, rate: int, threshold: float = SPEECH_THRESHOLD) -> None:
        self._analyser = BandPowers(rate)
        self.threshold, self.hop, self.first_frame = threshold, self._analyser.hop, 0
        self._powers: Floats = np.zeros((0, _BANDS), np.float32)
        self._context = 0  # frames of `_powers` that serve only to show the floor

    def accept(self, samples: Floats) -> None:
        self._powers = np.concatenate([self._powers, self._analyser.accept(samples)])

    def forget(self, position: int) -> None:
        """Report no speech before `position` from now on."""
        context = position // self.hop - self.first_frame
        context = min(max(context, self._context), len(self._powers))
        surplus = max(context - _CONTEXT_FRAMES, 0)
        self._powers = self._powers[surplus:]
        self.first_frame += surplus
        self._context = context - surplus

    def totals(self) -> Floats:
        """Each frame's power over all bands."""
        return np.asarray(self._powers.sum(axis=1))

    def speech(
        self, certain: bool, gates: Floats = _NO_GATES, before: int | None = None
    ) -> Speech | None:
        """From the first syllable to the last. If `certain`, a sound counts once it has fallen.

        No frame counts whose power is under its one of `gates`, or that is not wholly `before`.
        """
        stop = None if before is None else max(before // self.hop - self.first_frame - 1, 0)
        least_rise = 10 ** (self.threshold / 10 * _BANDS_THAT_COUNT)
        *frames, peak = _find_speech(self._powers[:stop], gates, self._context, certain, least_rise)
        start, end, loud_end = map(self._position, frames)
        return Speech(start, end, loud_end, peak) if start < end else None

    def audible(self, start: int, end: int) -> tuple[int, int]:
        """Those positions, moved in past any digital silence, which no recording has."""
        first = max(start // self.hop - self.first_frame, 0)
        powers = self._powers[first : end // self.hop - self.first_frame]
        heard = first + np.flatnonzero(powers.sum(axis=1) > _DIGITAL_SILENCE)
        if len(heard) and heard[0] > first:
            start = self._position(int(heard[0]) + 1)
        if len(heard) and heard[-1] < first + len(powers) - 1:
            end = self._position(int(heard[-1]) + 1)
        return start, end

    def quietest(self, after: int) -> int:
        """The best place to cut speech that has no pause."""
        first = max(after // self.hop - self.first_frame, self._context)
        return self._position(first + int(_smoothed(self._powers)[first:].sum(axis=1).argmin()))

    def _position(self, frame: int) -> int:
        return (self.first_frame + frame) * self.hop


def holds_speech(samples: Floats, rate: int) -> bool:
    """Whether a whole recording, on the 16-bit scale, has a syllable that is not a tone."""
    detector = SpeechDetector(rate)
    detector.accept(samples)
    if not (speech := detector.speech(certain=False)):
        return False
    first_syllable = samples[speech.start : speech.start + rate // 4]
    if not (tones := tones_in(first_syllable, rate) and tones_in(samples, rate)):
        return not (is_tone(first_syllable, rate) and is_tone(samples, rate))
    gates = np.zeros(len(samples) // detector.hop, np.float32)
    for tone in tones:
        gates[max(tone.start // detector.hop, 0) : tone.end // detector.hop] = np.inf
    return detector.speech(False, gates) is not None


def speech_outside(samples: Floats, rate: int, spans: Iterable[tuple[float, float]]) -> float:
    """The power of the loudest syllable outside these seconds, as a share of the loudest of all."""
    detector = SpeechDetector(rate)
    detector.accept(samples)
    gates = np.zeros(len(samples) // detector.hop, np.float32)
    for start, end in spans:
        gates[round(start * FRAMES_A_SECOND) : round(end * FRAMES_A_SECOND)] = np.inf
    outside, whole = detector.speech(False, gates), detector.speech(False)
    return outside.peak / whole.peak if outside and whole else 0.0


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
def _analysis(hop: int, rate: int) -> tuple[Floats, Ints]:
    """The windowed cosines and sines [n, 2, hop] that lie in a band, and their bands [n].

    A frame is two hops long. Its window is symmetric, so they run only from its middle outwards.
    """
    window = np.hanning(2 * hop + 1)
    frequencies = np.fft.rfftfreq(2 * hop, 1 / rate)
    frequencies = frequencies[(frequencies >= _BAND_EDGES[0]) & (frequencies < _BAND_EDGES[-1])]
    angles = 2 * np.pi / rate * np.outer(frequencies, np.arange(hop))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1) * window[hop:-1]
    waves[:, :, 0] /= 2  # the middle sample is its own mirror image
    waves /= np.sqrt(hop * np.sum(window**2))
    return waves.astype(np.float32), np.digitize(frequencies, _BAND_EDGES) - 1


# powers[t, bands[k]] += (cosine k . the even part of frame t)^2 + (sine k . its odd part)^2
@vector_kernel
def _add_powers(samples: Floats, waves: Floats, bands: Ints, powers: Floats) -> None:
    hop = waves.shape[2]
    even, odd = np.empty(hop, np.float32), np.empty(hop, np.float32)
    for t in range(len(powers)):
        middle = (t + 1) * hop
        for i in range(hop):
            even[i] = samples[middle + i] + samples[middle - i]
            odd[i] = samples[middle + i] - samples[middle - i]
        for k in range(len(bands)):
            cosine = sine = np.float32(0)
            for i in range(hop):
                cosine += even[i] * waves[k, 0, i]
                sine += odd[i] * waves[k, 1, i]
            powers[t, bands[k]] += cosine * cosine + sine * sine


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
# loud[t] = the sum of smooth[t, :] if it tops gates[t] and rise[t] > least_rise, after `context`
# syllable[t] = min(loud[t : t + N]); speech runs from the first that is loud enough to the last.
@kernel
def _find_speech(
    powers: Floats, gates: Floats, context: int, holds: bool, least_rise: float
) -> tuple[int, int, int, float]:
    if len(powers) - context < _SYLLABLE_FRAMES:
        return 0, 0, 0, 0.0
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
        loud[t] = total if rise > least_rise and (t >= len(gates) or total > gates[t]) else 0.0
    peak, first, end, loud_end = 0.0, len(powers), 0, 0
    for t in range(len(powers) - _SYLLABLE_FRAMES + 1):
        for ahead in range(1, _SYLLABLE_FRAMES):
            loud[t] = min(loud[t], loud[t + ahead])
        peak = max(peak, loud[t])
    for t in range(len(powers) - _SYLLABLE_FRAMES + 1):
        if loud[t] > max(peak / SPEECH_RANGE, _FAINTEST):
            first, end = min(first, t), t + _SYLLABLE_FRAMES
            loud_end = end if loud[t] > peak / _NEAR_RANGE else loud_end
    return first, end, loud_end, peak
