"""Recognisers that tell things by their colour: one in Python, and one as an ONNX graph."""

import json
from pathlib import Path

import numpy as np
import pytest

import macroblock as mb


class ByColour:
    """Finds each coloured box exactly, and takes it for a class."""

    def __init__(self, blue="person", yellow="car", confidence=0.95):
        self.classes, self.confidence, self.images = (blue, yellow), confidence, []

    def recognise(self, image):
        self.images.append(image)
        blueness = image[..., 2].astype(int) - image[..., 0]
        for name, mask in zip(self.classes, (blueness > 90, blueness < -90), strict=True):
            if mask.any():
                rows, columns = np.nonzero(mask)
                box = columns.min(), rows.min(), np.ptp(columns) + 1, np.ptp(rows) + 1
                yield mb.Recognition(name, self.confidence, box)


def write_model(folder, kind="detr", graph="model.onnx", output="logits"):
    """Writes a network that sees a person in a bluish image and a car in a yellowish one.

    Its one box is the middle half of the image. As real ones do, the DETR kind normalises its
    input, takes a mask and has a last class for nothing; the RT-DETR kind does none of those.
    """
    pytest.importorskip("onnxruntime")
    onnx = pytest.importorskip("onnx")
    make, is_detr = onnx.helper, kind == "detr"
    gain = 40 if is_detr else 200
    weights = np.array([[-gain, gain, 0], [0, 0, 0], [gain, -gain, 0]], np.float32)
    constants = {
        "weights": weights[:, : 3 if is_detr else 2],
        "axes": np.array([1]),
        "box": np.array([[[0.5, 0.5, 0.5, 0.5]]], np.float32),
    }
    nodes = [
        make.make_node("ReduceMean", ["pixel_values"], ["colour"], axes=[2, 3], keepdims=0),
        make.make_node("MatMul", ["colour", "weights"], ["scores"]),
        make.make_node("Unsqueeze", ["scores", "axes"], [output]),
        make.make_node("Identity", ["box"], ["pred_boxes"]),
    ]
    inputs = [make.make_tensor_value_info("pixel_values", 1, [1, 3, "height", "width"])]
    if is_detr:
        inputs.append(make.make_tensor_value_info("pixel_mask", 7, [1, 64, 64]))
    outputs = [make.make_tensor_value_info(name, 1, None) for name in (output, "pred_boxes")]
    tensors = [onnx.numpy_helper.from_array(value, name) for name, value in constants.items()]
    network = make.make_graph(nodes, "colours", inputs, outputs, tensors)
    path = Path(folder, graph)
    path.parent.mkdir(parents=True, exist_ok=True)
    onnx.save(
        make.make_model(network, opset_imports=[make.make_opsetid("", 13)], ir_version=8), path
    )
    Path(folder, "config.json").write_text(json.dumps({"id2label": {0: "person", 1: "car"}}))
    steps = {"image_mean": [0.5] * 3, "image_std": [0.25] * 3, "size": {"shortest_edge": 800}}
    if not is_detr:
        steps = {"do_normalize": False, "size": {"height": 64, "width": 48}}
    Path(folder, "preprocessor_config.json").write_text(json.dumps(steps))
    return folder
