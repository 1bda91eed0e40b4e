"""An encoder's ONNX file, opened: samples in, frames out."""

import numpy as np
import onnxruntime

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.encoder.log_mel import log_mel

_CONTRACT = (
    "it must take one float32 input of any length, [1, samples] or Whisper's log-mel "
    "[1, bins, frames], and give [1, frames, values] as its first output"
)


class Network:
    """It computes on the calling thread, and threads may share it."""

    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = settings.inter_op_num_threads = 1
        settings.enable_mem_pattern = False  # it would keep a plan for every length of audio
        settings.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(
                content, settings, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # the runtime's errors have no base class of their own
            raise IvadaptError(
                f"{name}: ONNX Runtime cannot load it ({_reason(error)}); "
                "fetch or export the model again"
            ) from None
        inputs = self._session.get_inputs()
        shape = inputs[0].shape if len(inputs) == 1 else []
        if len(shape) != 2 and not (len(shape) == 3 and isinstance(shape[1], int)):
            found = ", ".join(f"{each.name} {each.shape}" for each in inputs)
            raise IvadaptError(f"{name}: takes {found or 'nothing'}, but {_CONTRACT}")
        self._input, self._output = inputs[0].name, self._session.get_outputs()[0].name
        self._mel_bins = shape[1] if len(shape) == 3 else None

    def encode(self, samples: Floats) -> Floats:
        """Give float32[frames, values] for float32 samples at 16 kHz, between -1 and 1."""
        given = log_mel(samples, self._mel_bins) if self._mel_bins else samples
        try:
            (output,) = self._session.run([self._output], {self._input: given[None]})
        except Exception as error:
            raise IvadaptError(f"{self.name}: fails ({_reason(error)}); {_CONTRACT}") from None
        if np.ndim(output) != 3 or len(output) != 1:
            raise IvadaptError(f"{self.name}: gives {list(np.shape(output))}, but {_CONTRACT}")
        return np.asarray(output[0], np.float32)


def _reason(error: Exception) -> str:
    return " ".join(str(error).rpartition(" : ")[2].split())[:200]
