"""The random family: the pace, room, noise, microphone and line of one call."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import soxr
from scipy import signal

from ivadapt.arrays import Floats
from ivadapt.features.distortion import signals
from ivadapt.features.distortion.noises import Noise, draw_coloured, draw_noise
from ivadapt.features.distortion.options import DistortionOptions
from ivadapt.features.distortion.sounds import Sounds

_CODECS = ("ULAW", "ALAW", "GSM610", "NMS_ADPCM_16", "NMS_ADPCM_32")
_FULL_SCALE = 32767
_RECORDED_SHARE = 0.5
_LONGEST_PAUSE = 8  # times the mean


class Timing(NamedTuple):
    """Where the original lies in its copy, in seconds."""

    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Environment:
    """What the utterances of one speaker share. Noise samples and pauses are each one's own.

    A part that is None or 0 is absent. Levels are in decibels.
    """

    rate: int
    speed: float
    pause: float  # mean seconds of a pause before or after the speech
    background: Noise | None  # fills the pauses at the recording's own level
    response: Floats | None
    noise: Noise | None
    snr: float
    noisy_line: bool  # the noise comes after the microphone's filters
    sections: Floats | None
    gain: float
    overload: float  # how far below its peak the signal is clipped
    codec: str | None
    packet_loss: float

    @classmethod
    def draw(
        cls, sounds: Sounds, options: DistortionOptions, rng: np.random.Generator
    ) -> "Environment":
        rate = sounds.rate
        is_clean = bool(options.clean_share) and rng.random() < options.clean_share

        def chance(share: float) -> bool:
            return rng.random() < share and not is_clean

        return cls(
            rate,
            speed=round(1 + options.max_speed * rng.uniform(-1, 1), 2),
            pause=options.pause,
            background=draw_coloured(rate, rng) if rng.random() < 1 - options.muted_share else None,
            response=_draw_room(sounds, rng) if chance(options.room_share) else None,
            noise=draw_noise(sounds, rng) if chance(options.noise_share) else None,
            snr=rng.uniform(options.min_snr, options.max_snr),
            noisy_line=chance(0.4),
            sections=_draw_filters(rate, rng) if chance(options.filter_share) else None,
            gain=rng.uniform(-20, 6),
            overload=rng.uniform(2, 14) if chance(options.overload_share) else 0.0,
            codec=str(rng.choice(_CODECS)) if chance(options.codec_share) else None,
            packet_loss=rng.uniform(0.01, 0.08) if chance(options.loss_share) else 0.0,
        )

    def apply(self, samples: Floats, rng: np.random.Generator) -> tuple[Floats, Timing]:
        """Distort a recording, which must not be empty. The result fits 16 bits."""
        rate = self.rate
        if self.speed != 1:
            samples = soxr.resample(samples, rate * self.speed, rate)
        pauses = np.minimum(rng.exponential(size=2), _LONGEST_PAUSE) * (rng.random(2) < 0.5)
        before, after = (round(2 * self.pause * rate * pause) for pause in pauses)
        speech = slice(before, before + len(samples))
        heard = np.pad(samples, (before, after))
        if self.background and before + after:
            filling = signals.background_level(samples, rate) * self.background(len(heard), rng)
            filling[speech] *= rng.random()
            heard += filling
        if self.response is not None:
            heard = signal.fftconvolve(heard, self.response)[: len(heard)]
        heard = self._transmitted(self._recorded(heard, speech, rng), rng)
        return heard.astype(np.float32), Timing(speech.start / rate, speech.stop / rate)

    def _recorded(self, heard: Floats, speech: slice, rng: np.random.Generator) -> Floats:
        if not self.noisy_line:
            heard = self._with_noise(heard, speech, rng)
        if self.sections is not None:
            heard = signal.sosfilt(self.sections, heard)
        return self._with_noise(heard, speech, rng) if self.noisy_line else heard

    def _with_noise(self, heard: Floats, speech: slice, rng: np.random.Generator) -> Floats:
        if self.noise is None:
            return heard
        noise = self.noise(len(heard), rng)
        wanted = signals.level(heard[speech]) * signals.amplitude(-self.snr)
        return heard + noise * (wanted / (signals.level(noise) or 1))

    def _transmitted(self, heard: Floats, rng: np.random.Generator) -> Floats:
        peak = float(np.abs(heard).max(initial=1.0)) * signals.amplitude(-self.overload)
        heard = heard.clip(-peak, peak) * min(signals.amplitude(self.gain), _FULL_SCALE / peak)
        if self.codec:
            heard = signals.through_codec(heard, self.rate, self.codec)
        if self.packet_loss:
            packets = signals.blocks(heard, self.rate)
            lost = np.flatnonzero(rng.random(len(packets)) < self.packet_loss)
            # A receiver plays silence, or the last packet again.
            packets[lost] = packets[np.maximum(lost - 1, 0)] * rng.integers(2)
        return heard


def _draw_room(sounds: Sounds, rng: np.random.Generator) -> Floats:
    """An impulse response of energy 1: the direct sound, early reflections and a diffuse tail."""
    if sounds.responses and rng.random() < _RECORDED_SHARE:
        response = sounds.response(rng).astype(np.float64)
    else:
        rate, seconds = sounds.rate, rng.uniform(0.15, 0.9)
        tail = signals.decaying_noise(seconds, rate, rng)
        # Walls absorb high frequencies, so part of the tail is duller and lasts longer.
        dull = signal.lfilter([0.5], [1, -0.7], signals.decaying_noise(1.2 * seconds, rate, rng))
        response = rng.random() * dull + np.pad(tail, (0, len(dull) - len(tail)))
        early = rng.integers(rate // 500, rate // 20, size=6)
        response[early] += rng.normal(0, rng.uniform(0, 8), len(early))
        response *= signals.amplitude(rng.uniform(-12, 6)) / np.linalg.norm(response)
        response[0] = 1
    return np.asarray(response / np.linalg.norm(response), np.float32)


def _draw_filters(rate: int, rng: np.random.Generator) -> Floats:
    """Second-order sections: band limits, a tilt and two resonances."""
    top = 0.49 * rate
    low = min(rng.uniform(50, 500), top / 4)
    high = min(rng.uniform(2600, 4000) if rng.random() < 0.7 else rng.uniform(4000, 8000), top)
    band = signals.band_pass(low, high, rate, order=int(rng.integers(1, 7)))
    tilt = [1, rng.uniform(-0.7, 0.7), 0, 1, 0, 0]
    centres = np.exp(rng.uniform(np.log(low), np.log(high), 2))
    peaks = [signals.peaking(centre, rng.uniform(-8, 8), rate) for centre in centres]
    return np.vstack([band, tilt, *peaks])
