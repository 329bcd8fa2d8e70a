"""Z-buffer rasterisation in homogeneous coordinates, which needs no clipping.

After Olano and Greer (1997): the rows of the inverse of a triangle's matrix of homogeneous image
points are three linear functions of the pixel. They are all positive inside the triangle, their
sum is the inverse depth, and divided by that sum they are its barycentric coordinates.
"""

from dataclasses import dataclass

import numpy as np

from pedtrack_ros.core.jit import kernel

NEAR_M = 0.05


@dataclass(frozen=True)
class Raster:
    """What is nearest at each pixel's centre."""

    face: np.ndarray  # (H, W) int32 index of the face, -1 where there is none
    nearness: np.ndarray  # (H, W) float32 inverse depth, 0 where there is none
    edges: np.ndarray  # (M, 3, 3) edge functions of (u, v, 1); set for the faces in view


def rasterise(
    points: np.ndarray, faces: np.ndarray, projection: np.ndarray, size: tuple[int, int]
) -> Raster:
    """Draw (M, 3) faces of (N, 3) points through a (3, 4) projection at (width, height)."""
    shape = size[::-1]
    raster = Raster(
        np.full(shape, -1, np.int32), np.zeros(shape, np.float32), np.empty((len(faces), 3, 3))
    )
    projected = projection[:, :3] @ points.T + projection[:, 3:]
    _draw(projected, faces, raster.face, raster.nearness, raster.edges)
    return raster


@kernel
def _draw(
    projected: np.ndarray,
    faces: np.ndarray,
    face_at: np.ndarray,
    nearness: np.ndarray,
    edges: np.ndarray,
) -> None:
    height, width = face_at.shape
    x, y, w = projected[0], projected[1], projected[2]
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        if max(w[a], w[b], w[c]) < NEAR_M:
            continue
        left, right, top, bottom = 0.0, width - 1.0, 0.0, height - 1.0
        if min(w[a], w[b], w[c]) > NEAR_M:
            ia, ib, ic = 1 / w[a], 1 / w[b], 1 / w[c]
            left = max(left, np.ceil(min(x[a] * ia, x[b] * ib, x[c] * ic)))
            right = min(right, np.floor(max(x[a] * ia, x[b] * ib, x[c] * ic)))
            top = max(top, np.ceil(min(y[a] * ia, y[b] * ib, y[c] * ic)))
            bottom = min(bottom, np.floor(max(y[a] * ia, y[b] * ib, y[c] * ic)))
            if left > right or top > bottom:
                continue
        for i in range(3):
            p, q = faces[face, (i + 1) % 3], faces[face, (i + 2) % 3]
            edges[face, i, 0] = y[p] * w[q] - w[p] * y[q]
            edges[face, i, 1] = w[p] * x[q] - x[p] * w[q]
            edges[face, i, 2] = x[p] * y[q] - y[p] * x[q]
        volume = edges[face, 0, 0] * x[a] + edges[face, 0, 1] * y[a] + edges[face, 0, 2] * w[a]
        if abs(volume) < 1e-7:
            continue
        for i in range(3):
            for j in range(3):
                edges[face, i, j] *= 1 / volume
        slope = edges[face, 0, 0] + edges[face, 1, 0] + edges[face, 2, 0]
        for row in range(int(top), int(bottom) + 1):
            first, last, offset = left, right, 0.0
            for i in range(3):
                gain, value = edges[face, i, 0], edges[face, i, 1] * row + edges[face, i, 2]
                offset += value
                # The slack closes cracks that rounding would open between neighbours.
                if gain > 0:
                    first = max(first, np.ceil(-value / gain - 1e-6))
                elif gain < 0:
                    last = min(last, np.floor(-value / gain + 1e-6))
                elif value < -1e-12:
                    last = -1.0
            if first > last:
                continue
            # Unsigned indices need no wrap-around check, so this loop vectorises.
            for column in range(np.uint32(first), np.uint32(last + 1)):
                near = np.float32(slope * column + offset)
                if near > nearness[row, column]:
                    nearness[row, column] = near
                    face_at[row, column] = face
