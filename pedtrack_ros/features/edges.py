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
    return _label(dx, dy, cv2.Canny(dx, dy, threshold, threshold, L2gradient=True))


@kernel
def _label(dx: np.ndarray, dy: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Label every pixel and then mask: without branches, the loop vectorises."""
    bits = np.empty_like(edges)
    for i in range(edges.shape[0]):
        for j in range(edges.shape[1]):
            x, y = np.float32(dx[i, j]), np.float32(dy[i, j])
            x, y = (-x if y < 0 else x), abs(y)
            pair = np.uint8(3)
            for k in range(1, ORIENTATIONS):
                if y * _COS[k] > x * _SIN[k]:
                    pair = np.uint8(3 << k | 3 >> (ORIENTATIONS - k))
            bits[i, j] = pair & edges[i, j]
    return bits
