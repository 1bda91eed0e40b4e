"""Decoded samples, and the bounds that every decoder keeps while it makes them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ivadapt.errors import UtteranceError
from ivadapt.io import limits

FULL_SCALE = 32768.0
BROKEN_SAMPLES = "the audio holds NaN, infinite or huge samples; export it again"
# A limit on length bounds memory too, though a tiny file may hold many channels at a high rate.
_BYTES_A_SECOND = 4 * 2 * 48_000
_LEAST_BYTES = 1 << 28

Samples = NDArray[np.float32]


class TooLongError(UtteranceError):
    """The audio lasts longer than its reader allows."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Frames `first` onwards of a recording that has `length` frames in all."""

    samples: Samples  # [frames, channels], on the 16-bit scale
    rate: int
    first: int
    length: int
    remarks: tuple[str, ...] = ()
    coding: str = ""


@dataclass
class Allowance:
    """How much audio one file may hold, counted over all of its streams as they are decoded."""

    seconds: float
    used_seconds: float = 0.0
    used_bytes: int = 0

    def spend(self, frames: int, rate: int, channels: int) -> None:
        self.used_seconds += frames / rate
        self.used_bytes += 4 * frames * channels
        if self.used_seconds > self.seconds + 1e-6:
            limit = f"{self.seconds / 3600:.3g} hours"
            if self.seconds < 7200:
                limit = f"{self.seconds:g} s"
            raise TooLongError(f"is longer than the limit of {limit}; split it")
        room = min(limits.MAX_AUDIO_BYTES, max(self.seconds * _BYTES_A_SECOND, _LEAST_BYTES))
        if self.used_bytes > room:
            raise TooLongError(
                f"is longer than the limit of {room / 2**30:.2g} GiB of samples; split it"
            )


def sample_index(seconds: float, rate: int) -> int:
    return int(seconds * rate + 0.5)


def check_format(rate: int, channels: int) -> None:
    if not limits.MIN_SAMPLE_RATE <= rate <= limits.MAX_SAMPLE_RATE:
        raise UtteranceError(
            f"claims a sample rate of {rate} Hz, outside {limits.MIN_SAMPLE_RATE} to "
            f"{limits.MAX_SAMPLE_RATE}; mend its header"
        )
    if channels > limits.MAX_CHANNELS:
        raise UtteranceError(f"has {channels} channels, past the limit of {limits.MAX_CHANNELS}")


def from_blocks(
    blocks: Sequence[Samples], rate: int, coding: str, remarks: Iterable[str] = ()
) -> Recording:
    """A whole recording from [frames, channels] blocks on the scale of 1, which it takes over."""
    samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    if not np.isfinite([samples.max(initial=0), samples.min(initial=0)]).all():
        raise UtteranceError("holds NaN or infinite samples; export it again")
    with np.errstate(over="ignore"):
        samples *= FULL_SCALE
    return Recording(samples, rate, 0, len(samples), tuple(remarks), coding)


def join(parts: Sequence[Recording]) -> Recording:
    """One recording after another, at the lowest of their rates, so that none is inflated."""
    if len(parts) == 1:
        return parts[0]
    import soxr

    rate = min(part.rate for part in parts)
    channels = np.arange(max(part.samples.shape[1] for part in parts))
    blocks = [part.samples.take(channels, axis=1, mode="wrap") for part in parts]
    samples = np.concatenate(
        [
            block if part.rate == rate else soxr.resample(block, part.rate, rate)
            for part, block in zip(parts, blocks, strict=True)
        ]
    )
    remarks = [remark for part in parts for remark in part.remarks]
    remarks.append(f"its {len(parts)} streams were read one after another")
    return Recording(samples, rate, 0, len(samples), tuple(dict.fromkeys(remarks)), parts[0].coding)
