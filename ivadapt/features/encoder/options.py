"""Settings of the encoder front end."""

import re
from dataclasses import dataclass
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.features.options import FeatureOptions
from ivadapt.options import option

RATE = 16000
ENCODER_FILE = "encoder.onnx"


@dataclass(frozen=True)
class EncoderSource:
    """Which encoder to use, as a user names it."""

    encoder: str | None = option(
        None,
        "Use a pretrained encoder in place of cepstra: a Whisper, wav2vec2, HuBERT, MMS or WavLM "
        "model, by its hub name (OWNER/MODEL[@REVISION]) or its folder, or an ONNX file.",
    )
    encoder_layers: str | None = option(
        None, "Its layers to join, counted from 1, such as 3,4; unset, they follow its depth."
    )
    encoder_int8: bool = option(False, "Round its weights to 8 bits, for a third of the size.")

    def __post_init__(self) -> None:
        if self.encoder is None and (self.encoder_layers or self.encoder_int8):
            raise IvadaptError("--encoder-layers and --encoder-int8 need --encoder")
        if self.encoder == "":
            raise IvadaptError("--encoder is empty; give a hub name, a folder or an ONNX file")
        if self.encoder_layers is not None and not re.fullmatch(
            r"\s*[0-9]{1,3}(\s*,\s*[0-9]{1,3})*\s*", self.encoder_layers
        ):
            raise IvadaptError(
                f"encoder-layers={self.encoder_layers} is not a list of numbers, such as 3,4"
            )

    @property
    def layers(self) -> list[int]:
        return (
            sorted({int(n) for n in self.encoder_layers.split(",")}) if self.encoder_layers else []
        )


@dataclass(frozen=True)
class EncoderOptions(FeatureOptions):
    """An encoder that is ready to run. All but `folder` is recorded in frontend.yaml."""

    type = "encoder"

    encoder: str = option("", "The name that it was given by.")
    revision: str | None = option(None, "The hub's commit.")
    layers: str | None = option(None, "The layers that are joined.")
    sha256: str = option("", f"The checksum of {ENCODER_FILE}.")
    width: int = option(1, "Values in each of its frames.", minimum=1)
    hop: int = option(320, "Samples at 16 kHz from one frame to the next.", minimum=1, maximum=RATE)
    window_seconds: float = option(
        20.0, "The most audio that it gets at once.", above=0, maximum=30
    )
    margin_seconds: float = option(2.0, "Context on each inner side of a window.", minimum=0)
    folder: str = option("", f"Where {ENCODER_FILE} is.")

    def __post_init__(self) -> None:
        if self.window_frames <= 2 * self.margin_frames:
            raise IvadaptError("window-seconds must exceed twice margin-seconds")

    @property
    def dim(self) -> int:
        """The log energy comes first, as in cepstra."""
        return 1 + self.width

    @property
    def frame_seconds(self) -> float:
        return self.hop / RATE

    @property
    def window_frames(self) -> int:
        return int(self.window_seconds * RATE) // self.hop

    @property
    def margin_frames(self) -> int:
        return int(self.margin_seconds * RATE) // self.hop

    @property
    def path(self) -> Path:
        return Path(self.folder, ENCODER_FILE)
