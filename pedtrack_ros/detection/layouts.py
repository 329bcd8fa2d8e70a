"""What each family of ONNX person detectors wants as input, and how its output is read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import cv2
import numpy as np

from pedtrack_ros.core.errors import InputError

FORMAT_KEY = 'pedtrack_detector_format'
FORMAT_VERSION = 1
STRIDES = (8, 16, 32)
FLOAT_TYPES = {'tensor(float)': np.float32, 'tensor(float16)': np.float16}
PERSON_NAMES = ('person', 'pedestrian', 'people', 'human', 'cyclist', 'rider')
EXPECTED = 'detector.model takes a YOLOX or YOLOv8/11 detector, exported without NMS'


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


@dataclass
class Yolox:
    """BGR from 0 to 255 in; (1, cells, 5 + classes) out, with or without decoded boxes."""

    size: tuple[int | None, int | None]
    dtype: type
    classes: list[int]
    name = 'YOLOX'
    max_stretch = 1.0

    def tensor(self, image: np.ndarray) -> np.ndarray:
        return cv2.dnn.blobFromImage(image).astype(self.dtype, copy=False)

    def decode(
        self, outputs: Sequence[np.ndarray], size: tuple[int, int], min_score: float
    ) -> np.ndarray:
        cells = outputs[0][0]
        scores = cells[:, 4] * cells[:, 5:][:, self.classes].max(1)
        kept = scores >= min_score
        boxes = cells[kept, :4].astype(float)
        # Decoded centres span the image, where raw ones stay near their cells.
        if np.median(cells[:, 0]) < size[0] / 4:
            grid = _grid(size)[kept]
            boxes = np.hstack([boxes[:, :2] + grid[:, :2], np.exp(boxes[:, 2:])]) * grid[:, 2:]
        return np.column_stack([boxes, scores[kept]])


@dataclass
class Yolov8:
    """RGB from 0 to 1 in; (1, 4 + classes, cells) out. YOLO11 is the same."""

    size: tuple[int | None, int | None]
    dtype: type
    classes: list[int]
    name = 'YOLOv8/11'
    max_stretch = 1.0

    def tensor(self, image: np.ndarray) -> np.ndarray:
        return cv2.dnn.blobFromImage(image, 1 / 255, swapRB=True).astype(self.dtype, copy=False)

    def decode(
        self, outputs: Sequence[np.ndarray], size: tuple[int, int], min_score: float
    ) -> np.ndarray:
        cells = outputs[0][0]
        scores = cells[4:][self.classes].max(0)
        kept = scores >= min_score
        return np.column_stack([cells[:4, kept].T, scores[kept]]).astype(float)


def recognise(session: Any) -> Layout:
    """Tell the family of an onnxruntime session's model, from what a blank image gives."""
    metadata = session.get_modelmeta().custom_metadata_map
    if FORMAT_KEY in metadata:
        if metadata[FORMAT_KEY] != str(FORMAT_VERSION):
            raise InputError(f'format version {metadata[FORMAT_KEY]} needs a newer pedtrack_ros')
        return Bundled()
    inputs = session.get_inputs()
    if len(inputs) != 1 or len(inputs[0].shape) != 4 or inputs[0].type not in FLOAT_TYPES:
        raise InputError(f'its input is not one image of floats; {EXPECTED}')
    batch, channels, height, width = (n if isinstance(n, int) else None for n in inputs[0].shape)
    if batch not in (1, None) or channels not in (3, None):
        raise InputError(f'its input is {inputs[0].shape}, not [1, 3, height, width]; {EXPECTED}')
    dtype, probe = FLOAT_TYPES[inputs[0].type], (width or 320, height or 224)
    output = session.run(None, {inputs[0].name: np.zeros((1, 3, *probe[::-1]), dtype)})[0]
    shape, cells, classes = np.shape(output), len(_grid(probe)), _person_classes(metadata)
    if len(shape) == 3 and shape[1] == cells and shape[2] > 5 + max(classes):
        return Yolox((width, height), dtype, classes)
    if len(shape) == 3 and shape[2] == cells and shape[1] > 4 + max(classes):
        return Yolov8((width, height), dtype, classes)
    raise InputError(f'its output of shape {shape} is of no known layout; {EXPECTED}')


def _person_classes(metadata: Mapping[str, str]) -> list[int]:
    """Find people among the class names that Ultralytics stores. Without names, take class 0."""
    names = re.findall(r"""(\d+)['"]?: ['"]([^'"]*)""", metadata.get('names', ''))
    classes = [int(index) for index, name in names if name.lower().rstrip('s') in PERSON_NAMES]
    if len(names) > 1 and not classes:
        raise InputError(f'none of its classes is named {", ".join(PERSON_NAMES)}')
    return classes or [0]


def _grid(size: tuple[int, int]) -> np.ndarray:
    """Return the column, row and stride (N, 3) of every cell, in the order of YOLO's outputs."""
    levels = []
    for stride in STRIDES:
        rows, columns = np.indices((size[1] // stride, size[0] // stride)).reshape(2, -1)
        levels.append(np.column_stack([columns, rows, np.full(len(rows), stride)]))
    return np.concatenate(levels)
