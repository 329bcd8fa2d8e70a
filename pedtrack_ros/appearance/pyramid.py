"""Smaller copies of an image, so that coarse grids can be sampled without aliasing."""

import math

import cv2
import numpy as np

from pedtrack_ros.core.jit import kernel


class Pyramid:
    """An image at every halving, made as needed."""

    def __init__(self, image: np.ndarray) -> None:
        colour = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image
        self._levels = [np.require(colour, requirements=['C', 'W'])]

    def level(self, cell_px: float) -> tuple[np.ndarray, float]:
        """Return the image in which a cell of this size is about a pixel, and its scale."""
        index = max(round(math.log2(cell_px) + 0.1), 0)
        while len(self._levels) <= index and min(self._levels[-1].shape[:2]) >= 8:
            self._levels.append(_halve(self._levels[-1]))
        index = min(index, len(self._levels) - 1)
        return self._levels[index], 0.5**index


@kernel
def _halve(image: np.ndarray) -> np.ndarray:
    """Return the means of 2x2 pixels. For three channels, OpenCV takes three times as long."""
    rows, columns = image.shape[0] // 2, image.shape[1] // 2
    flat, half = image.reshape(len(image), -1), np.empty((rows, 3 * columns), np.uint8)
    sums, means = np.empty(6 * columns, np.uint16), np.empty(6 * columns, np.uint8)
    for row in range(rows):
        for i in range(6 * columns):
            sums[i] = np.uint16(flat[2 * row, i]) + np.uint16(flat[2 * row + 1, i])
        for i in range(6 * columns - 3):  # twice as many as needed, but as vectors
            means[i] = np.uint16(sums[i] + sums[i + 3] + np.uint16(2)) >> np.uint16(2)
        for column in range(columns):
            for c in range(3):
                half[row, 3 * column + c] = means[6 * column + c]
    return half.reshape(rows, columns, 3)
