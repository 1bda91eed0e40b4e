"""The networks that can be built: Whisper's encoder, and wav2vec2 with HuBERT, MMS and WavLM."""

import math
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ivadapt.errors import IvadaptError
from ivadapt.features.encoder.graph import Graph
from ivadapt.features.encoder.published import PublishedModel

_INPUT = "input"


class _Architecture(NamedTuple):
    """`layers` adds one layer to the graph at each step; the strings are keys of config.json."""

    layers: Callable[[Graph, int], Iterator[str]]
    depth: str
    width: str
    activations: tuple[str, ...]
    mel_bins: str | None = None


def depth_of(model: PublishedModel) -> int:
    """How many transformer layers the model has."""
    return int(model.setting(_architecture(model).depth, int))


def build_onnx(model: PublishedModel, layers: list[int], int8: bool) -> bytes:
    """The network up to the last of `layers`, which count from 1, with their outputs joined."""
    architecture, graph = _architecture(model), Graph(model, int8)
    width = model.setting(architecture.width, int)
    outputs = list(islice(architecture.layers(graph, width), max(layers)))
    shape: list[int | str] = [1, "samples"]
    if architecture.mel_bins:
        shape = [1, model.setting(architecture.mel_bins, int), "mel_frames"]
    return graph.finish(_INPUT, shape, [outputs[layer - 1] for layer in layers], width)


def _architecture(model: PublishedModel) -> _Architecture:
    kind = model.setting("model_type", str)
    remedy = (
        "choose another model, or export this one to ONNX, with any filter bank that it needs, so "
        "that it takes [1, samples] at 16 kHz and gives [1, frames, values]; then give that file "
        "to --encoder"
    )
    if kind not in _ARCHITECTURES:
        raise IvadaptError(
            f"{model.name}: is a {kind} model, not one of {', '.join(_ARCHITECTURES)}; {remedy}"
        )
    usual = dict.fromkeys(_ARCHITECTURES[kind].activations, "gelu") | {
        "sampling_rate": 16000,
        "conv_pos_batch_norm": False,
    }
    for key, value in usual.items():
        if model.config.get(key, value) != value:
            raise IvadaptError(f"{model.name}: {key}={model.config[key]} is not built; {remedy}")
    return _ARCHITECTURES[kind]


def _whisper(graph: Graph, width: int) -> Iterator[str]:
    x = graph.gelu(graph.convolve(_INPUT, "encoder.conv1", pads=[1, 1]))
    x = graph.gelu(graph.convolve(x, "encoder.conv2", pads=[1, 1], strides=[2]))
    # Only as many positions as there are frames, where Whisper itself pads the audio to 30 s.
    positions = graph.model.tensor("encoder.embed_positions.weight")
    positions_used = graph.add("Slice", positions, [0], graph.add("Shape", x, start=2), [0])
    x = graph.add("Add", graph.swap_axes(x), positions_used)
    heads = graph.model.setting("encoder_attention_heads", int)
    for number in count():
        name = f"encoder.layers.{number}"
        normal = graph.layer_norm(x, f"{name}.self_attn_layer_norm")
        x = graph.add("Add", x, graph.attend(normal, f"{name}.self_attn", width, heads))
        inner = graph.linear(graph.layer_norm(x, f"{name}.final_layer_norm"), f"{name}.fc1")
        x = graph.add("Add", x, graph.linear(graph.gelu(inner), f"{name}.fc2"))
        yield x


def _wav2vec2(graph: Graph, width: int) -> Iterator[str]:
    x = graph.swap_axes(_convolved_waveform(graph))
    if graph.model.setting("feat_proj_layer_norm", bool, True):
        x = graph.layer_norm(x, "feature_projection.layer_norm")
    x = graph.linear(x, "feature_projection.projection")
    x = graph.add("Add", x, _convolved_positions(graph, x))
    heads = graph.model.setting("num_attention_heads", int)
    norm_first = graph.model.setting("do_stable_layer_norm", bool, False)

    def before(x: str, name: str) -> str:
        return graph.layer_norm(x, name) if norm_first else x

    def after(x: str, name: str) -> str:
        return x if norm_first else graph.layer_norm(x, name)

    x = after(x, "encoder.layer_norm")
    distances = _distance_scores(graph, x) if graph.model.config["model_type"] == "wavlm" else None
    for number in count():
        name = f"encoder.layers.{number}"
        first, second = f"{name}.layer_norm", f"{name}.final_layer_norm"
        normal = before(x, first)
        bias = distances and _gated(graph, distances, normal, f"{name}.attention", heads)
        attended = graph.attend(normal, f"{name}.attention", width, heads, bias)
        x = after(graph.add("Add", x, attended), first)
        inner = graph.linear(before(x, second), f"{name}.feed_forward.intermediate_dense")
        outer = graph.linear(graph.gelu(inner), f"{name}.feed_forward.output_dense")
        x = after(graph.add("Add", x, outer), second)
        if norm_first and graph.model.config.get("adapter_attn_dim"):
            x = graph.add("Add", x, _language_adapter(graph, x, f"{name}.adapter_layer"))
        yield x


