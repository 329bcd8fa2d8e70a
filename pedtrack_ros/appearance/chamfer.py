"""How far an outline lies from image edges of its own orientation."""

import math

import numpy as np

from pedtrack_ros.appearance.shape import ShapeModel
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import ORIENTATIONS, EdgeDistance

NO_OCCLUDERS = np.zeros((0, 4))
NEUTRAL_DISTANCE = 0.7  # about what street clutter scores; stands in for points that are hidden
POINT_STRIDE = 2  # neighbouring points see the same edge, so every second one is enough
_LEAST_POINTS = 8  # with fewer in view, the distance tends to NEUTRAL_DISTANCE

# Distances count up to a share of the body's height, which makes sizes comparable.
_REACH_OF_HEIGHT = 0.05
_LEAST_REACH = 2.5 * EdgeDistance.UNITS_PER_PIXEL  # below this, pixel rounding is all that is left
_UNITS, _TRUNCATION = EdgeDistance.UNITS_PER_PIXEL, EdgeDistance.TRUNCATION
_BINS_PER_RAD = ORIENTATIONS / math.pi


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
    return _distances(
        model.means[cluster],
        model.modes[cluster],
        np.array(coefficients, np.float32, order='C'),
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
def normal_bin(tangent_x: float, tangent_y: float) -> float:
    """Return the orientation channel of a tangent's normal, unrounded, good to 0.02 channels."""
    across, along = abs(tangent_x), abs(tangent_y)
    ratio = min(across, along) / (max(across, along) + 1e-12)
    angle = ratio * (math.pi / 4 + 0.273 * (1 - ratio)) * _BINS_PER_RAD
    angle = angle if across < along else ORIENTATIONS / 2 - angle
    return ORIENTATIONS - angle if tangent_x * tangent_y > 0 else angle


@kernel
def hidden(u: float, v: float, occluders: np.ndarray) -> bool:
    """Tell whether a pixel is inside any of the boxes (B, 4)."""
    inside = False
    for b in range(len(occluders)):
        across = (occluders[b, 0] <= u) & (u <= occluders[b, 2])
        inside |= across & (occluders[b, 1] <= v) & (v <= occluders[b, 3])
    return inside


@kernel
def deform(mean: np.ndarray, modes: np.ndarray, weights: np.ndarray, outline: np.ndarray) -> None:
    """Fill the outline (P, 2) with the mean plus the first modes, weighted."""
    flat, flat_mean = outline.reshape(-1), mean.reshape(-1)
    flat_modes = modes.reshape(len(modes), -1)
    for i in range(len(flat)):
        flat[i] = flat_mean[i]
    for m in range(len(weights)):
        for i in range(len(flat)):
            flat[i] += weights[m] * flat_modes[m, i]


@kernel
def oriented_points(outline: np.ndarray, points: np.ndarray) -> None:
    """Fill points (3, P // POINT_STRIDE) with x, y and orientation channel along an outline."""
    for j in range(points.shape[1]):
        i = j * POINT_STRIDE
        after = i + 1 if i + 1 < len(outline) else 0
        points[0, j], points[1, j] = outline[i, 0], outline[i, 1]
        points[2, j] = normal_bin(
            outline[after, 0] - outline[i - 1, 0], outline[after, 1] - outline[i - 1, 1]
        )


@kernel
def mean_distance(
    points: np.ndarray,
    placement: np.ndarray,
    distance: np.ndarray,
    step: float,
    occluders: np.ndarray,
) -> float:
    """Return the chamfer distance of `oriented_points` at one placement."""
    rows, columns = distance.shape[:2]
    u, v, height, lean = placement[0] / step, placement[1] / step, placement[2] / step, placement[3]
    cos, sin = (height * math.cos(lean), height * math.sin(lean)) if lean else (height, 0.0)
    turn = lean * _BINS_PER_RAD + 8 * ORIENTATIONS + 0.5  # positive, so that int() rounds
    limit = reach(height)
    total, seen = 0.0, 0
    for j in range(points.shape[1]):
        x = u + cos * points[0, j] - sin * points[1, j]
        y = v + sin * points[0, j] + cos * points[1, j]
        if 0 <= x < columns and 0 <= y < rows and not hidden(x * step, y * step, occluders):
            channel = int(points[2, j] + turn) & (ORIENTATIONS - 1)
            total += min(distance[np.uint32(y), np.uint32(x), channel], limit)
            seen += 1
    missing = max(_LEAST_POINTS - seen, 0)
    return (total / limit + missing * NEUTRAL_DISTANCE) / (seen + missing)


@kernel
def _distances(
    mean: np.ndarray,
    modes: np.ndarray,
    coefficients: np.ndarray,
    placements: np.ndarray,
    distance: np.ndarray,
    step: float,
    occluders: np.ndarray,
) -> np.ndarray:
    outline = np.empty_like(mean)
    points = np.empty((3, len(mean) // POINT_STRIDE), np.float32)
    distances = np.empty(len(placements))
    for n in range(len(placements)):
        if n < len(coefficients):
            deform(mean, modes, coefficients[n], outline)
            oriented_points(outline, points)
        distances[n] = mean_distance(points, placements[n], distance, step, occluders)
    return distances
