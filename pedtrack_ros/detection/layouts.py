"""What each family of ONNX person detectors wants as input, and how its output is read."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from pedtrack_ros.core.errors import InputError

FORMAT_KEY = 'pedtrack_detector_format'
FORMAT_VERSION = 1
STRIDES = (8, 16, 32)


class Layout(Protocol):
    """A family of models."""

    name: str
    size: tuple[int | None, int | None]  # width and height, where the file fixes them
    max_stretch: float  # the change of aspect that the model was trained to bear

    def tensor(self, image: np.ndarray) -> np.ndarray:
        """Turn a BGR image of the input's size into the input."""

    def decode(
        self, outputs: Sequence[np.ndarray], size: tuple[int, int], min_score: float
    ) -> np.ndarray:
        """Return rows (N, 5) of centre x, centre y, width, height and score, in input pixels."""


class Bundled:
    """What `pedtrack train detector` writes: bytes in, and a (1, 5, h, w) map for each stride."""

    name = 'pedtrack'
    size: tuple[int | None, int | None] = (None, None)
    max_stretch = 1.1

    def tensor(self, image: np.ndarray) -> np.ndarray:
        return image[None]

    def decode(
        self, outputs: Sequence[np.ndarray], size: tuple[int, int], min_score: float
    ) -> np.ndarray:
        rows = []
        for level, stride in zip(outputs, STRIDES, strict=True):
            scores = 0.5 + 0.5 * np.tanh(level[0, 4] / 2)
            y, x = np.nonzero(scores >= min_score)
            cells = level[0][:, y, x]
            boxes = np.vstack([x + 0.5 + cells[0], y + 0.5 + cells[1], np.exp(cells[2:4])])
            rows.append(np.column_stack([boxes.T * stride, scores[y, x]]))
        return np.concatenate(rows)


def recognise(inputs: Sequence[Any], outputs: Sequence[Any], metadata: Mapping[str, str]) -> Layout:
    """Tell the family from onnxruntime's description of a model."""
    if FORMAT_KEY not in metadata:
        raise InputError('not a pedtrack person detector')
    if metadata[FORMAT_KEY] != str(FORMAT_VERSION):
        raise InputError(f'format version {metadata[FORMAT_KEY]} needs a newer pedtrack_ros')
    return Bundled()