def _language_adapter(graph: Graph, x: str, name: str) -> str:
    """MMS's small network after each layer, with the weights that the checkpoint has loaded."""
    inner = graph.linear(graph.layer_norm(x, f"{name}.norm", 1e-5), f"{name}.linear_1")
    return graph.linear(graph.add("Relu", inner), f"{name}.linear_2")


def _distance_scores(graph: Graph, x: str) -> str:
    """WavLM's attention scores by the distance between frames, as [heads, frames, frames].

    Near distances have a bucket each, and far ones share buckets that widen geometrically.
    """
    table = graph.model.tensor("encoder.layers.0.attention.rel_attn_embed.weight")
    reach, half = graph.model.setting("max_bucket_distance", int, 800), len(table) // 2
    signed, near = np.arange(-reach, reach + 1), half // 2
    growth = np.log(np.abs(signed).clip(near).astype(np.float32) / near) / math.log(reach / near)
    far = np.minimum((near + growth * (half - near)).astype(int), half - 1)
    buckets = np.where(np.abs(signed) < near, np.abs(signed), far) + half * (signed > 0)
    count = graph.add("Gather", graph.add("Shape", x), 1)
    times = graph.add("Range", 0, count, 1)
    distances = graph.add("Sub", times, graph.add("Unsqueeze", times, [1]))
    rows = graph.add("Add", graph.add("Clip", distances, -reach, reach), reach)
    return graph.add("Gather", table[buckets].T, rows, axis=1)


def _gated(graph: Graph, scores: str, x: str, name: str, heads: int) -> str:
    """Those scores under a layer's gates, of which there are two for each head and frame."""
    weight, bias = (
        graph.model.tensor(f"{name}.gru_rel_pos_linear.{p}") for p in ("weight", "bias")
    )
    by_head = graph.add("Transpose", graph.add("Reshape", x, [0, 0, heads, -1]), perm=[0, 2, 1, 3])

    def gate(rows: slice) -> str:
        product = graph.add("MatMul", by_head, weight[rows].sum(axis=0)[:, None])
        return graph.add("Sigmoid", graph.add("Add", product, bias[rows].sum()))

    scaled = graph.add("Mul", gate(slice(4, 8)), graph.model.tensor(f"{name}.gru_rel_pos_const"))
    gates = graph.add("Mul", gate(slice(4)), graph.add("Sub", scaled, np.float32(1)))
    return graph.add("Mul", graph.add("Add", gates, np.float32(2)), scores)


def _convolved_waveform(graph: Graph) -> str:
    """From [1, samples] to [1, channels, frames]."""
    model, x = graph.model, graph.add("Unsqueeze", _INPUT, [1])
    if model.setting("do_normalize", bool, True):
        scale, shift = np.ones(1, np.float32), np.zeros(1, np.float32)
        x = graph.add("InstanceNormalization", x, scale, shift, epsilon=1e-7)
    for number, stride in enumerate(model.setting("conv_stride", list)):
        name = f"feature_extractor.conv_layers.{number}"
        x = graph.convolve(x, f"{name}.conv", strides=[stride])
        if model.setting("feat_extract_norm", str) == "layer":
            x = graph.swap_axes(graph.layer_norm(graph.swap_axes(x), f"{name}.layer_norm"))
        elif number == 0:  # a group norm with one channel a group
            affine = [model.tensor(f"{name}.layer_norm.{part}") for part in ("weight", "bias")]
            x = graph.add("InstanceNormalization", x, *affine)
        x = graph.gelu(x)
    return x


def _convolved_positions(graph: Graph, x: str) -> str:
    model, name = graph.model, "encoder.pos_conv_embed.conv"
    # The weight is stored as a length and a direction, under either of PyTorch's two namings.
    parts = ["weight_g", "weight_v"]
    if not model.has(f"{name}.weight_g"):
        parts = [f"parametrizations.weight.original{number}" for number in (0, 1)]
    length, direction = (model.tensor(f"{name}.{part}") for part in parts)
    weight = length * direction / np.sqrt(np.square(direction).sum(axis=(0, 1)))
    size, groups = weight.shape[2], model.setting("num_conv_pos_embedding_groups", int)
    pads = [size // 2, (size - 1) // 2]
    convolved = graph.convolve(graph.swap_axes(x), name, weight, pads=pads, group=groups)
    return graph.swap_axes(graph.gelu(convolved))


_WAV2VEC2 = _Architecture(
    _wav2vec2, "num_hidden_layers", "hidden_size", ("hidden_act", "feat_extract_activation")
)
_ARCHITECTURES = {
    "whisper": _Architecture(
        _whisper, "encoder_layers", "d_model", ("activation_function",), "num_mel_bins"
    ),
    "wav2vec2": _WAV2VEC2,
    "hubert": _WAV2VEC2,
    "wavlm": _WAV2VEC2,
}
