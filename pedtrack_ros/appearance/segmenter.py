"""A tiny U-Net that says which cells of a body's grid show the person, and the outline of those.

The shape model knows only people who stand or walk. This also follows arms, coats and riders.
It runs on BLAS alone, so the tracker needs no network runtime.
"""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.appearance.regions import Regions
from pedtrack_ros.appearance.shape import CELL, GRID_COLUMNS, GRID_ROWS, checked_arrays
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.model_files import load_model, save_model

VERSION = 1
INPUTS = 7
# Input and output channels, size and stride of each convolution, in the order of `_log_odds`.
LAYERS = (
    (INPUTS, 16, 4, 2), (16, 32, 3, 2), (32, 48, 3, 2), (48, 48, 3, 1), (48, 32, 3, 1),
    (32, 32, 3, 1), (32, 16, 1, 1), (16, 16, 3, 1), (16, 4, 1, 1),
)  # fmt: skip
_SIZES = {f'layer{n}': (i * size**2 + 1, o) for n, (i, o, size, _) in enumerate(LAYERS)}

_ZOOM = 3  # borders are traced on a finer raster than the cells
_LEAST_AREA = 0.4  # of the expected one; a smaller blob is a part of the person
_DEPTH_WEIGHT = 0.7
# OpenBLAS shares a larger product among threads, which then spin and take whole cores.
_MOST_MULTIPLICATIONS = 2**18


