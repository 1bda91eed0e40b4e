"""Encoders for tests: a filter bank as a user's ONNX file, and models from the hub."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ivadapt.errors import IvadaptError
from ivadapt.features.encoder.published import find_model
from support.programs import give_up

BANDS = 96


def filter_bank(hop=320, last=("Transpose", {"perm": [0, 2, 1]}), samples="samples"):
    """An ONNX model of log band energies, whose frames each see 400 samples."""
    phases = np.outer(np.geomspace(100, 7000, BANDS), np.arange(400)) * 2 * np.pi / 16000
    waves = np.stack([np.cos(phases), np.sin(phases)])[:, :, None] * np.hanning(400)
    constants = {"cos": waves[0].astype("f4"), "sin": waves[1].astype("f4")}
    constants |= {"axes": np.array([1]), "floor": np.array(1e-6, "f4")}
    nodes = [helper.make_node("Unsqueeze", ["audio", "axes"], ["x"])]
    for wave in ("cos", "sin"):
        nodes += [helper.make_node("Conv", ["x", wave], [f"{wave}1"], strides=[hop])]
        nodes += [helper.make_node("Mul", [f"{wave}1"] * 2, [f"{wave}2"])]
    nodes += [helper.make_node("Sum", ["cos2", "sin2", "floor"], ["power"])]
    nodes += [helper.make_node("Log", ["power"], ["logs"])]
    nodes += [helper.make_node(last[0], ["logs"], ["frames"], **last[1])]
    graph = helper.make_graph(
        nodes,
        "bank",
        [helper.make_tensor_value_info("audio", onnx.TensorProto.FLOAT, [1, samples])],
        [helper.make_tensor_value_info("frames", onnx.TensorProto.FLOAT, None)],
        [numpy_helper.from_array(values, name) for name, values in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def from_hub(name):
    try:
        return find_model(name)
    except IvadaptError as error:
        give_up(str(error))
