"""Shown targets as the table, silhouettes and paths that users get."""

from collections.abc import Sequence

import numpy as np

from pedtrack_ros.appearance.fusion import CHAMFER
from pedtrack_ros.appearance.shape import ShapeModel, box_placement
from pedtrack_ros.core.records import EGO_SOURCES, Frame
from pedtrack_ros.core.tables import PATH_POINT, TRACK, UPPER_TRIANGLE
from pedtrack_ros.tracking.collision import PATH_POINTS, Corridor, predict_paths
from pedtrack_ros.tracking.motion import Situation
from pedtrack_ros.tracking.target import HEIGHT_SPREAD, Target
from pedtrack_ros.tracking.view import HEIGHT, POSITION, RANGE, VELOCITY

UNCALIBRATED_SPREAD = 0.3  # of ranges, when the lens is a guess too
# Errors that persist from frame to frame, which no filter averages away; benchmarks/motion.py.
POSITION_FLOOR_M, STEREO_BIAS = 0.03, 0.01  # the latter is a share of the range
_FLOOR = np.diag([POSITION_FLOOR_M**2] * 3 + [1e-4] * 3)


def tabulate(
    targets: Sequence[Target], frame: Frame, now: Situation, corridor: Corridor, ego: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the TRACK table (N,) and the paths (N, T)."""
    rows, means, covariances = [], np.empty((len(targets), 6)), np.empty((len(targets), 6, 6))
    unranged = HEIGHT_SPREAD if frame.camera.calibrated else UNCALIBRATED_SPREAD
    for target, mean, covariance in zip(targets, means, covariances, strict=True):
        doubt = 0 if target.given_3d else STEREO_BIAS if target.ranged else unranged
        scale = target.scale_direction(now.view)[:6] * doubt
        mean[:] = target.filter.mean[:6]
        covariance[:] = target.filter.covariance[:6, :6] + np.outer(scale, scale) + _FLOOR
        left, top, right, bottom = target.box
        rows.append((
            frame.index, frame.stamp_ns / 1e9, target.id, target.existence, *mean,
            target.pose[RANGE], left, top, right - left, bottom - top,
            *covariance[POSITION, POSITION][UPPER_TRIANGLE],
            *covariance[VELOCITY, VELOCITY][UPPER_TRIANGLE],
            target.filter.mean[HEIGHT], target.occlusion, now.stamp_s - target.born_s,
            target.shape.cluster if target.shape else 0,
            *corridor.risk(target, scale), EGO_SOURCES.index(ego),
        ))  # fmt: skip
    table, paths = np.array(rows, TRACK), np.zeros((len(rows), PATH_POINTS), PATH_POINT)
    paths['id'] = table['id'][:, None]
    predict_paths(paths, means, covariances, corridor.horizon)
    return table, paths


def silhouettes(targets: Sequence[Target], shapes: ShapeModel, kind: str) -> np.ndarray:
    """Return contours (N, P, 2). Where none was fitted in this frame, it is the pose's mean."""
    contours = np.empty((len(targets), shapes.points, 2))
    for target, contour in zip(targets, contours, strict=True):
        shape = target.shape
        if shape is not None and np.isfinite(target.features[CHAMFER]):
            contour[:] = shape.contour if kind == 'likeliest' else shape.mean_contour
        else:
            cluster = int(shapes.prior.argmax()) if shape is None else shape.cluster
            contour[:] = shapes.contour(cluster, np.zeros(1), box_placement(target.box))
    return contours
