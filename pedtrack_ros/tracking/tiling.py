"""Covers a prediction with starts for local alignment, one for each basin of attraction."""

import math

import numpy as np

from pedtrack_ros.core.jit import kernel


@kernel
def tile(covariance: np.ndarray, basin: np.ndarray, limit: int) -> np.ndarray:
    """Return offsets (S, 2) that cover the 3-sigma ellipse of a covariance (2, 2).

    `basin` holds the basin's two radii. Where it is a unit circle, the starts form a square grid
    along the ellipse's axes, which is opened up if it would hold more than `limit` of them.
    """
    xx, yy = covariance[0, 0] / basin[0] ** 2, covariance[1, 1] / basin[1] ** 2
    xy = covariance[0, 1] / (basin[0] * basin[1])
    angle, gap = 0.5 * math.atan2(2 * xy, xx - yy), math.hypot(0.5 * (xx - yy), xy)
    major = 3 * math.sqrt(0.5 * (xx + yy) + gap + 1e-12)
    minor = 3 * math.sqrt(max(0.5 * (xx + yy) - gap, 0.0) + 1e-12)
    offsets = np.empty((limit, 2))
    spacing = max(math.sqrt(2.0), 2 * major / limit)
    while True:
        count = 0
        for i in range(-int(major / spacing), int(major / spacing) + 1):
            for j in range(-int(minor / spacing), int(minor / spacing) + 1):
                a, b = i * spacing, j * spacing
                if (a / major) ** 2 + (b / minor) ** 2 <= 1:
                    if count < limit:
                        offsets[count, 0] = basin[0] * (a * math.cos(angle) - b * math.sin(angle))
                        offsets[count, 1] = basin[1] * (a * math.sin(angle) + b * math.cos(angle))
                    count += 1
        if count <= limit:
            return offsets[:count]
        spacing *= 1.1
