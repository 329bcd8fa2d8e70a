"""Thin edges, labelled by orientation."""

import cv2
import numpy as np

from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import ORIENTATIONS

_ANGLES = np.arange(ORIENTATIONS) * np.pi / ORIENTATIONS
_COS, _SIN = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)


def oriented_edges(grey: np.ndarray, threshold: float) -> np.ndarray:
    """Return bytes (H, W) in which bit k marks an edge of orientation k.

    An edge is marked in the two orientations either side of its normal, so that a template
    still finds it when the two differ by up to a whole bin.
    """
    if min(grey.shape) < 3:
        return np.zeros(grey.shape, np.uint8)
    dx, dy = cv2.spatialGradient(grey)
    return _thin_and_label(dx, dy, float(threshold))


@kernel
def _thin_and_label(dx: np.ndarray, dy: np.ndarray, threshold: float) -> np.ndarray:
    """Keep gradients that peak across the edge. Unlike cv2.Canny, this has no branches."""
    height, width = dx.shape
    strength = np.empty((height, width), np.float32)
    for i in range(height):
        for j in range(width):
            x, y = np.float32(dx[i, j]), np.float32(dy[i, j])
            strength[i, j] = x * x + y * y
    least = np.float32(threshold * threshold)
    bits = np.zeros((height, width), np.uint8)
    for i in range(1, height - 1):
        above, level, below = strength[i - 1], strength[i], strength[i + 1]
        for j in range(width - 2):
            x, y = np.float32(dx[i, j + 1]), np.float32(dy[i, j + 1])
            x, y = (-x if y < 0 else x), abs(y)
            pair = np.uint8(3)
            for k in range(1, ORIENTATIONS):
                if y * _COS[k] > x * _SIN[k]:
                    pair = np.uint8(3 << k | 3 >> (ORIENTATIONS - k))
            own = level[j + 1]
            peak = (
                (pair & 1 > 0) & (own > level[j]) & (own >= level[j + 2])
                | (pair & 4 > 0) & (own > above[j]) & (own >= below[j + 2])
                | (pair & 16 > 0) & (own > above[j + 1]) & (own >= below[j + 1])
                | (pair & 64 > 0) & (own > above[j + 2]) & (own >= below[j])
            )
            bits[i, j + 1] = pair if peak & (own >= least) else 0
    return bits
