"""The ground plane, by seeded RANSAC in disparity space, where the noise is even."""

import math

import numpy as np

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.jit import kernel

MAX_TILT_DEG = 35.0  # from the expected up: a steep street plus a mounting that nobody stated
CAMERA_HEIGHT_M = (0.08, 12.0)  # from a floor robot to a mast

_SAMPLES = 3000  # grid points over the whole map
_MIN_DISPARITY = 2.0  # farther points fit any plane
_TOLERANCE_PX, _TOLERANCE_SHARE = 0.35, 0.02  # matching noise; 3 cm of road under a car's camera
_MIN_SHARE = 0.03  # of the grid points must lie on the plane
_MAX_BENEATH = 0.35  # points seen through the plane, for each one on it; more means it cuts a wall
_MAX_SCORED = 60
_DRAWS = np.random.default_rng(0).random((600, 3))


def fit_ground(
    disparity: np.ndarray, step: int, focal_baseline: float, camera: Camera, up: np.ndarray
) -> np.ndarray | None:
    """Return Depth.ground (4,), given the rough direction (3,) of up in the optical frame."""
    stride = max(1, round(math.sqrt(disparity.size / _SAMPLES)))
    grid = disparity[stride // 2 :: stride, stride // 2 :: stride]
    rows, columns = np.nonzero(grid > _MIN_DISPARITY)
    least = max(_MIN_SHARE * grid.size, 10)
    if len(rows) < least:
        return None
    u, v = ((np.stack([columns, rows]) * stride + stride // 2) + 0.5) * step - 0.5
    x, y = (u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy
    rays, seen = np.stack([x, y, np.ones_like(x)]), grid[rows, columns].astype(float)
    tolerance = _TOLERANCE_PX + _TOLERANCE_SHARE * seen

    # On a plane, disparity is linear in the ray: slope . ray, with slope = -f B normal / height.
    slope = _best_slope(rays, seen, tolerance, focal_baseline, up)
    for _ in range(3):
        error = (seen - slope @ rays) / tolerance
        on_plane = np.abs(error) < 1
        if on_plane.sum() < least:
            return None
        weighted = rays * (on_plane * (1 - error**2) / tolerance**2)
        slope = np.linalg.solve(weighted @ rays.T + 1e-9 * np.eye(3), weighted @ seen)
    cuts_a_wall = (error < -3).sum() > _MAX_BENEATH * on_plane.sum()
    if cuts_a_wall or not _plausible(slope[0], slope[1], slope[2], focal_baseline, up):
        return None
    return np.append(-slope, focal_baseline) / np.linalg.norm(slope)


@kernel
def _plausible(a: float, b: float, c: float, focal_baseline: float, up: np.ndarray) -> bool:
    norm = math.sqrt(a * a + b * b + c * c)
    level = -(a * up[0] + b * up[1] + c * up[2]) > math.cos(math.radians(MAX_TILT_DEG)) * norm
    return level and CAMERA_HEIGHT_M[0] * norm < focal_baseline < CAMERA_HEIGHT_M[1] * norm


@kernel
def _best_slope(
    rays: np.ndarray, seen: np.ndarray, tolerance: np.ndarray, focal_baseline: float, up: np.ndarray
) -> np.ndarray:
    """Return the plausible plane (3,) with most points on it and fewest beneath; else zeros."""
    x, y, scale, count = rays[0], rays[1], 1 / tolerance, len(seen)
    best, best_score, scored = np.zeros(3), 0.0, 0
    for draw in _DRAWS:
        # The points are in row order, so this favours the bottom of the image.
        i = int((1 - draw[0] ** 2) * (count - 1))
        j = int((1 - draw[1] ** 2) * (count - 1))
        k = int((1 - draw[2] ** 2) * (count - 1))
        x1, y1, d1 = x[j] - x[i], y[j] - y[i], seen[j] - seen[i]
        x2, y2, d2 = x[k] - x[i], y[k] - y[i], seen[k] - seen[i]
        area = x1 * y2 - x2 * y1
        a, b = (d1 * y2 - d2 * y1) / area, (x1 * d2 - x2 * d1) / area
        c = seen[i] - a * x[i] - b * y[i]
        if not _plausible(a, b, c, focal_baseline, up):
            continue
        score = 0.0
        for n in range(count):
            error = (seen[n] - a * x[n] - b * y[n] - c) * scale[n]
            score += max(1 - error * error, 0.0) - (error < -3)
        if score > best_score:
            best[0], best[1], best[2], best_score = a, b, c, score
        scored += 1
        if scored == _MAX_SCORED:
            break
    return best
