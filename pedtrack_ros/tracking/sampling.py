"""Points in the unit cube, and the Hilbert order that lets one coordinate pick an ancestor."""

from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from pedtrack_ros.core.jit import kernel

_BITS = 30
_HILBERT_BITS = 6  # 64 cells a side: finer than any cloud of particles that we use


class Sampler:
    """Gives a freshly randomised point set on each call."""

    def __init__(self, kind: str, seed: int) -> None:
        self._kind, self._seed = kind, seed
        self._random = np.random.default_rng(seed)

    def points(self, count: int, dimensions: int) -> np.ndarray:
        """Return (dimensions, count) points strictly inside the unit cube."""
        if self._kind == 'random':
            digits = self._random.integers(1 << _BITS, size=(dimensions, count))
        else:
            # Scrambling costs a millisecond, so it is done once; a shift then renews the set.
            base = _scrambled(self._kind, count, dimensions, self._seed)
            shift = (self._random.random((dimensions, 1)) * (1 << _BITS)).astype(np.int64)
            digits = base ^ shift if self._kind == 'sobol' else (base + shift) % (1 << _BITS)
        return (digits + 0.5) / (1 << _BITS)


@lru_cache(maxsize=64)
def _scrambled(kind: str, count: int, dimensions: int, seed: int) -> np.ndarray:
    engine = (qmc.Sobol if kind == 'sobol' else qmc.Halton)(dimensions, seed=seed)
    points = engine.random(1 << (count - 1).bit_length())[:count]
    return np.ascontiguousarray(points.T * (1 << _BITS), dtype=np.int64)


@kernel
def hilbert_order(points: np.ndarray) -> np.ndarray:
    """Return the indices that sort points (D, N) along a Hilbert curve (Skilling's method)."""
    dimensions, count = points.shape
    side = 1 << _HILBERT_BITS
    cells = np.empty((dimensions, count), np.int64)
    for d in range(dimensions):
        low = points[d].min()
        scale = side / (points[d].max() - low + 1e-12)
        for i in range(count):
            cells[d, i] = min(int((points[d, i] - low) * scale), side - 1)
    for level in range(_HILBERT_BITS - 1, 0, -1):
        below = (1 << level) - 1
        for d in range(dimensions):
            for i in range(count):
                high = (cells[d, i] >> level) & 1
                swap = (cells[0, i] ^ cells[d, i]) & below & (high - 1)
                cells[0, i] ^= swap | (below & -high)
                cells[d, i] ^= swap
    keys = np.zeros(count, np.int64)
    for level in range(_HILBERT_BITS - 1, -1, -1):
        for d in range(dimensions):
            for i in range(count):  # each new bit undoes the Gray code
                keys[i] = (keys[i] << 1) | (((cells[d, i] >> level) ^ keys[i]) & 1)
    return np.argsort(keys)
