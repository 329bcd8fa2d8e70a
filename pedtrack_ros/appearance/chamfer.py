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
    return outline_distances(
        model.outlines(cluster, coefficients),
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
    """Return the distances (N,) of outlines (N or 1, P, 2), at placements (N or 1, 4)."""
    rows, columns = np.float32(distance.shape[0]), np.float32(distance.shape[1])
    stride, flat = np.int32(distance.shape[1]), distance.reshape(-1)
    points = outlines.shape[1]
    index = np.empty(-(-points // _POINT_STRIDE), np.int32)
    x, y, tx, ty, across, down = np.empty((6, len(index)), np.float32)
    distances = np.empty(max(len(placements), len(outlines)) if len(placements) else 0)
    for n in range(len(distances)):
        for j in range(len(index) if n < len(outlines) else 0):
            i = j * _POINT_STRIDE
            after = i + 1 if i + 1 < points else 0
            x[j], y[j] = outlines[n, i, 0], outlines[n, i, 1]
            tx[j] = outlines[n, after, 0] - outlines[n, i - 1, 0]
            ty[j] = outlines[n, after, 1] - outlines[n, i - 1, 1]
        k = min(n, len(placements) - 1)
        u, v = np.float32(placements[k, 0] / step), np.float32(placements[k, 1] / step)
        height, lean = placements[k, 2] / step, placements[k, 3]
        cos, sin = np.float32(height * math.cos(lean)), np.float32(height * math.sin(lean))
        for j in range(len(index)):  # no lookups here, so that it runs as vectors
            a = across[j] = cos * x[j] - sin * y[j] + u
            b = down[j] = sin * x[j] + cos * y[j] + v
            channel = normal_channel(cos * tx[j] - sin * ty[j], sin * tx[j] + cos * ty[j])
            inside = (a >= 0) & (a < columns) & (b >= 0) & (b < rows)
            pixel = np.int32(b) * stride + np.int32(a)
            index[j] = np.int32(pixel * ORIENTATIONS + channel) if inside else np.int32(-1)
        for j in range(len(index) if len(occluders) else 0):
            if hidden(across[j] * step, down[j] * step, occluders):
                index[j] = -1
        total, seen, limit = np.float32(0), 0, np.float32(reach(height))
        for j in range(len(index)):
            if index[j] >= 0:
                total += min(np.float32(flat[np.uint32(index[j])]), limit)
                seen += 1
        missing = max(_LEAST_POINTS - seen, 0)
        matched = total / limit if seen else 0.0  # the limit of a NaN placement is NaN
        distances[n] = (matched + missing * NEUTRAL_DISTANCE) / (seen + missing)
    return distances
