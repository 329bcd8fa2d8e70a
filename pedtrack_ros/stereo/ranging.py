"""The range of one person, from the disparities on their body."""

import math

import numpy as np

from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import Depth

TORSO = (0.25, 0.15, 0.75, 0.55)  # left, top, right, bottom, as shares of a person's box
BODY_RADIUS_M = 0.12  # from the surface that a camera sees to the body's axis

_SAMPLES = 300
_CANDIDATES = 24
_MIN_SAMPLES, _MIN_SUPPORT = 4, 0.1
_NOISE_PX, _BODY_DEPTH_M = 0.6, 0.3  # how far one body's disparities spread
_EXPECTED_SHARE, _UNEXPECTED_WEIGHT = 0.2, 0.4  # an expected range only settles close contests
# Errors that more pixels do not average away; benchmarks/stereo.py checks the resulting sigma.
_BIAS_PX, _POSTURE_M, _CALIBRATION_SHARE = 0.12, 0.06, 0.008
_PIXELS_PER_WINDOW = 40  # neighbours share a matching window, and so their errors
_NO_CONTOUR = np.empty((0, 2))


def measure_range(
    depth: Depth,
    box: np.ndarray | tuple[float, float, float, float],
    occluders: np.ndarray,
    contour: np.ndarray | None = None,
    expected_m: float | None = None,
) -> tuple[float, float, float] | None:
    """Return range_m, sigma_m and support, or None where too little was measured.

    The region is the contour (P, 2), or else the torso of the box (left, top, right, bottom),
    less the occluders (M, 4); all are in image pixels. The range is along the optical axis, to
    the body's centre. Support is the share of the region's visible pixels at that range.
    """
    focal_baseline = float(depth.focal_baseline)
    disparity, inliers, samples, stride = _measure(
        np.require(depth.disparity, np.float32, ['C', 'W']),
        float(depth.step),
        focal_baseline,
        np.array(box, float),
        np.array(occluders, float, order='C').reshape(-1, 4),
        _NO_CONTOUR if contour is None else np.array(contour, float, order='C'),
        focal_baseline / expected_m if expected_m else 0.0,
    )
    if inliers < max(_MIN_SAMPLES, _MIN_SUPPORT * samples):
        return None
    surface_m, support = focal_baseline / disparity, inliers / samples
    windows = inliers * stride**2 / _PIXELS_PER_WINDOW
    sigma_px = _BIAS_PX * math.sqrt((1 + 1 / windows) / support)
    stereo_m = surface_m * sigma_px / disparity
    sigma_m = math.hypot(stereo_m, _POSTURE_M, _CALIBRATION_SHARE * surface_m)
    return surface_m + BODY_RADIUS_M, sigma_m, support


def least_range(range_m: float, sigma_m: float) -> float:
    """Return the range two sigmas nearer. Stereo's errors are even in disparity, not in range."""
    return range_m / (1 + 2 * sigma_m / range_m)


def warm_up() -> None:
    """Load the kernels of `measure_range`."""
    measure_range(Depth(np.ones((8, 8), np.float32), 1, 1.0, 2.0), (0, 0, 8, 8), np.empty((0, 4)))


@kernel
def _measure(
    disparity: np.ndarray,
    step: float,
    focal_baseline: float,
    box: np.ndarray,
    occluders: np.ndarray,
    contour: np.ndarray,
    expected: float,
) -> tuple[float, int, int, int]:
    """Return the body's disparity, the samples on it, all samples, and their spacing."""
    if len(contour):
        left, right = contour[:, 0].min(), contour[:, 0].max()
        top, bottom = contour[:, 1].min(), contour[:, 1].max()
    else:
        width, height = box[2] - box[0], box[3] - box[1]
        left, right = box[0] + TORSO[0] * width, box[0] + TORSO[2] * width
        top, bottom = box[1] + TORSO[1] * height, box[1] + TORSO[3] * height
    if not math.isfinite(left + top + right + bottom):
        return 0.0, 0, 0, 1
    j0, j1 = _span(left / step, right / step, disparity.shape[1])
    i0, i1 = _span(top / step, bottom / step, disparity.shape[0])
    stride = max(1, math.ceil(math.sqrt((i1 - i0) * (j1 - j0) / _SAMPLES)))
    values = np.empty(((i1 - i0) // stride + 1) * ((j1 - j0) // stride + 1), np.float32)
    crossings = np.empty(len(contour))
    samples, valid = 0, 0
    for i in range(i0 + stride // 2, i1, stride):
        v = (i + 0.5) * step
        count = _cross(contour, v, crossings)
        for j in range(j0 + stride // 2, j1, stride):
            u = (j + 0.5) * step
            inside = len(contour) == 0
            for k in range(count):
                inside ^= crossings[k] < u
            for k in range(len(occluders)):
                if occluders[k, 0] <= u < occluders[k, 2]:
                    inside &= not occluders[k, 1] <= v < occluders[k, 3]
            values[valid] = disparity[i, j]
            samples += inside
            valid += inside & (disparity[i, j] > 0)
    mode, inliers = _mode(values[:valid], focal_baseline, expected)
    return mode, inliers, samples, stride


@kernel
def _span(low: float, high: float, size: int) -> tuple[int, int]:
    first = int(min(max(low + 0.5, 0.0), size))
    return first, int(min(max(high + 0.5, first), size))


@kernel
def _cross(contour: np.ndarray, v: float, crossings: np.ndarray) -> int:
    """Write the columns where a closed contour crosses a row, and return how many."""
    count = 0
    for k in range(len(contour)):
        u0, v0, u1, v1 = contour[k - 1, 0], contour[k - 1, 1], contour[k, 0], contour[k, 1]
        if (v0 <= v) != (v1 <= v):
            crossings[count] = u0 + (u1 - u0) * (v - v0) / (v1 - v0)
            count += 1
    return count


@kernel
def _mode(values: np.ndarray, focal_baseline: float, expected: float) -> tuple[float, int]:
    """Return the densest disparity by mean shift, and the number of values near it."""
    mode, best = 0.0, 0.0
    for k in range(0, len(values), len(values) // _CANDIDATES + 1):
        centre, weight, _ = _window(values, float(values[k]), focal_baseline)
        if expected > 0:
            surprise = (centre - expected) / (_EXPECTED_SHARE * expected + _NOISE_PX)
            weight *= max(math.exp(-0.5 * surprise**2), _UNEXPECTED_WEIGHT)
        if weight > best:
            mode, best = centre, weight
    inliers = 0
    for _ in range(3 if best > 0 else 0):
        mode, _, inliers = _window(values, mode, focal_baseline)
    return mode, inliers


@kernel
def _window(values: np.ndarray, centre: float, focal_baseline: float) -> tuple[float, float, int]:
    """Return the weighted mean, the weight and the count of values within a body of a centre."""
    middle = np.float32(centre)
    scale = np.float32(1 / (_NOISE_PX + _BODY_DEPTH_M * centre * centre / focal_baseline))
    total, weights, count = np.float32(0), np.float32(0), 0
    for k in range(len(values)):
        error = (values[k] - middle) * scale
        weight = max(np.float32(1) - error * error, np.float32(0))
        total += weight * values[k]
        weights += weight
        count += int(weight > 0)
    return float(total / weights), float(weights), count
