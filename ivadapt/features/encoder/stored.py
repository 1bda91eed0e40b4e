"""The copy of an encoder that a front end keeps beside its settings."""

import hashlib
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.features.encoder.options import ENCODER_FILE, EncoderOptions
from ivadapt.io.files.outputs import open_output


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_encoder(options: EncoderOptions) -> bytes:
    """The ONNX file, if it is the very one that `options` were recorded with."""
    remedy = "copy the whole folder again from where it was made"
    try:
        content = options.path.read_bytes()
    except OSError as error:
        raise IvadaptError(f"{options.path}: {error.strerror}; {remedy}") from None
    if checksum(content) != options.sha256:
        raise IvadaptError(
            f"{options.path}: is not the {options.encoder} whose checksum frontend.yaml records, "
            f"and other weights would give wrong words; {remedy}"
        )
    return content


def write_encoder(content: bytes, folder: Path) -> None:
    with open_output(folder / ENCODER_FILE) as stream:
        stream.write(content)
