"""Colour histograms of a person's clothes, to recognise them by."""

import math
from collections.abc import Sequence

import numpy as np

from pedtrack_ros.appearance.template import BODY_TOTAL, COLUMNS, ROWS, Template
from pedtrack_ros.core.jit import kernel

BANDS, BINS = 3, 5  # head and shoulders, torso, legs; bins along each colour axis
_UNSEEN = np.zeros((BANDS, BINS**3), np.float32)


def histograms(template: Template) -> np.ndarray:
    """Return (BANDS, BINS**3) colour counts; each band sums to the weight seen in it."""
    return _histograms(template.pixels, template.weights)


def colour_similarity(
    a: Sequence[np.ndarray | None], b: Sequence[np.ndarray | None]
) -> tuple[np.ndarray, np.ndarray]:
    """Compare N histograms with M.

    Returns the Bhattacharyya coefficients (N, M), and the share of the body behind each.
    """
    p, q = (np.array([_UNSEEN if one is None else one for one in side]) for side in (a, b))
    seen = np.sqrt(p.sum(axis=2)) @ np.sqrt(q.sum(axis=2)).T
    shared = np.sqrt(p.reshape(len(p), -1)) @ np.sqrt(q.reshape(len(q), -1)).T
    return shared / np.maximum(seen, 1e-6), seen / BODY_TOTAL


@kernel
def _histograms(pixels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    counts = np.zeros((BANDS, BINS**3), np.float32)
    for row in range(ROWS):
        band = 0 if row < 8 else 1 if row < 18 else 2
        for column in range(COLUMNS):
            b, g, r = pixels[row, column, 0], pixels[row, column, 1], pixels[row, column, 2]
            total = b + g + r
            # Clothes are mostly dark and dull, so bins crowd there; ratios survive shadows.
            light = min(math.sqrt(total / 765) * 1.25 - 0.15, 0.999)
            red, blue = 0.5 + 3.5 * (r - g) / (total + 60), 0.5 + 3.5 * (b - g) / (total + 60)
            i = max(light, 0.0) * (BINS - 1)
            j, k = min(max(red, 0.0), 0.999) * (BINS - 1), min(max(blue, 0.0), 0.999) * (BINS - 1)
            first = (int(i) * BINS + int(j)) * BINS + int(k)
            i, j, k = i - int(i), j - int(j), k - int(k)
            for corner in range(8):
                di, dj, dk = corner >> 2, (corner >> 1) & 1, corner & 1
                share = (i if di else 1 - i) * (j if dj else 1 - j) * (k if dk else 1 - k)
                counts[band, first + (di * BINS + dj) * BINS + dk] += share * weights[row, column]
    return counts
