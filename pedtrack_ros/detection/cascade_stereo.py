"""The cascade's first and last stage: where depth allows a person, and whether it shows one."""

import numpy as np

from pedtrack_ros.appearance.chamfer import read_only
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import Depth

_SHORTEST_M, _TALLEST_M = 1.05, 2.15
_ADULT_M = (1.5, 1.95)  # other heights are possible, but more often a part or a coincidence
_KERB_M, _SLOPE = 0.3, 0.015  # how far feet may be from the fitted plane, near and with range
_NOISE_PX, _BODY_DEPTH_M = 0.5, 0.4  # how far one body's disparities spread
_LEAST_SUPPORT = 0.3

# Samples in body coordinates: on the trunk, and clear of the head and shoulders on either side.
_TRUNK = np.array([(x, y) for y in (-0.78, -0.68, -0.58, -0.48, -0.38) for x in (-0.05, 0, 0.05)])
_CLEAR = np.array([(x, y) for y in (-1.2, -1.05, -0.9) for x in (-0.28, 0.28)] + [(0, -1.22)])

# What verification adds to the log odds. These are estimates, not learned.
_STANDS_ON_GROUND = 2.0  # far less clutter passes than in a scan of the whole image
_PER_SUPPORT, _PER_FLAT, _PER_METRE_OFF = 2.0, 2.5, 3.0


def may_stand(depth: Depth, camera: Camera, feet_px: np.ndarray, height_px: float) -> np.ndarray:
    """Tell which feet (N, 2) can be on the ground, for a person of any size who looks this tall."""
    if depth.ground is None:
        return np.ones(len(feet_px), bool)
    normal = depth.ground[:2] / (camera.fx, camera.fy)
    climb = feet_px @ normal + (depth.ground[2] - normal @ (camera.cx, camera.cy))
    near_m, far_m = np.array([_SHORTEST_M, _TALLEST_M]) * camera.fy / height_px
    at_near_m, at_far_m = climb * near_m + depth.ground[3], climb * far_m + depth.ground[3]
    slack_m = _KERB_M + _SLOPE * far_m
    return (np.minimum(at_near_m, at_far_m) < slack_m) & (
        np.maximum(at_near_m, at_far_m) > -slack_m
    )


def stereo_log_odds(
    depth: Depth, camera: Camera, feet_px: np.ndarray, height_px: float
) -> np.ndarray:
    """Return what depth adds to the log odds of bodies with these feet (N, 2); -inf rules one out.

    A person's trunk lies at one range, at which they are person-sized and stand on the ground;
    a wall does too, but goes on beside the head.
    """
    ground = np.zeros(4) if depth.ground is None else np.array(depth.ground, float)
    lens = np.array([camera.fx, camera.fy, camera.cx, camera.cy], float)
    return _log_odds(
        read_only(depth.disparity),
        float(depth.step),
        float(depth.focal_baseline),
        lens,
        ground,
        np.array(feet_px, float, order='C'),
        float(height_px),
    )


def beyond_stereo(
    depth: Depth, camera: Camera, feet_px: np.ndarray, height_px: float
) -> np.ndarray:
    """Tell which bodies are too near to measure, or out of the right camera's view."""
    disparity = depth.focal_baseline * height_px / (camera.fy * _ADULT_M[0])
    return disparity > np.minimum(depth.max_disparity, feet_px[:, 0] / depth.step)


@kernel
def _at(disparity: np.ndarray, u: float, v: float) -> float:
    inside = 0 <= u < disparity.shape[1] and 0 <= v < disparity.shape[0]
    return disparity[np.uint32(v), np.uint32(u)] if inside else -1.0


@kernel
def _log_odds(
    disparity: np.ndarray,
    step: float,
    focal_baseline: float,
    lens: np.ndarray,
    ground: np.ndarray,
    feet_px: np.ndarray,
    height_px: float,
) -> np.ndarray:
    fx, fy, cx, cy = lens[0], lens[1], lens[2], lens[3]
    height, one_metre_tall = height_px / step, focal_baseline * height_px / fy
    least, most = one_metre_tall / _TALLEST_M, one_metre_tall / _SHORTEST_M
    log_odds = np.full(len(feet_px), -np.inf)
    values = np.empty(len(_TRUNK))
    for n in range(len(feet_px)):
        u, v, count = feet_px[n, 0] / step, feet_px[n, 1] / step, 0
        for i in range(len(_TRUNK)):
            values[count] = _at(disparity, u + _TRUNK[i, 0] * height, v + _TRUNK[i, 1] * height)
            count += (least < values[count]) & (values[count] < most)
        if count < _LEAST_SUPPORT * len(_TRUNK):
            continue
        support, own, spread = 0, 0.0, 0.0
        for i in range(0, count, 2):
            reach = _NOISE_PX + _BODY_DEPTH_M * values[i] ** 2 / focal_baseline
            near, total = 0, 0.0
            for j in range(count):
                close = abs(values[j] - values[i]) < reach
                near, total = near + close, total + close * values[j]
            if near > support:
                support, own, spread = near, total / near, reach
        range_m, tall_m = focal_baseline / own, one_metre_tall / own
        ray = ground[0] * (feet_px[n, 0] - cx) / fx + ground[1] * (feet_px[n, 1] - cy) / fy
        lifted_m = abs((ray + ground[2]) * range_m + ground[3])
        if support < _LEAST_SUPPORT * len(_TRUNK) or lifted_m > _KERB_M + _SLOPE * range_m:
            continue
        flat = 0
        for i in range(len(_CLEAR)):
            beside = _at(disparity, u + _CLEAR[i, 0] * height, v + _CLEAR[i, 1] * height)
            flat += beside > own - spread
        log_odds[n] = (
            _STANDS_ON_GROUND
            - _PER_SUPPORT * (1 - support / len(_TRUNK))
            - _PER_FLAT * flat / len(_CLEAR)
            - _PER_METRE_OFF * max(_ADULT_M[0] - tall_m, tall_m - _ADULT_M[1], 0.0)
        )
    return log_odds
