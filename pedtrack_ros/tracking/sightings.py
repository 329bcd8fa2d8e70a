"""Detections as the filter takes them: whole bodies, with the error of each edge."""

import math
from dataclasses import dataclass

import numpy as np

from pedtrack_ros.appearance.fusion import FusionModel
from pedtrack_ros.config import TrackerConfig
from pedtrack_ros.core.boxes import corners, cut_sides
from pedtrack_ros.core.tables import FROM_DEPTH, GIVEN_3D
from pedtrack_ros.tracking.view import BOTTOM, RANGE, TOP, U, View

NARROW = 0.3  # width over height of the slimmer whole people
CUBOID_WIDTH = 0.68  # a person's box over the box around their 3D cuboid, on KITTI
CUBOID_LOG_ODDS = -1.3  # lidar detectors score clutter higher than image detectors do
MIN_SIGMA_PX = 0.7
UNSEEN_SIGMA = 0.04  # body heights, and half of what is guessed, for an end beyond the border
# Log odds by measured size (m): cones and bins are far commoner than toddlers.
SIZES_M, SIZE_LOG_ODDS = (0.6, 0.9, 1.2, 1.45, 2.1, 2.6), (-4.5, -2.0, -1.3, 0.0, 0.0, -2.0)


@dataclass(frozen=True, eq=False)
class Sighting:
    """One detection. Where the border cuts its box, the pose is a guess and the box a bound."""

    box: np.ndarray  # (4,) as detected
    cut: np.ndarray  # (4,) which of the box's sides are the image's
    whole: bool  # none of them
    pose: np.ndarray  # (4,) u, top, bottom and range of the whole body
    sigma: np.ndarray  # (4,) of the pose; infinite for a range that was not measured
    aspect: float  # width over height
    score: float
    strong: bool  # sure enough to start a track
    log_odds: float  # of being a person
    point: np.ndarray | None  # (2, 3) position and sigma in the camera frame, if given in 3D

    @property
    def ranged(self) -> bool:
        """Whether its range was measured."""
        return math.isfinite(self.sigma[RANGE])


def sightings_of(
    table: np.ndarray, view: View, fusion: FusionModel, config: TrackerConfig
) -> list[Sighting]:
    """Convert a located DETECTION table."""
    boxes, scores = corners(table), table['score'].astype(float)
    cut = cut_sides(boxes, view.camera.width, view.camera.height)
    given, measured = table['source'] == GIVEN_3D, table['source'] == FROM_DEPTH
    feet = np.column_stack([table[axis] for axis in 'xyz']).astype(float)
    guess = view.upright_at(feet, config.body_height)
    poses = completed(boxes, cut, guess, np.full(len(table), NARROW))
    heights, widths = (
        poses[:, BOTTOM] - poses[:, TOP],
        table['width'] * np.where(given, CUBOID_WIDTH, 1),
    )
    widths = np.where(cut[:, 0] | cut[:, 2], np.maximum(widths, NARROW * heights), widths)

    sigmas = np.empty((len(table), 4))
    sigmas[:, :3] = np.outer(
        heights * error_scale(scores), np.sqrt(fusion.box_covariance.diagonal())
    )
    sigmas[:, U] += 0.6 * np.abs(poses[:, U] - (boxes[:, 0] + boxes[:, 2]) / 2)
    guessed = 0.5 * np.abs(poses[:, TOP:RANGE] - boxes[:, 1::2]) + UNSEEN_SIGMA * heights[:, None]
    sigmas[:, TOP:RANGE] += cut[:, 1::2] * guessed
    sigmas[:, :3] += MIN_SIGMA_PX
    errors = np.sqrt(np.maximum([table[f'cov_{axis * 2}'] for axis in 'xyz'], 1e-4)).T
    sigmas[:, RANGE] = np.where(given | measured, errors[:, 2], np.inf)

    whole, metres = ~cut.any(axis=1), feet[:, 2] / view.camera.fy
    # With the legs hidden, the width still tells the size.
    sizes_m = np.maximum(heights * metres, np.minimum(2 * widths * metres, SIZES_M[3]))
    log_odds = fusion.score_log_odds(scores) + CUBOID_LOG_ODDS * given
    log_odds += np.interp(sizes_m, SIZES_M, SIZE_LOG_ODDS) * (whole & measured)
    points = [np.array([feet[i], errors[i]]) if one else None for i, one in enumerate(given)]
    numbers = widths / heights, scores, scores >= config.strong_score, log_odds
    columns = boxes, cut, whole.tolist(), poses, sigmas, *(n.tolist() for n in numbers), points
    return [Sighting(*row) for row in zip(*columns, strict=True)]


def completed(boxes: np.ndarray, cut: np.ndarray, poses: np.ndarray, aspects: np.ndarray
              ) -> np.ndarray:  # fmt: skip
    """Return the poses (..., 4) that fit boxes (..., 4), and are otherwise like the given poses.

    A side that the border cuts only says that the body reaches at least that far.
    """
    left, top, right, bottom = (boxes[..., side] for side in range(4))
    height = poses[..., BOTTOM] - poses[..., TOP]
    above, below = cut[..., 1], cut[..., 3]
    head = np.where(above, np.minimum(top, np.where(below, poses[..., TOP], bottom - height)), top)
    feet = np.where(below, np.maximum(bottom, head + height), bottom)
    hidden = np.maximum(aspects * (feet - head) - (right - left), 0)
    u = (left + right + hidden * cut[..., 2] - hidden * cut[..., 0]) / 2
    return np.stack([u, head, feet, np.broadcast_to(poses[..., RANGE], u.shape)], axis=-1)


def error_scale(score: np.ndarray) -> np.ndarray:
    """Return how much worse than usual the box of a detection with this score is."""
    return 1.6 - score
