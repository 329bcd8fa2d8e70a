"""An active contour that can only take the shapes of one pose cluster.

Each round looks along every point's normal for the person's border, then solves for the placement
and the coefficients that best explain those offsets, with the model as a Gaussian prior.
"""

import math

import numpy as np

from pedtrack_ros.appearance import chamfer
from pedtrack_ros.appearance.shape import CELL, GRID_COLUMNS, GRID_LEFT, GRID_ROWS, GRID_TOP, deform
from pedtrack_ros.core.jit import kernel

# Tuned for overlap with COCO, Penn-Fudan and rendered masks; lengths are in body heights.
_SPACINGS = np.array([0.02, 0.014, 0.009])  # between the samples on a normal, in each round
_EDGE_WEIGHT = 7.0  # log probability of a border on an edge, against far from any
_REGION_WEIGHT = 1.9  # for each cell's log odds that a border takes in
_BORDER_SD = 0.005  # what even a sharp border leaves open
_SIDE_SD = 0.02  # of each side of a given box
_PLACEMENT_SD = np.array([0.035, 0.015, 0.015, 0.05])  # u, v, height, lean in radians

_SIDE = 4  # samples on each side of the outline
_POSE = 4  # unknowns of the placement, which come before the coefficients


def refine_outline(
    mean: np.ndarray,
    modes: np.ndarray,
    bound: float,
    coefficients: np.ndarray,
    width: float,
    placement: np.ndarray,
    distance: np.ndarray,
    step: float,
    occluders: np.ndarray,
    evidence: np.ndarray,
    stretch: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients (m,) and the placement (4,), starting from the expected ones.

    The width is that of the person's box in body heights, or 0 if it is not known. The evidence
    is the log odds of `Regions` with the same placement and stretch.
    """
    basis = _basis(mean, modes, _PLACEMENT_SD)
    expected = np.zeros(len(basis), np.float32)
    expected[_POSE:] = coefficients
    state = expected.copy()
    view = placement, distance, step, occluders, evidence, stretch
    for spacing in _SPACINGS:
        borders = _find_borders(
            mean, basis, state, *view, spacing, _EDGE_WEIGHT, _REGION_WEIGHT, _BORDER_SD
        )
        _solve(mean, basis, borders, width, _SIDE_SD, expected, bound, state)
    return state[_POSE:], _moved(placement, state, _PLACEMENT_SD)


@kernel
def _basis(mean: np.ndarray, modes: np.ndarray, placement_sd: np.ndarray) -> np.ndarray:
    """Return the modes, preceded by those of a small shift, growth and turn."""
    basis = np.zeros((_POSE + len(modes), len(mean), 2), np.float32)
    for i in range(len(mean)):
        x, y = mean[i, 0], mean[i, 1] + 0.5  # about the body's middle
        basis[0, i, 0], basis[1, i, 1] = placement_sd[0], placement_sd[1]
        basis[2, i, 0], basis[2, i, 1] = placement_sd[2] * x, placement_sd[2] * y
        basis[3, i, 0], basis[3, i, 1] = -placement_sd[3] * y, placement_sd[3] * x
        for m in range(len(modes)):
            basis[_POSE + m, i, 0], basis[_POSE + m, i, 1] = modes[m, i, 0], modes[m, i, 1]
    return basis


@kernel
def _moved(placement: np.ndarray, state: np.ndarray, placement_sd: np.ndarray) -> np.ndarray:
    growth, turn = state[2] * placement_sd[2], state[3] * placement_sd[3]
    x, y = state[0] * placement_sd[0] - turn / 2, state[1] * placement_sd[1] + growth / 2
    cos, sin = placement[2] * math.cos(placement[3]), placement[2] * math.sin(placement[3])
    moved = np.empty(4)
    moved[0], moved[1] = placement[0] + cos * x - sin * y, placement[1] + sin * x + cos * y
    moved[2], moved[3] = placement[2] * (1 + growth), placement[3] + turn
    return moved


@kernel
def _find_borders(
    mean: np.ndarray,
    basis: np.ndarray,
    state: np.ndarray,
    placement: np.ndarray,
    distance: np.ndarray,
    step: float,
    occluders: np.ndarray,
    evidence: np.ndarray,
    stretch: float,
    spacing: float,
    edge_weight: float,
    region_weight: float,
    border_sd: float,
) -> np.ndarray:
    """Return (P, 6): each point's x and y, its normal, and the border's offset and precision."""
    outline = deform(mean, basis, state.reshape(1, -1))[0]
    u, v, height, lean = placement[0] / step, placement[1] / step, placement[2] / step, placement[3]
    cos, sin = height * math.cos(lean), height * math.sin(lean)
    per_unit = edge_weight / chamfer.reach(height)
    rows, columns = distance.shape[:2]
    borders = np.zeros((len(mean), 6), np.float32)
    for i in range(len(mean)):
        after = i + 1 if i + 1 < len(mean) else 0
        tx, ty = outline[after, 0] - outline[i - 1, 0], outline[after, 1] - outline[i - 1, 1]
        length = math.sqrt(tx * tx + ty * ty) + 1e-9
        x0, y0, nx, ny = outline[i, 0], outline[i, 1], ty / length, -tx / length
        borders[i, 0], borders[i, 1], borders[i, 2], borders[i, 3] = x0, y0, nx, ny
        x, y = u + cos * x0 - sin * y0, v + sin * x0 + cos * y0
        if not (0 <= x < columns and 0 <= y < rows):
            continue
        if chamfer.hidden(x * step, y * step, occluders):
            continue
        channel = chamfer.normal_channel(cos * tx - sin * ty, sin * tx + cos * ty)
        taken_in, total, first, second = 0.0, 0.0, 0.0, 0.0
        for s in range(-_SIDE, _SIDE + 1):
            bx, by = x0 + s * spacing * nx, y0 + s * spacing * ny
            row = min(max(int((by - GRID_TOP) / CELL), 0), GRID_ROWS - 1)
            column = min(max(int((bx / stretch - GRID_LEFT) / CELL), 0), GRID_COLUMNS - 1)
            here = evidence[row, column] * region_weight * spacing / CELL
            row = min(max(int(v + sin * bx + cos * by), 0), rows - 1)
            column = min(max(int(u + cos * bx - sin * by), 0), columns - 1)
            apart = min(distance[row, column, channel] * per_unit, edge_weight)
            weight = math.exp(np.float32(taken_in + here / 2 - apart - 2 * (s / _SIDE) ** 2))
            taken_in += here
            total, first, second = total + weight, first + weight * s, second + weight * s * s
        offset = first / total
        borders[i, 4] = offset * spacing
        borders[i, 5] = 1 / ((second / total - offset**2) * spacing**2 + border_sd**2)
    return borders


@kernel
def _solve(
    mean: np.ndarray,
    basis: np.ndarray,
    borders: np.ndarray,
    width: float,
    side_sd: float,
    expected: np.ndarray,
    bound: float,
    state: np.ndarray,
) -> None:
    """Set the state to the likeliest one given the borders, within the Mahalanobis bound."""
    unknowns, points = len(basis), len(mean)
    # A row for each unknown and one for the targets; a column for each point and side of the box.
    system = np.zeros((unknowns + 1, points + 2), np.float32)
    left = right = 0
    for i in range(points):
        root = math.sqrt(borders[i, 5])
        nx, ny = root * borders[i, 2], root * borders[i, 3]
        for m in range(unknowns):
            system[m, i] = nx * basis[m, i, 0] + ny * basis[m, i, 1]
        moved = nx * (borders[i, 0] - mean[i, 0]) + ny * (borders[i, 1] - mean[i, 1])
        system[unknowns, i] = moved + root * borders[i, 4]
        left = i if borders[i, 0] < borders[left, 0] else left
        right = i if borders[i, 0] > borders[right, 0] else right
    if width > 0:
        for column, i, side in ((points, left, -width / 2), (points + 1, right, width / 2)):
            for m in range(unknowns):
                system[m, column] = basis[m, i, 0] / side_sd
            system[unknowns, column] = (side - mean[i, 0]) / side_sd
    _ridge(system, expected, state)
    length = 1e-9
    for m in range(_POSE, unknowns):
        length += state[m] ** 2
    for m in range(_POSE, unknowns):
        state[m] *= min(bound / math.sqrt(length), 1.0)


@kernel
def _ridge(system: np.ndarray, expected: np.ndarray, x: np.ndarray) -> None:
    """Minimise |A'x - b|^2 + |x - expected|^2, by Cholesky. A is the system's rows; b its last."""
    n, products = len(x), np.dot(system, system.T)
    lower = np.empty((n + 1, n))  # its last row becomes the forward substitution
    for j in range(n):
        for i in range(j, n + 1):
            rest = products[i, j] + (1.0 if i == j else expected[j] if i == n else 0.0)
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(max(rest, 1.0)) if i == j else rest / lower[j, j]
    for j in range(n - 1, -1, -1):
        rest = lower[n, j]
        for k in range(j + 1, n):
            rest -= lower[k, j] * x[k]
        x[j] = rest / lower[j, j]
