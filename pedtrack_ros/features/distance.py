"""The exact, truncated Euclidean distance transform of eight edge maps at once.

The channels are interleaved bytes, so every inner loop runs along a whole row of bytes and
compiles to vector instructions. Casts to uint8 stop numba from widening to 64 bits, and loops
count from 0 over slices, since an index that might be negative stops vectorisation.
"""

import numpy as np

from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import ORIENTATIONS, EdgeDistance

_UNITS = EdgeDistance.UNITS_PER_PIXEL
_REACH_PX = EdgeDistance.TRUNCATION // _UNITS  # twice its square must fit a byte

# For each byte of edge bits, the eight starting distances as one word.
_BITS = np.arange(256)[:, None] >> np.arange(ORIENTATIONS) & 1
_SEEDS = np.where(_BITS, 0, _REACH_PX).astype(np.uint8).view(np.uint64).ravel()


def oriented_distance(bits: np.ndarray) -> np.ndarray:
    """Return EdgeDistance.distance (H, W, 8) for the edge bits (H, W) of `oriented_edges`."""
    height, width = bits.shape
    rows = np.empty((height, width * ORIENTATIONS), np.uint8)
    _down_columns(bits, rows.view(np.uint64), rows)
    _along_rows(rows)
    return rows.reshape(height, width, ORIENTATIONS)


def warm_up() -> None:
    """Load the kernels, so that the first frame is not late."""
    oriented_distance(np.zeros((2, 2), np.uint8))


@kernel
def _down_columns(bits: np.ndarray, words: np.ndarray, rows: np.ndarray) -> None:
    """Fill rows with the distance in pixels to the nearest edge in the same column."""
    for i in range(len(rows)):
        for j in range(bits.shape[1]):
            words[i, j] = _SEEDS[bits[i, j]]
        if i > 0:
            _relax(rows[i], rows[i - 1])
    for i in range(len(rows) - 2, -1, -1):
        _relax(rows[i], rows[i + 1])


@kernel
def _along_rows(rows: np.ndarray) -> None:
    """Turn column distances into Euclidean ones: the least dy^2 + dx^2 within reach."""
    size, margin = rows.shape[1], _REACH_PX * ORIENTATIONS
    padded = np.full(size + 2 * margin, _REACH_PX**2, np.uint8)
    squares, best = padded[margin:], np.empty(size, np.uint8)
    for i in range(len(rows)):
        row = rows[i]
        for j in range(size):
            best[j] = squares[j] = row[j] * row[j]
        for dx in range(1, _REACH_PX):
            shift = dx * ORIENTATIONS
            left, right = padded[margin - shift :], padded[margin + shift :]
            for j in range(size):
                best[j] = min(best[j], np.uint8(min(left[j], right[j]) + dx * dx))
        for j in range(size):
            row[j] = np.int32(np.sqrt(np.float32(best[j])) * np.float32(_UNITS) + np.float32(0.5))


@kernel
def _relax(best: np.ndarray, neighbour: np.ndarray) -> None:
    for j in range(len(best)):
        best[j] = min(best[j], np.uint8(neighbour[j] + 1))
