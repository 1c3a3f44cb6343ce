"""Tiny detectors, written as ONNX files in the layouts that real exporters use. None has been trained."""

import numpy as np

ULTRALYTICS = {"task": "detect", "names": "{0: 'white', 1: 'teal'}"}


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _message(*fields):
    """Of pairs of a field's number in onnx.proto and its value."""
    parts = []
    for number, value in fields:
        data = value.encode() if isinstance(value, str) else value
        whole = isinstance(data, int)
        parts += [
            _varint(8 * number + 2 * (not whole)),
            _varint(data) if whole else _varint(len(data)) + data,
        ]
    return b"".join(parts)


def _value(name, shape):
    sizes = _message(*((1, _message((1 if isinstance(size, int) else 2, size))) for size in shape))
    return _message((1, name), (2, _message((1, _message((1, 1), (2, sizes))))))


class Graph:
    def __init__(self, *shape):
        self._fields = [(2, "tiny"), (11, _value("images", shape))]

    def __call__(self, operator, *inputs, **attributes):
        """Adds a node, and returns its output's name. An input is such a name, or a constant."""
        names = [each if isinstance(each, str) else self._constant(np.asarray(each)) for each in inputs]
        settings = [
            _message((1, key), (3, value), (20, 2))
            if isinstance(value, int)
            else _message((1, key), *((8, each) for each in value), (20, 7))
            for key, value in attributes.items()
        ]
        output = f"n{len(self._fields)}"
        node = *((1, name) for name in names), (2, output), (4, operator), *((5, each) for each in settings)
        self._fields.append((1, _message(*node)))
        return output

    def _constant(self, array):
        kind, array = (7, array.astype("<i8")) if array.dtype.kind == "i" else (1, array.astype("<f4"))
        name = f"c{len(self._fields)}"
        tensor = *((1, size) for size in array.shape), (2, kind), (8, name), (9, array.tobytes())
        self._fields.append((5, _message(*tensor)))
        return name

    def write(self, path, outputs, metadata=None):
        """`outputs` has the shape of each."""
        graph = _message(*self._fields, *((12, _value(*each)) for each in outputs.items()))
        notes = ((14, _message((1, key), (2, value))) for key, value in (metadata or {}).items())
        path.write_bytes(_message((1, 8), (7, graph), (8, _message((2, 13))), *notes))
        return path


def fixed(path, output, metadata=None, *, takes=(1, 3, 64, 64), per_brightness=0.0, outputs=1):
    """It gives `output`, plus `per_brightness` times the brightest value of its input's first channel."""
    graph = Graph(*takes)
    first = graph("Slice", "images", [0], [1], [1])
    brightest = graph("Reshape", graph("GlobalMaxPool", first), [1] * output.ndim)
    varying = graph("Mul", brightest, np.broadcast_to(per_brightness, output.shape))
    return graph.write(path, {graph("Add", varying, output): output.shape for _ in range(outputs)}, metadata)


def spotter(path, side=256):
    """It really looks: in YOLOv8's layout it boxes each bright patch, as `white` or `teal`.

    Each cell of 4 px learns how far its patch reaches from its neighbours, so patches up to 96 px are whole.
    """
    graph, cell, cells = (
        Graph(1, 3, side, side),
        {"kernel_shape": [4, 4], "strides": [4, 4]},
        (side // 4) ** 2,
    )
    levels = np.array([[0, 500, 500], [1000, 0, 0]], float).reshape(2, 3, 1, 1)
    masks = graph("Clip", graph("Conv", "images", levels, [-600.0, -400.0], kernel_shape=[1, 1]), 0.0, 1.0)
    bright, red = (graph("Slice", masks, [n], [n + 1], [1]) for n in range(2))
    y, x = np.indices((side, side), float)
    reach = graph("MaxPool", graph("Mul", bright, [[side - x, side - y, x + 1, y + 1]]), **cell)
    inside = graph("MaxPool", bright, **cell)
    for _ in range(24):
        reach = graph("Mul", graph("MaxPool", reach, kernel_shape=[3, 3], pads=[1] * 4), inside)
    mixing = np.array([[-0.5, 0, 0.5, 0], [0, -0.5, 0, 0.5], [1, 0, 1, 0], [0, 1, 0, 1]]).reshape(4, 4, 1, 1)
    boxes = graph("Conv", reach, mixing, [side / 2, side / 2, -side, -side], kernel_shape=[1, 1])
    white = graph("Mul", bright, red)
    scores = (graph("AveragePool", mask, **cell) for mask in (white, graph("Sub", bright, white)))
    fine = graph("Reshape", graph("Concat", boxes, *scores, axis=1), [1, 6, cells])
    output = graph("Concat", fine, np.zeros((1, 6, cells // 4)), axis=2)
    return graph.write(path, {output: (1, 6, cells + cells // 4)}, ULTRALYTICS)
