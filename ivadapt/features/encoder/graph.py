"""An ONNX graph, built layer by layer from a published model's tensors."""

from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.encoder.published import PublishedModel

_OPSET, _IR_VERSION = 20, 9  # the first with Gelu
_MAX_BYTES = 2**31 - 2**24  # what one protobuf message can hold
# Without VNNI, x86 adds pairs of 8-bit products in 16 bits, which full-range weights overflow.
_LARGEST_INT8 = 63


class Graph:
    """Each method adds nodes, and returns the name of their result.

    A `name` is that of a PyTorch module, whose tensors are `name.weight` and `name.bias`.
    """

    def __init__(self, model: PublishedModel, int8: bool) -> None:
        self.model, self._int8 = model, int8
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._bytes = 0

    def add(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """An input is the name of a result, or else a constant."""
        return self._node(operator, inputs, 1, attributes)[0]

    def linear(self, x: str, name: str) -> str:
        weight = self.model.tensor(f"{name}.weight").T
        product = self._int8_product(x, weight) if self._int8 else self.add("MatMul", x, weight)
        bias = self._bias(name)
        return self.add("Add", product, *bias) if bias else product

    def convolve(self, x: str, name: str, weight: Floats | None = None, **attributes: Any) -> str:
        """Over the last axis of [1, channels, frames]."""
        weight = self.model.tensor(f"{name}.weight") if weight is None else weight
        return self.add("Conv", x, weight, *self._bias(name), **attributes)

    def layer_norm(self, x: str, name: str, epsilon: float = 0.0) -> str:
        weight = self.model.tensor(f"{name}.weight")
        epsilon = epsilon or self.model.setting("layer_norm_eps", float, 1e-5)
        return self.add("LayerNormalization", x, weight, *self._bias(name), epsilon=epsilon)

    def gelu(self, x: str) -> str:
        return self.add("Gelu", x)

    def swap_axes(self, x: str) -> str:
        """Between [1, channels, frames] and [1, frames, channels]."""
        return self.add("Transpose", x, perm=[0, 2, 1])

    def attend(self, x: str, name: str, width: int, heads: int, bias: str | None = None) -> str:
        """Self-attention over all frames of [1, frames, width], with `bias` added to its scores."""

        def by_head(part: str, order: list[int]) -> str:
            split = self.add("Reshape", self.linear(x, f"{name}.{part}_proj"), [0, 0, heads, -1])
            return self.add("Transpose", split, perm=order)

        queries = self.add("Mul", by_head("q", [0, 2, 1, 3]), np.float32((width / heads) ** -0.5))
        scores = self.add("MatMul", queries, by_head("k", [0, 2, 3, 1]))
        weights = self.add("Softmax", self.add("Add", scores, bias) if bias else scores)
        mixed = self.add("MatMul", weights, by_head("v", [0, 2, 1, 3]))
        joined = self.add("Reshape", self.add("Transpose", mixed, perm=[0, 2, 1, 3]), [0, 0, -1])
        return self.linear(joined, f"{name}.out_proj")

    def finish(self, source: str, shape: list[int | str], layers: list[str], width: int) -> bytes:
        """The file whose output is `layers` side by side, each with zero mean and unit variance."""
        ones = np.ones(width, np.float32)
        joined = self.add(
            "Concat", *(self.add("LayerNormalization", x, ones) for x in layers), axis=2
        )
        self._nodes.append(helper.make_node("Identity", [joined], ["features"]))
        real = onnx.TensorProto.FLOAT
        graph = helper.make_graph(
            self._nodes,
            "encoder",
            [helper.make_tensor_value_info(source, real, shape)],
            [helper.make_tensor_value_info("features", real, [1, "frames", width * len(layers)])],
            self._constants,
        )
        opsets = [helper.make_opsetid("", _OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        return bytes(model.SerializeToString())

    def _bias(self, name: str) -> list[Floats]:
        return [self.model.tensor(f"{name}.bias")] if self.model.has(f"{name}.bias") else []

    def _int8_product(self, x: str, weight: Floats) -> str:
        """Each column of weights has its own scale, and the frames get theirs as they come."""
        steps = np.maximum(np.abs(weight).max(axis=0), 1e-12) / _LARGEST_INT8
        rounded, step, zero = self._node("DynamicQuantizeLinear", (x,), 3, {})
        product = self.add("MatMulInteger", rounded, np.rint(weight / steps).astype(np.int8), zero)
        real = self.add("Cast", product, to=onnx.TensorProto.FLOAT)
        return self.add("Mul", real, self.add("Mul", step, steps))

    def _node(
        self, operator: str, inputs: tuple[Any, ...], count: int, attributes: dict[str, Any]
    ) -> list[str]:
        names = [x if isinstance(x, str) else self._constant(np.asarray(x)) for x in inputs]
        outputs = [f"{operator}{len(self._nodes)}.{number}" for number in range(count)]
        self._nodes.append(helper.make_node(operator, names, outputs, **attributes))
        return outputs

    def _constant(self, values: Floats) -> str:
        self._bytes += values.nbytes
        if self._bytes > _MAX_BYTES:
            raise IvadaptError(
                f"{self.model.name}: these layers need more than the 2 GB that an ONNX file "
                "holds; choose earlier ones with --encoder-layers"
            )
        self._constants.append(numpy_helper.from_array(values, f"constant{len(self._constants)}"))
        return self._constants[-1].name