@dataclass(frozen=True, eq=False)
class Segmenter:
    """Each layer is float32 (size * size * inputs + 1, outputs); the last row is the bias."""

    layers: tuple[np.ndarray, ...]

    @classmethod
    def load(cls, path: str | Path = '') -> 'Segmenter':
        """Read a file from `pedtrack train segmenter`; the bundled one if the path is empty."""
        arrays = load_model(path, 'segmenter', VERSION, _SIZES)
        return cls(tuple(checked_arrays(arrays, _SIZES, path).values()))

    def save(self, path: str | Path) -> None:
        """Write the model; half precision loses nothing that matters."""
        halves = (layer.astype(np.float16) for layer in self.layers)
        save_model(path, 'segmenter', VERSION, dict(zip(_SIZES, halves, strict=True)))

    def log_odds(self, cells: np.ndarray) -> np.ndarray:
        """Return the person's log odds (GRID_ROWS, GRID_COLUMNS), for `network_input`."""
        return _log_odds(cells, self.layers)

    def outline(self, regions: Regions, points: int) -> np.ndarray | None:
        """Return the contour (points, 2) in px, clockwise from the top; None if none is found."""
        odds = self.log_odds(network_input(regions)) + np.float32(_DEPTH_WEIGHT) * regions.depth
        inside = (cv2.resize(odds, None, fx=_ZOOM, fy=_ZOOM) > 0).view(np.uint8)
        borders = cv2.findContours(inside, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
        border = max(borders, key=cv2.contourArea, default=None)
        least = _LEAST_AREA * _ZOOM**2 * regions.expected.sum()
        if border is None or cv2.contourArea(border) <= least:
            return None
        return _contour(border, points, regions.pixel_from_cell)


def network_input(regions: Regions) -> np.ndarray:
    """Return (GRID_ROWS, GRID_COLUMNS, INPUTS): colours, their odds, and what the box implies."""
    half_width = regions.width / (2 * CELL * regions.stretch)
    return _cells(regions.patch, regions.seen, regions.colour, regions.expected, half_width)


@kernel
def _cells(
    patch: np.ndarray, seen: np.ndarray, colour: np.ndarray, expected: np.ndarray, half_width: float
) -> np.ndarray:
    cells = np.zeros((GRID_ROWS, GRID_COLUMNS, INPUTS), np.float32)
    means, squares, count = np.zeros(3), 0.0, 1e-3
    channel_step = 1 if patch.shape[2] >= 3 else 0
    for row in range(GRID_ROWS):
        for column in range(GRID_COLUMNS):
            if seen[row, column]:
                count += 1
                for c in range(3):
                    level = patch[row, column, c * channel_step]
                    cells[row, column, c] = np.sqrt(np.float32(level))
                    means[c] += cells[row, column, c]
                    squares += level
    means /= count
    gain = 1 / (np.sqrt(max(squares / count - (means**2).sum(), 0) / 3) + 0.3)
    for row in range(GRID_ROWS):
        for column in range(GRID_COLUMNS):
            for c in range(3):
                cells[row, column, c] = (
                    (cells[row, column, c] - means[c]) * gain * seen[row, column]
                )
            within_box = (half_width - abs(column + 0.5 - GRID_COLUMNS / 2)) / 2
            cells[row, column, 3] = colour[row, column] / 2
            cells[row, column, 4] = 2 * expected[row, column] - 1
            cells[row, column, 5] = not seen[row, column]
            cells[row, column, 6] = min(max(within_box, -1), 1)
    return cells


@kernel
def _log_odds(cells: np.ndarray, layers: tuple[np.ndarray, ...]) -> np.ndarray:
    fine = _convolve(cells, layers[0], 4, 2, 0)
    middle = _convolve(fine, layers[1], 3, 2, 0)
    coarse = _convolve(_convolve(middle, layers[2], 3, 2, 0), layers[3], 3, 1, 0)
    _add_doubled(middle, _convolve(coarse, layers[4], 3, 1, 0))
    _add_doubled(fine, _convolve(_convolve(middle, layers[5], 3, 1, 0), layers[6], 1, 1, 0))
    quads = _convolve(_convolve(fine, layers[7], 3, 1, 0), layers[8], 1, 1, -np.inf)
    odds = np.empty((GRID_ROWS, GRID_COLUMNS), np.float32)
    for row in range(GRID_ROWS):
        for column in range(GRID_COLUMNS):
            odds[row, column] = quads[row // 2, column // 2, 2 * (row % 2) + column % 2]
    return odds


@kernel
def _convolve(
    source: np.ndarray, layer: np.ndarray, size: int, stride: int, floor: float
) -> np.ndarray:
    """Convolve (H, W, C), padded with zeros, as a matrix product. A floor of 0 is a ReLU."""
    height, width, channels = source.shape
    rows, columns, pad = -(-height // stride), -(-width // stride), (size - 1) // 2
    padded = np.zeros((height + 2 * pad, (width + 2 * pad) * channels), np.float32)
    for row in range(height):
        _copy(source[row].reshape(-1), 0, padded[row + pad], pad * channels, width * channels)
    windows, run = np.empty(rows * columns * len(layer), np.float32), size * channels
    flat, to = padded.reshape(-1), 0
    for row in range(rows):
        for column in range(columns):
            for down in range(row * stride, row * stride + size):
                _copy(flat, down * padded.shape[1] + column * stride * channels, windows, to, run)
                to += run
            windows[to] = 1
            to += 1
    matrix, step = windows.reshape(rows * columns, -1), _MOST_MULTIPLICATIONS // layer.size
    product = np.empty((len(matrix), layer.shape[1]), np.float32)
    for first in range(0, len(matrix), step):
        np.dot(matrix[first : first + step], layer, product[first : first + step])
    result = product.reshape(-1)
    for i in range(len(result)):
        result[i] = max(result[i], np.float32(floor))
    return result.reshape(rows, columns, -1)


@kernel
def _copy(source: np.ndarray, start: int, target: np.ndarray, to: int, count: int) -> None:
    for i in range(count):  # unsigned indices run as vectors; slices are several times slower
        target[np.uint64(to + i)] = source[np.uint64(start + i)]


@kernel
def _add_doubled(fine: np.ndarray, coarse: np.ndarray) -> None:
    for row in range(fine.shape[0]):
        for column in range(fine.shape[1]):
            for c in range(fine.shape[2]):
                fine[row, column, c] += coarse[row // 2, column // 2, c]


@kernel
def _contour(border: np.ndarray, points: int, pixel_from_cell: np.ndarray) -> np.ndarray:
    """Space points evenly along OpenCV's border, and move them out from its pixels' centres."""
    count = len(border)
    x, y, along = np.empty(count + 1), np.empty(count + 1), np.zeros(count + 1)
    for i in range(count + 1):
        x[i], y[i] = border[-i, 0, 0], border[-i, 0, 1]
        if i:
            along[i] = along[i - 1] + np.hypot(x[i] - x[i - 1], y[i] - y[i - 1])
    at = np.arange(points) * (along[-1] / points)
    x, y = np.interp(at, along, x), np.interp(at, along, y)
    contour = np.empty((points, 2))
    for i in range(points):
        tx, ty = x[(i + 1) % points] - x[i - 1], y[(i + 1) % points] - y[i - 1]
        out = 0.7 / max(np.hypot(tx, ty), 1e-6)
        column, row = (x[i] + out * ty + 0.5) / _ZOOM - 0.5, (y[i] - out * tx + 0.5) / _ZOOM - 0.5
        for k in range(2):
            move = pixel_from_cell[k]
            contour[i, k] = move[0] * column + move[1] * row + move[2] + 0.5
    return contour
