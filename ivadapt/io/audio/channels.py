"""Telling whether a recording's channels carry the same speech, and mixing those that do."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivadapt.arrays import Floats
from ivadapt.io.audio.recording import Samples

_FRAME_SECONDS = 0.032
_BAND_HZ = (150, 3800)
_MAX_DELAY_SECONDS = 0.5
# A long recording is judged by the blocks where each channel is loudest.
_BLOCK_SECONDS = 4.0
_BLOCKS_PER_CHANNEL = 6
_SILENT_DB = -55.0  # a channel's loudest frame, against the recording's
_SPEECH_RANGE_DB = 9.0  # hiss and hum stay closer than this to their quiet frames
# Coherence is near 1 for one source through any two lines. A room and noise lower it, but leave the
# loudness of each band moving together.
_SURE_COHERENCE = 0.7
_LEAST_COHERENCE = 0.2
_CHANCE_COHERENCE = 3.0  # over the number of frames: what unrelated sounds may reach
_SURE_LOUDNESS_CORRELATION = 0.75
_BANDS = 8
_TINY = 1e-12


class Mix(NamedTuple):
    """The samples of one speaker's `channels`, which count from 0."""

    samples: Samples
    channels: tuple[int, ...]


class _Match(NamedTuple):
    """A channel repeats another after `delay` samples, multiplied by `sign`."""

    delay: int = 0
    sign: int = 1


def group_channels(samples: Samples, rate: int) -> list[Mix]:
    """Mix the channels of [frames, channels] that carry the same speech, and keep others apart.

    Silent channels are left out. An inverted or delayed one is brought into line before it is
    added. There is always at least one mix.
    """
    power = _frame_power(samples, rate)
    if len(power) < 2 or not power.any():
        loudest = int(np.abs(samples).sum(axis=0).argmax())
        return [Mix(samples[:, loudest].copy(), (loudest,))]
    peaks = power.max(axis=0)
    audible = peaks > peaks.max() * 10 ** (_SILENT_DB / 10)
    floors, sustained = np.quantile(power, 0.1, axis=0), _sustained_peak(power)
    varying = audible & (sustained > floors * 10 ** (_SPEECH_RANGE_DB / 10))
    # A steady channel far below the speech is an idle line; a loud one may be speech in noise.
    idle = ~varying & (peaks < peaks[varying].max(initial=0) / 10)
    excerpt = _loud_blocks(samples, power, rate)
    groups: list[dict[int, _Match]] = []
    for channel in np.flatnonzero(audible & ~idle).tolist():
        for group in groups:
            first = next(iter(group))
            match, is_same = _compare(excerpt[:, first], excerpt[:, channel], rate)
            if is_same or not varying.any():
                group[channel] = match if is_same else _Match()
                break
        else:
            groups.append({channel: _Match()})
    spoken = [group for group in groups if varying[list(group)].any()] or groups
    return [Mix(_mixed(samples, group), tuple(group)) for group in spoken]


