"""Telling the echo of a prompt from a caller who speaks over it.

An echo is fainter than the prompt, and rises and falls with it. So each frame gets a *gate*: the
power under which its sound is no speech. Frames and powers are those of the speech detector.
"""

import math
from collections import deque
from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ivadapt.arrays import Floats
from ivadapt.features.activity import FRAMES_A_SECOND, BandPowers

_EARLIEST, _LATEST = -10, 70  # the delay in frames; two tracks may also be a little out of step
_SPREAD = 4  # frames by which an echo may be blurred, to either side
_FITTED_FRAMES = 300
_LEAST_LOUD_FRAMES = 5
_AUDIBLE = 1e3  # a prompt's power on the 16-bit scale: 60 dB under full scale
_LOUDEST_ECHO = 0.25  # a line returns at most this share of the power
_HEADROOM = 5.0
# With no copy of the prompt, only the level tells. One caller's words stay within about 10 dB.
_SHARE_OF_CALLER = 10**-1.8
_USUAL_GATE = 1e5  # 40 dB under full scale, which is 20 dB under a usual telephone voice's peaks
_FIRST_SOUND_FRAMES, _PROMPT_PAUSE_FRAMES = 70, 100


class Echo:
    """What a stream knows of the prompts that its caller hears."""

    def __init__(self, rate: int) -> None:
        self._analyser, self._rate = BandPowers(rate), rate
        self._played: Floats = np.zeros(0, np.float32)
        self._played_from = self._played_until = 0  # its first frame, and the one after its sound
        self._start, self._end = 0, 0.0
        self._is_guessed = False
        self._caller_peaks: deque[float] = deque(maxlen=5)

    @property
    def prompt_end(self) -> float:
        """The frame up to which a prompt is known to play."""
        return max(self._played_until, 0 if self._is_guessed else self._end)

    def expect(self, now: int, seconds: float | None) -> None:
        """A prompt plays from the frame `now`. With None, one may do, for as long as it echoes."""
        self._start, self._is_guessed = now, seconds is None
        self._end = now + (_FIRST_SOUND_FRAMES if seconds is None else seconds * FRAMES_A_SECOND)

    def stop(self, now: int) -> None:
        self._end, self._is_guessed = min(self._end, now), False
        self._played = self._played[: max(now - self._played_from, 0)]
        self._played_until = min(self._played_until, now)

    def is_guessing(self, now: int) -> bool:
        return self._is_guessed and now <= self._end and bool(self._caller_peaks)

    def note_sound(self, end: int) -> None:
        """A guessed prompt goes on until the line has been quiet for a while."""
        self._end = max(self._end, end + _PROMPT_PAUSE_FRAMES)

    def note_caller(self, peak: float) -> None:
        """The power of the loudest syllable of an accepted answer."""
        self._caller_peaks.append(peak)

    def play(self, now: int, samples: Floats) -> None:
        """More of the prompt. It follows what came before, or starts `now` if that has run out."""
        powers = self._analyser.accept(samples).sum(axis=1)
        end = self._played_from + len(self._played)
        start = now if now + _EARLIEST > end or not len(self._played) else end
        first = max(self._played_from, now - _FITTED_FRAMES - 2 * _LATEST)
        self._played = np.concatenate([self._between(first, start), powers])
        self._played_from = min(first, start)
        if len(loud := np.flatnonzero(powers > _AUDIBLE)):
            self._played_until = start + int(loud[-1]) + 1

    def is_possible(self, first: int) -> bool:
        """Whether any frame from `first` on may hold an echo."""
        end = max(self._played_until, self._end if self._end > self._start else 0)
        return bool(end) and first < end + _LATEST

    def gates(self, first: int, heard: Floats) -> Floats:
        """The gates [T] of the frames from `first` on, whose powers are `heard` [T]."""
        if self._played_until and first < self._played_until + _LATEST:
            return self._fitted_gates(first, heard)
        frames = first + np.arange(len(heard))
        gate = 0.0 if self._is_guessed else _USUAL_GATE
        if self._caller_peaks:
            gate = _SHARE_OF_CALLER * median(self._caller_peaks)
        end = self._end + (0 if self._is_guessed else _LATEST // 2)
        return np.where((self._start <= frames) & (frames < end), gate, 0).astype(np.float32)

    def _fitted_gates(self, first: int, heard: Floats) -> Floats:
        """The caller only adds power, so the low ratios of heard to played are the echo's.

        They are highest at the true delay, since at any other the prompt's pauses fall amiss.
        """
        stop = first + len(heard)
        played = self._between(first - _LATEST - _SPREAD, stop - _EARLIEST + _SPREAD)
        delayed = sliding_window_view(played[_SPREAD:-_SPREAD], len(heard))[:, -_FITTED_FRAMES:]
        is_loud = delayed > max(delayed.max() / 100, _AUDIBLE)
        ratios = np.sort(np.where(is_loud, heard[-_FITTED_FRAMES:] / (delayed + 1), math.inf))
        counts = is_loud.sum(axis=1)
        gains = np.where(counts >= _LEAST_LOUD_FRAMES, ratios[range(len(ratios)), counts // 4], 0)
        # At a delay that leaves few loud frames, they may all fall on the caller's own word.
        gains = np.minimum(gains, _LOUDEST_ECHO)
        best = int((gains * counts).argmax())
        nearby = sliding_window_view(played, 2 * _SPREAD + 1).max(axis=1)
        return np.asarray(_HEADROOM * gains[best] * nearby[best : best + len(heard)], np.float32)

    def _between(self, first: int, stop: int) -> Floats:
        """The prompt's powers in those frames, with 0 where none played."""
        places = np.arange(first, stop) - self._played_from
        return np.pad(self._played, 1).take(places + 1, mode="clip")
