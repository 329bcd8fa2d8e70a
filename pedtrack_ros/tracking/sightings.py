"""Detections as the filter takes them: whole bodies, with the error of each edge."""

import math
from dataclasses import dataclass

import numpy as np

from pedtrack_ros.appearance.fusion import FusionModel
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.tables import FROM_DEPTH, GIVEN_3D

BORDER = 0.006  # share of the image's side within which a box counts as cut
NARROW, BROAD = 0.3, 0.45  # width over height of most whole people
CUBOID_WIDTH = 0.68  # a person's box over the box around their 3D cuboid, on KITTI
CUBOID_LOG_ODDS = -1.3  # lidar detectors score clutter higher than image detectors do
MIN_SIGMA_PX = 0.7
# Log odds by measured size (m): cones and bins are far commoner than toddlers.
SIZES_M, SIZE_LOG_ODDS = (0.6, 0.9, 1.2, 1.45, 2.1, 2.6), (-4.5, -2.0, -1.3, 0.0, 0.0, -2.0)


@dataclass(frozen=True, eq=False)
class Sighting:
    """One detection."""

    box: np.ndarray  # (4,) as detected
    pose: np.ndarray  # (4,) u, top, bottom and range of the whole body
    sigma: np.ndarray  # (4,) of the pose; infinite for a range that was not measured
    aspect: float  # width over height
    whole: bool  # not cut by the border
    score: float
    strong: bool  # sure enough to start a track
    log_odds: float  # of being a person
    point: np.ndarray | None  # (2, 3) position and sigma in the camera frame, if given in 3D

    @property
    def height(self) -> float:
        """In pixels."""
        return float(self.pose[2] - self.pose[1])


def sightings_of(
    table: np.ndarray, camera: Camera, fusion: FusionModel, strong_score: float
) -> list[Sighting]:
    """Convert a located DETECTION table."""
    error = np.sqrt(fusion.box_covariance.diagonal()).tolist()
    rows = (dict(zip(table.dtype.names or (), row, strict=True)) for row in table.tolist())
    return [
        _sighting(
            row, camera, error, fusion.score_log_odds(row['score']), row['score'] >= strong_score
        )
        for row in rows
    ]


def error_scale(score: float) -> float:
    """Return how much worse than usual the box of a detection with this score is."""
    return 1.6 - score


def _sighting(
    row: dict[str, float], camera: Camera, error: list[float], log_odds: float, strong: bool
) -> Sighting:
    left, top = row['left'], row['top']
    right, bottom = left + row['width'], top + row['height']
    cut_left, cut_right = _cut(left, camera.width), _cut(camera.width - right, camera.width)
    cut_top, cut_bottom = _cut(top, camera.height), _cut(camera.height - bottom, camera.height)
    width, height, point = right - left, bottom - top, None
    if row['source'] == GIVEN_3D:
        variances = [row['cov_xx'], row['cov_yy'], row['cov_zz']]
        point = np.array([[row['x'], row['y'], row['z']], np.sqrt(np.maximum(variances, 1e-4))])
        width, log_odds = width * CUBOID_WIDTH, log_odds + CUBOID_LOG_ODDS
    taller = max(width / BROAD - height, 0) if cut_top or cut_bottom else 0.0
    wider = max(NARROW * height - width, 0) if cut_left != cut_right else 0.0
    above = taller * cut_top / (1 + 3 * cut_bottom)
    height, width = height + taller, width + wider
    u = (left + right + (-wider if cut_left else wider)) / 2
    unit = height * error_scale(row['score'])
    cuts = 0.3 * wider, cut_top * 0.5 * taller, cut_bottom * (0.5 * taller + 0.04 * height)
    sigma = [edge * unit + MIN_SIGMA_PX + cut for edge, cut in zip(error, cuts, strict=True)]
    measured = row['source'] in (FROM_DEPTH, GIVEN_3D)
    sigma.append(math.sqrt(max(row['cov_zz'], 1e-4)) if measured else math.inf)
    whole = not (cut_left or cut_right or cut_top or cut_bottom)
    if whole and row['source'] == FROM_DEPTH:  # with the legs hidden, the width still tells
        metres = row['z'] / camera.fy
        size_m = max(height * metres, min(2 * width * metres, SIZES_M[3]))
        log_odds += float(np.interp(size_m, SIZES_M, SIZE_LOG_ODDS))
    box, pose, sigmas = np.array(
        [(left, top, right, bottom), (u, top - above, top - above + height, row['z']), sigma]
    )
    return Sighting(box, pose, sigmas, width / height, whole, row['score'], strong, log_odds, point)


def _cut(margin: float, side: int) -> bool:
    """A box that reaches well past the border is its detector's idea of the whole body."""
    return abs(margin) <= max(BORDER * side, 1.5)
