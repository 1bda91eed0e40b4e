"""The one interface behind which every front end stands."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ivadapt.arrays import Floats


class Extractor(ABC):
    """Raw features of audio at `rate` Hz. It keeps no state between calls: threads may share it.

    Its options state the frames' size and rate.
    """

    def __init__(self, options: Any, rate: int) -> None:
        self.options = options
        self.rate = rate

    @abstractmethod
    def compute(self, samples: Floats, warp: float = 1.0) -> Floats:
        """Turn mono samples on the 16-bit scale into float32[frames, dim], in bounded memory.

        Kaldi's `warp` of the frequency axis is below 1 for high voices. It moves no frame.
        """


@dataclass(frozen=True)
class Spectrum:
    """`power` is float32[frames, fft_size // 2 + 1]; `log_energy` is float32[frames]."""

    power: Floats
    log_energy: Floats


class WarpingExtractor(Extractor):
    """A front end that can try many warps at little cost, as VTLN must."""

    @abstractmethod
    def spectrum(self, samples: Floats) -> Spectrum:
        """The part of the work that all warps share. It takes about 100 kB a second at 16 kHz."""

    @abstractmethod
    def from_spectrum(self, spectrum: Spectrum, warp: float = 1.0) -> Floats:
        """The rest of the work, giving float32[frames, dim]."""
