"""EfficientNet-Lite2 in ONNX Runtime, which on a CPU loads and runs faster than PyTorch."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from wordsight.bundled import EFFICIENTNET_SHA256
from wordsight.eyes.models.efficientnet import Layer, feature_maps, read_layers
from wordsight.hardware import cpu_threads, onnx_providers, onnx_runtime
from wordsight.storage import DiskCache, cache_folder


class OnnxNetwork:
    def __init__(self) -> None:
        layers, self.classifier = read_layers()
        cache = DiskCache(cache_folder() / "graphs-1.sqlite")
        if not (graphs := cache.get([EFFICIENTNET_SHA256])):
            cache.put(graphs := {EFFICIENTNET_SHA256: _graph(layers)})
        runtime = onnx_runtime()
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1  # a core for each picture is quicker than all cores for one
        self._session = runtime.InferenceSession(graphs[EFFICIENTNET_SHA256], options, onnx_providers())

    def maps(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (pictures, 3, height, width) in [-1, 1]: the feature maps at a 16th and a 32nd of that size."""
        with ThreadPoolExecutor(cpu_threads()) as cores:
            fine, coarse = zip(
                *cores.map(lambda one: self._session.run(None, {"pixels": one[None]}), pixels), strict=True
            )
        return np.concatenate(fine), np.concatenate(coarse)


def _graph(layers: Sequence[Layer]) -> bytes:
    from onnx import TensorProto, helper, numpy_helper

    nodes: list[Any] = []
    constants = {"0": np.zeros((), np.float32), "6": np.full((), 6, np.float32)}

    def node(kind: str, *inputs: str, **attributes: Any) -> str:
        nodes.append(helper.make_node(kind, inputs, [f"maps{len(nodes)}"], **attributes))
        return str(nodes[-1].output[0])

    def convolve(maps: str, index: int, stride: int, is_clipped: bool) -> str:
        weight, names = layers[index].weight, (f"weight{index}", f"bias{index}")
        constants.update(zip(names, layers[index], strict=True))
        groups = len(weight) if weight.shape[1] == 1 else 1
        maps = node("Conv", maps, *names, strides=[stride] * 2, group=groups, auto_pad="SAME_UPPER")
        return node("Clip", maps, "0", "6") if is_clipped else maps

    widths = [len(layer.bias) for layer in layers]
    *_, fine, _, coarse = feature_maps("pixels", widths, convolve, lambda first, second: node("Add", first, second))
    pixels = helper.make_tensor_value_info("pixels", TensorProto.FLOAT, [1, 3, "height", "width"])
    outputs = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in (fine, coarse)]
    weights = [numpy_helper.from_array(values, name) for name, values in constants.items()]
    graph = helper.make_graph(nodes, "efficientnet-lite2", [pixels], outputs, weights)
    return bytes(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8).SerializeToString()
    )
