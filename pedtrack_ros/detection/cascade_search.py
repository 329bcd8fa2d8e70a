"""The cascade's second stage: coarse-to-fine chamfer matching down a tree of outlines."""

import numpy as np

from pedtrack_ros.appearance.chamfer import NEUTRAL_DISTANCE, normal_channel, reach, read_only
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import ORIENTATIONS, EdgeDistance
from pedtrack_ros.detection.cascade_model import BRANCHING, LEVELS, ROOTS

STRIDE = 1 / 10  # between the places where a search starts, in body heights


def start_places(size: tuple[int, ...], height_px: float) -> np.ndarray:
    """Return the feet (N, 2) of a grid of bodies that lie almost wholly in an image (H, W)."""
    stride = STRIDE * height_px
    u = np.arange(stride, size[1] - stride / 2, stride)
    v = np.arange(height_px - stride / 2, size[0] + stride, stride)
    places = np.empty((len(v), len(u), 2))
    places[..., 0], places[..., 1] = u, v[:, None]
    return places.reshape(-1, 2)


def match_templates(
    templates: np.ndarray,
    limits: np.ndarray,
    edges: EdgeDistance,
    feet_px: np.ndarray,
    height_px: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Search from each of the feet (N, 2), for bodies of one height.

    Return, for the searches that reach a leaf: the feet (M, 2), the leaf (M,), and the chamfer
    distance at each level (M, LEVELS).
    """
    height = height_px / edges.step
    places = np.round(feet_px / edges.step).astype(np.int32)
    nodes, distances = _descend(
        _pixel_offsets(templates, height), limits, read_only(edges.distance), places, height
    )
    found = nodes >= 0
    return places[found] * float(edges.step), nodes[found], distances[found]


@kernel
def _pixel_offsets(templates: np.ndarray, height: float) -> np.ndarray:
    """Return column, row and orientation channel of every second point of each template."""
    offsets = np.empty((len(templates), templates.shape[1] // 2, 3), np.int32)
    for node in range(len(templates)):
        outline = templates[node]
        for j in range(offsets.shape[1]):
            i = 2 * j
            offsets[node, j, 0] = np.floor(outline[i, 0] * height)
            offsets[node, j, 1] = np.floor(outline[i, 1] * height)
            offsets[node, j, 2] = normal_channel(
                outline[i + 1, 0] - outline[i - 1, 0], outline[i + 1, 1] - outline[i - 1, 1]
            )
    return offsets


@kernel
def _total(offsets: np.ndarray, node: int, distance: np.ndarray, u: int, v: int, limit: int) -> int:
    rows, columns = np.uint32(distance.shape[0]), np.uint32(distance.shape[1])
    total = 0
    for j in range(offsets.shape[1]):
        column, row = np.uint32(u + offsets[node, j, 0]), np.uint32(v + offsets[node, j, 1])
        if column < columns and row < rows:  # unsigned, so this also rules out negative ones
            total += min(distance[row, column, offsets[node, j, 2] & (ORIENTATIONS - 1)], limit)
        else:
            total += int(NEUTRAL_DISTANCE * limit)
    return total


@kernel
def _descend(
    offsets: np.ndarray, limits: np.ndarray, distance: np.ndarray, places: np.ndarray, height: float
) -> tuple[np.ndarray, np.ndarray]:
    """At each level take the best child, then move it to the best place on a finer grid."""
    limit = int(reach(height))
    scale = 1 / (limit * offsets.shape[1])
    nodes = np.full(len(places), -1, np.int64)
    distances = np.ones((len(places), LEVELS), np.float32)
    for n in range(len(places)):
        u, v, node = int(places[n, 0]), int(places[n, 1]), 0
        for level in range(LEVELS):
            first, best = (ROOTS + BRANCHING * node if level else 0), 1 << 30
            for child in range(first, first + (BRANCHING if level else ROOTS)):
                total = _total(offsets, child, distance, u, v, limit)
                if total < best:
                    node, best = child, total
            distances[n, level] = best * scale
            if distances[n, level] > limits[level]:
                break
            if level == LEVELS - 1:
                nodes[n], places[n, 0], places[n, 1] = node, u, v
                break
            step = max(int(STRIDE * height / (3 << level) + 0.5), 1)
            for du, dv in ((step, 0), (0, step)):
                behind = _total(offsets, node, distance, u - du, v - dv, limit)
                ahead = _total(offsets, node, distance, u + du, v + dv, limit)
                if min(behind, ahead) < best:
                    sign = 1 if ahead < behind else -1
                    u, v, best = u + sign * du, v + sign * dv, min(behind, ahead)
    return nodes, distances
