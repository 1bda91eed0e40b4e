"""From what a user names with --encoder to an ONNX file, and the options that describe it."""

import logging
import math
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError, Message

from ivadapt.errors import IvadaptError
from ivadapt.features.encoder.architectures import build_onnx, depth_of
from ivadapt.features.encoder.extractor import FRAME_SLACK
from ivadapt.features.encoder.network import Network
from ivadapt.features.encoder.options import ENCODER_FILE, RATE, EncoderOptions, EncoderSource
from ivadapt.features.encoder.published import find_model
from ivadapt.features.encoder.stored import checksum, read_encoder, write_encoder
from ivadapt.features.front_end import SETTINGS_FILE, FrontEnd
from ivadapt.features.options import FeatureOptions

log = logging.getLogger(__name__)

# They differ by a multiple of every usual hop.
_PROBE_SAMPLES = (7680, 23040)


def prepare_encoder(source: EncoderSource, rates: FeatureOptions, folder: Path) -> EncoderOptions:
    """Write the encoder into `folder`. Of `rates`, only what all front ends share is taken."""
    content, options = _find(source)
    hop, width = _probe(Network(content, str(source.encoder)))
    write_encoder(content, folder)
    shared = {field.name: getattr(rates, field.name) for field in fields(FeatureOptions)}
    shared["sample_frequency"] = rates.sample_frequency or options.sample_frequency
    options = replace(options, sha256=checksum(content), width=width, hop=hop)
    return replace(options, folder=str(folder.absolute()), **shared)


def _find(source: EncoderSource) -> tuple[bytes, EncoderOptions]:
    name = str(source.encoder)
    path = Path(name)
    if path.is_file() or path.suffix.lower() == ".onnx":
        content, options = _read_onnx(path), EncoderOptions(encoder=path.name)
    elif (path / SETTINGS_FILE).is_file():
        content, options = _of_front_end(path)
    else:
        return _build(source)
    if source.layers or source.encoder_int8:
        raise IvadaptError(
            f"{name}: is built already, and is used as it is; "
            "leave out --encoder-layers and --encoder-int8"
        )
    return content, options


def default_layers(depth: int) -> list[int]:
    """The upper middle: lower layers still tell of the voice, and the last serve the old task."""
    return sorted({math.ceil(depth * sixths / 6) for sixths in (3, 4, 5)})


def _build(source: EncoderSource) -> tuple[bytes, EncoderOptions]:
    model = find_model(str(source.encoder))
    depth = depth_of(model)
    layers = source.layers or default_layers(depth)
    if not 1 <= layers[0] <= layers[-1] <= depth:
        raise IvadaptError(f"{model.name}: has layers 1 to {depth}; change --encoder-layers")
    listed = ",".join(map(str, layers))
    log.info("building layers %s of the %d of %s", listed, depth, model.name)
    name = model.name if model.revision else model.folder.resolve().name
    options = EncoderOptions(encoder=name, revision=model.revision, layers=listed)
    return build_onnx(model, layers, source.encoder_int8), options


def _of_front_end(folder: Path) -> tuple[bytes, EncoderOptions]:
    options = FrontEnd.read(folder).features
    if not isinstance(options, EncoderOptions):
        raise IvadaptError(f"{folder}: has {options.type} features, and no {ENCODER_FILE} to use")
    return read_encoder(options), options


def _read_onnx(path: Path) -> bytes:
    try:
        content = path.read_bytes() if path.stat().st_size < 2**31 else b""
        model = onnx.load_model_from_string(content)
    except OSError as error:
        raise IvadaptError(f"{path}: {error.strerror}; check --encoder") from None
    except DecodeError:
        model = onnx.ModelProto()
    if not model.graph.node:
        raise IvadaptError(
            f"{path}: is not a whole ONNX file; for safetensors, give --encoder their folder"
        )
    if any(tensor.data_location == tensor.EXTERNAL for tensor in _tensors(model)):
        raise IvadaptError(
            f"{path}: keeps weights in other files, which a model directory would lose; save it "
            "as one file, with onnx.save(onnx.load(OLD), NEW)"
        )
    return content


def _tensors(message: Message) -> Iterator[Any]:
    """Every tensor, however deep in subgraphs and attributes."""
    if isinstance(message, onnx.TensorProto):
        yield message
        return
    for field, value in message.ListFields():
        if field.message_type:
            for part in [value] if isinstance(value, Message) else value:
                yield from _tensors(part)


def _probe(network: Network) -> tuple[int, int]:
    """Run the network, to see that it works and to learn the hop and the width of its frames."""
    rng = np.random.default_rng(0)
    short, long = (network.encode(rng.uniform(-0.1, 0.1, n).astype("f4")) for n in _PROBE_SAMPLES)
    gained = len(long) - len(short)
    hop, remainder = divmod(_PROBE_SAMPLES[1] - _PROBE_SAMPLES[0], max(gained, 1))
    regular = not remainder and abs(len(long) - _PROBE_SAMPLES[1] // max(hop, 1)) <= FRAME_SLACK
    if not (regular and RATE // 200 <= hop <= RATE // 10 and short.shape[1] == long.shape[1] > 0):
        raise IvadaptError(
            f"{network.name}: gives {list(short.shape)} for {_PROBE_SAMPLES[0]} samples and "
            f"{list(long.shape)} for {_PROBE_SAMPLES[1]}; it must give [1, frames, values], with a "
            "frame every 5 to 100 ms"
        )
    return hop, long.shape[1]
