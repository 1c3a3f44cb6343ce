"""What an ONNX file says of itself and OpenCV does not pass on: its inputs' shapes, metadata and weights.

The file is a protocol buffer. The numbers below are those of its fields in onnx.proto.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

_GRAPH, _METADATA = 7, 14  # of the model
_WEIGHTS, _INPUT = 5, 11  # of the graph
_KIND, _LISTED, _WEIGHTS_NAME, _RAW = 2, 4, 8, 9  # of weights
_FLOAT32 = 1
_NAME, _TYPE = 1, 2  # of an input
_TENSOR, _SHAPE, _DIMENSION, _SIZE = 1, 2, 1, 1  # each inside the one before, from an input's type down
_KEY, _VALUE = 1, 2

_VARINT, _SIZED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}

_LARGEST_WEIGHT, _MANY_WEIGHTS = 1e15, 16  # a lone constant may be infinite

Shape = tuple[int | None, ...]  # None where the export leaves a size open


@dataclass(frozen=True, slots=True)
class Header:
    inputs: tuple[Shape, ...]
    metadata: dict[str, str]
    floats: tuple[memoryview, ...]  # the bytes of each tensor of 32-bit weights

    def check_weights(self) -> None:
        """Raises `ValueError` for weights that no training gives."""
        for tensor in (each for each in self.floats if len(each) >= 4 * _MANY_WEIGHTS):
            weights = np.frombuffer(tensor, "<f4", len(tensor) // 4)
            if not -_LARGEST_WEIGHT < weights.min() <= weights.max() < _LARGEST_WEIGHT:
                raise ValueError("its weights are damaged: some are vast, or not numbers. Copy it again")


def read_header(data: bytes) -> Header:
    """Raises `ValueError` if this is no ONNX model, or is cut short."""
    model = _Message(memoryview(data))
    graph = model.part(_GRAPH)
    tensors = graph.parts(_WEIGHTS)
    weights = {each.text(_WEIGHTS_NAME) for each in tensors}  # old exports list them as inputs
    inputs = [each for each in graph.parts(_INPUT) if each.text(_NAME) not in weights]
    if not inputs:
        raise ValueError("it holds no network")
    shapes = (each.part(_TYPE).part(_TENSOR).part(_SHAPE).parts(_DIMENSION) for each in inputs)
    return Header(
        tuple(tuple(dimension.numbers.get(_SIZE) or None for dimension in shape) for shape in shapes),
        {entry.text(_KEY): entry.text(_VALUE) for entry in model.parts(_METADATA)},
        tuple(
            each.data(_RAW) or each.data(_LISTED) for each in tensors if each.numbers.get(_KIND) == _FLOAT32
        ),
    )


class _Message:
    """One level of fields. What is inside them is neither read nor copied until it is asked for."""

    def __init__(self, data: memoryview) -> None:
        self.numbers: dict[int, int] = {}
        self._sized: dict[int, list[memoryview]] = defaultdict(list)
        at = 0
        while at < len(data):
            tag, at = _varint(data, at)
            field, kind = divmod(tag, 8)
            if field and kind == _VARINT:
                self.numbers[field], at = _varint(data, at)
            elif field and kind == _SIZED:
                size, at = _varint(data, at)
                self._sized[field].append(data[at : at + size])
                at += size
            elif field and kind in _FIXED_BYTES:
                at += _FIXED_BYTES[kind]
            else:
                raise ValueError("it holds something else")
        if at > len(data):
            raise ValueError("it ends too soon")

    def parts(self, field: int) -> list["_Message"]:
        return [_Message(data) for data in self._sized[field]]

    def part(self, field: int) -> "_Message":
        return _Message(self.data(field))

    def text(self, field: int) -> str:
        return str(self.data(field), "utf-8", "replace")

    def data(self, field: int) -> memoryview:
        return self._sized[field][-1] if self._sized[field] else memoryview(b"")


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise ValueError("it ends too soon")
