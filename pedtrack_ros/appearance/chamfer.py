"""How far an outline lies from image edges of its own orientation."""

import math
from typing import Any

import numpy as np

from pedtrack_ros.appearance.shape import ShapeModel
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import ORIENTATIONS, EdgeDistance

NO_OCCLUDERS = np.zeros((0, 4))
NEUTRAL_DISTANCE = 0.7  # about what street clutter scores; stands in for points that are hidden
_POINT_STRIDE = 2  # neighbouring points see the same edge, so every second one is enough
_LEAST_POINTS = 8  # with fewer in view, the distance tends to NEUTRAL_DISTANCE

# Distances count up to a share of the body's height, which makes sizes comparable.
_REACH_OF_HEIGHT = 0.05
_LEAST_REACH = 2.5 * EdgeDistance.UNITS_PER_PIXEL  # below this, pixel rounding is all that is left
_UNITS, _TRUNCATION = EdgeDistance.UNITS_PER_PIXEL, EdgeDistance.TRUNCATION
# The slopes at which one orientation channel ends and the next begins.
_NEAR_AXIS, _NEAR_DIAGONAL = np.tan(np.radians([11.25, 33.75])).astype(np.float32)


def chamfer_distances(
    model: ShapeModel,
    edges: EdgeDistance,
    cluster: int,
    coefficients: np.ndarray,
    placements: np.ndarray,
    occluders: np.ndarray = NO_OCCLUDERS,
) -> np.ndarray:
    """Return the mean distance (N,), from 0 on edges to 1 far from any, of placed outlines.

    Coefficients are (N, m) or (1, m), placements (N, 4). Points outside the image or inside one of
    the occluders' boxes (B, 4) are left out.
    """
    if len(coefficients) not in (1, len(placements)) or coefficients.shape[1] > model.mode_count:
        raise ValueError(f'{coefficients.shape} coefficients for {len(placements)} placements')
    modes = model.modes[cluster, : coefficients.shape[1]].reshape(-1, 2 * model.points)
    outlines = modes.T @ coefficients.T.astype(np.float32)
    outlines += model.means[cluster].reshape(-1, 1)
    return outline_distances(
        outlines.reshape(model.points, 2, len(coefficients)),
        np.array(placements, float, order='C'),
        read_only(edges.distance),
        float(edges.step),
        as_boxes(occluders),
    )


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a packed, read-only view, so that arrays from anywhere share one compiled kernel."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def as_boxes(boxes: np.ndarray) -> np.ndarray:
    """Return boxes as the kernels take them: (B, 4) float64."""
    return np.array(boxes, float, order='C').reshape(-1, 4)


@kernel
def reach(height_map_px: float) -> float:
    """Return the distance, in the map's units, beyond which an edge is not this body's."""
    return min(max(_REACH_OF_HEIGHT * _UNITS * height_map_px, _LEAST_REACH), _TRUNCATION)


@kernel
def normal_channel(tangent_x: Any, tangent_y: Any) -> Any:
    """Return the orientation channel nearest to a tangent's normal."""
    across, along = abs(tangent_x), abs(tangent_y)
    half = np.float32(0.5)  # signs, since comparisons compile to branches that cannot be foreseen
    channel = (
        np.float32(2)
        + np.copysign(half, across - _NEAR_AXIS * along)
        + np.copysign(half, across - _NEAR_DIAGONAL * along)
        + np.copysign(half, _NEAR_DIAGONAL * across - along)
        + np.copysign(half, _NEAR_AXIS * across - along)
    )
    return np.int32(np.copysign(channel, -tangent_x * tangent_y)) & (ORIENTATIONS - 1)


@kernel
def hidden(u: float, v: float, occluders: np.ndarray) -> bool:
    """Tell whether a pixel is inside any of the boxes (B, 4)."""
    inside = False
    for b in range(len(occluders)):
        across = (occluders[b, 0] <= u) & (u <= occluders[b, 2])
        inside |= across & (occluders[b, 1] <= v) & (v <= occluders[b, 3])
    return inside


@kernel
def outline_distances(
    outlines: np.ndarray,
    placements: np.ndarray,
    distance: np.ndarray,
    step: float,
    occluders: np.ndarray,
) -> np.ndarray:
    """Return the distances (N,) of outlines (P, 2, N or 1). Inner loops run along N, as vectors."""
    count = len(placements)
    rows, columns = np.float32(distance.shape[0]), np.float32(distance.shape[1])
    stride, flat = np.int32(distance.shape[1]), distance.reshape(-1)
    u, v, cos, sin, limit, total, seen, x, y, tx, ty = np.zeros((11, count), np.float32)
    index, found = np.empty(count, np.int32), np.empty(count, np.uint8)
    for n in range(count):
        height, lean = placements[n, 2] / step, placements[n, 3]
        u[n], v[n], limit[n] = placements[n, 0] / step, placements[n, 1] / step, reach(height)
        cos[n] = height * math.cos(lean) if lean else height
        sin[n] = height * math.sin(lean) if lean else 0.0
    for i in range(0, len(outlines), _POINT_STRIDE):
        _spread_point(outlines, i, x, y, tx, ty)
        for n in range(count):
            x[n], y[n] = cos[n] * x[n] - sin[n] * y[n], sin[n] * x[n] + cos[n] * y[n]
        for n in range(count):
            x[n], y[n] = x[n] + u[n], y[n] + v[n]
        for n in range(count):
            index[n] = normal_channel(
                cos[n] * tx[n] - sin[n] * ty[n], sin[n] * tx[n] + cos[n] * ty[n]
            )
        for n in range(count):
            inside = (x[n] >= 0) & (x[n] < columns) & (y[n] >= 0) & (y[n] < rows)
            pixel = np.int32(y[n]) * stride + np.int32(x[n])
            index[n] = np.int32(pixel * ORIENTATIONS + index[n]) if inside else np.int32(-1)
        for b in range(len(occluders)):
            left, top = np.float32(occluders[b, 0] / step), np.float32(occluders[b, 1] / step)
            right, bottom = np.float32(occluders[b, 2] / step), np.float32(occluders[b, 3] / step)
            for n in range(count):
                behind = (x[n] >= left) & (x[n] <= right) & (y[n] >= top) & (y[n] <= bottom)
                index[n] = np.int32(-1) if behind else index[n]
        for n in range(count):
            found[n] = flat[np.uint32(max(index[n], 0))]
        for n in range(count):
            counts = np.float32(index[n] >= 0)
            total[n] += counts * min(np.float32(found[n]), limit[n])
            seen[n] += counts
    distances = np.empty(count)
    for n in range(count):
        missing = max(_LEAST_POINTS - seen[n], 0)
        matched = total[n] / limit[n] if seen[n] else 0.0  # the limit of a NaN placement is NaN
        distances[n] = (matched + missing * NEUTRAL_DISTANCE) / (seen[n] + missing)
    return distances


@kernel
def _spread_point(
    outlines: np.ndarray, i: int, x: np.ndarray, y: np.ndarray, tx: np.ndarray, ty: np.ndarray
) -> None:
    """Fill in point i of each outline, and its tangent."""
    before, after = (i or len(outlines)) - 1, (i + 1) % len(outlines)
    for axis, point, tangent in ((0, x, tx), (1, y, ty)):
        own, ahead, behind = outlines[i, axis], outlines[after, axis], outlines[before, axis]
        if len(own) == 1:
            point.fill(own[0])
            tangent.fill(ahead[0] - behind[0])
        else:
            for n in range(len(own)):
                point[n], tangent[n] = own[n], ahead[n] - behind[n]