def _frame_power(samples: Samples, rate: int) -> Floats:
    """[frames, channels], without any constant offset."""
    size = int(_FRAME_SECONDS * rate)
    frames = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    parts = np.array_split(frames, 1 + frames.size // 2**22)
    return np.concatenate([part.var(axis=1, dtype=np.float64) for part in parts])


def _sustained_peak(power: Floats) -> Floats:
    """The greatest power that lasts three frames, which a click does not."""
    if len(power) < 3:
        return np.asarray(power.max(axis=0))
    return np.asarray(np.minimum.reduce([power[:-2], power[1:-1], power[2:]]).max(axis=0))


def _loud_blocks(samples: Samples, power: Floats, rate: int) -> Samples:
    """The whole of a short recording, or the loudest blocks of a long one, joined in order."""
    count = int(_BLOCK_SECONDS / _FRAME_SECONDS)
    if len(power) <= 2 * _BLOCKS_PER_CHANNEL * count:
        return samples
    energies = np.add.reduceat(power, np.arange(0, len(power), count))
    chosen = np.unique(np.argsort(-energies, axis=0)[:_BLOCKS_PER_CHANNEL])
    size = count * int(_FRAME_SECONDS * rate)
    return np.concatenate([samples[block * size : (block + 1) * size] for block in chosen])


def _compare(first: Samples, second: Samples, rate: int) -> tuple[_Match, bool]:
    """How `second` best lines up with `first`, and whether it then carries the same sound."""
    if np.array_equal(first, second):
        return _Match(), True
    match = _best_delay(first - first.mean(), second - second.mean(), rate)
    ours, theirs = _spectra(first, rate), _spectra(_shifted(second, match.delay), rate)
    powers = [(np.abs(spectra) ** 2).sum(axis=0) for spectra in (ours, theirs)]
    by_bin = np.abs((ours * theirs.conj()).sum(axis=0)) ** 2 / (powers[0] * powers[1] + _TINY)
    # Where both have energy, for a line may have lost a band.
    weights = (powers[0] * powers[1]) ** 0.25
    coherence = by_bin @ weights / (weights.sum() + _TINY)
    if not _LEAST_COHERENCE + _CHANCE_COHERENCE / len(ours) <= coherence < _SURE_COHERENCE:
        return match, bool(coherence >= _SURE_COHERENCE)
    return match, _loudness_correlation(ours, theirs) >= _SURE_LOUDNESS_CORRELATION


def _best_delay(first: Samples, second: Samples, rate: int) -> _Match:
    """The peak of the cross-correlation, partly whitened so that pitch periods do not mislead."""
    from scipy import fft

    reach = min(int(_MAX_DELAY_SECONDS * rate), len(first) // 2)
    size = fft.next_fast_len(len(first) + reach, real=True)
    cross = fft.rfft(second, size).astype(np.complex128) * fft.rfft(first, size).conj()
    delays = np.arange(-reach, reach + 1)
    correlation = fft.irfft(cross / (np.sqrt(np.abs(cross)) + _TINY), size)[delays]
    best = int(np.abs(correlation).argmax())
    return _Match(int(delays[best]), -1 if correlation[best] < 0 else 1)


def _spectra(samples: Samples, rate: int) -> NDArray[np.complex128]:
    """[frames, bins] over the band of speech, with frames that overlap by half."""
    size = int(_FRAME_SECONDS * rate)
    frames = np.lib.stride_tricks.sliding_window_view(samples - samples.mean(), size)[:: size // 2]
    low, high = (int(hertz * size / rate) for hertz in _BAND_HZ)
    return np.fft.rfft(frames * np.hanning(size))[:, low:high]


def _loudness_correlation(first: NDArray[np.complex128], second: NDArray[np.complex128]) -> float:
    """The correlation over time of each band's amplitude, averaged by the bands' strength."""
    edges = np.linspace(0, first.shape[1], _BANDS, endpoint=False).astype(int)
    bands = [np.sqrt(np.add.reduceat(np.abs(x) ** 2, edges, axis=1)) for x in (first, second)]
    ours, theirs = (band - band.mean(axis=0) for band in bands)
    scales = np.sqrt((ours**2).sum(axis=0) * (theirs**2).sum(axis=0)) + _TINY
    return float(np.average((ours * theirs).sum(axis=0) / scales, weights=np.sqrt(scales)))


def _shifted(samples: Samples, delay: int) -> Samples:
    """The samples `delay` earlier, padded with zeros to the same length."""
    kept = samples[delay:] if delay >= 0 else samples[:delay]
    return np.pad(kept, (max(-delay, 0), max(delay, 0)))


def _mixed(samples: Samples, group: dict[int, _Match]) -> Samples:
    """The mean of the channels, on the time axis of the earliest."""
    earliest = min(match.delay for match in group.values())
    total = np.zeros(len(samples), np.float32)
    for channel, match in group.items():
        total += match.sign * _shifted(samples[:, channel], match.delay - earliest)
    return total / np.float32(len(group))
