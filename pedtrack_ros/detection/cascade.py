"""The cascade of Gavrila and Munder: stereo regions, shape templates, texture, stereo again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from pedtrack_ros.appearance.receptive_fields import (
    PATCH_CELL,
    PATCH_COLUMNS,
    PATCH_LEFT,
    PATCH_ROWS,
    PATCH_TOP,
)
from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import areas, intersections
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.records import ORIENTATIONS, Depth, EdgeDistance, Frame
from pedtrack_ros.detection.cascade_model import CascadeModel
from pedtrack_ros.detection.cascade_search import match_templates, start_places
from pedtrack_ros.detection.cascade_stereo import beyond_stereo, may_stand, stereo_log_odds
from pedtrack_ros.detection.suppression import suppress

LEAST_HEIGHT_PX = 44
_LEAST_HEIGHT_MAP_PX = 24  # in the edge map, which is smaller than a large image
HEIGHT_RATIO = 1.12  # from one size to the next
# So many of each height's best matches get a texture test, which bounds a frame's time.
_MOST_SCANNED, _MOST_WITH_DEPTH = 300, 40
_LOG_ODDS_PER_DISTANCE = 15.0  # ranks shape against depth
_POLISHED_ABOVE = -2.5  # log odds from which a match is also tried one cell to each side
_NUDGES = PATCH_CELL * np.array([(0, 0), (1, 0), (-1, 0), (0, 1.5), (0, -1.5)])
_BOX_WIDTH = 0.38  # of its height: the mean over upright people in COCO and INRIA
_NESTED = 0.7  # with this share of one box inside another, the likelier one explains both


@dataclass(frozen=True)
class Matches:
    """Bodies of one height that have passed the stages before texture."""

    height_px: float
    feet_px: np.ndarray  # (N, 2)
    log_odds: np.ndarray  # (N,) from depth, or 0

    def boxes(self) -> np.ndarray:
        """Return left, top, right, bottom (N, 4)."""
        extent = np.array([-_BOX_WIDTH / 2, -1, _BOX_WIDTH / 2, 0]) * self.height_px
        return np.tile(self.feet_px, 2) + extent


class CascadeDetector:
    """Finds upright people with no network runtime. Without depth it scans the whole image."""

    def __init__(self, config: Config, model: CascadeModel | None = None) -> None:
        self.config = config
        self.model = model or CascadeModel.load(config.detector.model)

    def boxes(self, frame: Frame, depth: Depth | None, edges: EdgeDistance) -> np.ndarray:
        """Return float32 rows (N, 5) of left, top, right, bottom and probability, best first."""
        rows = [np.zeros((0, 5))]
        if frame.left is not None:
            pyramid = GreyPyramid(frame.left)
            for matches in shape_matches(self.model, frame.camera, depth, edges):
                rows.append(self._classify(pyramid.windows(matches.height_px), matches))
        found = np.concatenate(rows)
        found = suppress(found[found[:, 4] >= self.config.detector.min_score])
        smaller = np.minimum(areas(found), areas(found)[:, None])
        nested = np.tril(intersections(found, found), -1) > _NESTED * smaller
        return found[~nested.any(axis=1)].astype(np.float32)

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache."""
        camera, image = Camera.assumed(64, 64, 60), np.zeros((64, 64), np.uint8)
        edges = EdgeDistance(np.zeros((64, 64, ORIENTATIONS), np.uint8), 1)
        for depth in None, Depth(np.ones((64, 64), np.float32), 1, 2.0, 64.0):
            self.boxes(Frame(0, 0, camera, image), depth, edges)

    def _classify(self, windows: 'Windows', matches: Matches) -> np.ndarray:
        slope, offset = self.model.calibration
        logits = self.model.network.logits(windows.at(matches.feet_px))
        good = slope * logits + offset + matches.log_odds > _POLISHED_ABOVE
        nudged = matches.feet_px[good, None] + _NUDGES * matches.height_px
        logits = self.model.network.logits(windows.at(nudged.reshape(-1, 2)))
        logits = logits.reshape(-1, len(_NUDGES))
        feet_px = nudged[np.arange(len(nudged)), logits.argmax(axis=1)]
        log_odds = slope * logits.max(axis=1) + offset + matches.log_odds[good]
        return np.column_stack(
            [Matches(matches.height_px, feet_px, log_odds).boxes(), expit(log_odds)]
        )


def shape_matches(
    model: CascadeModel, camera: Camera, depth: Depth | None, edges: EdgeDistance
) -> Iterator[Matches]:
    """Yield, for each height, the places where depth allows a person and edges suggest one."""
    size = camera.height, camera.width
    height_px = float(max(LEAST_HEIGHT_PX, _LEAST_HEIGHT_MAP_PX * edges.step))
    while height_px < 1.05 * camera.height:
        feet_px = start_places(size, height_px)
        if depth is not None:
            feet_px = feet_px[may_stand(depth, camera, feet_px, height_px)]
            feet_px = feet_px[_depth_log_odds(depth, camera, feet_px, height_px) > -np.inf]
        feet_px, _, distances = match_templates(
            model.templates, model.limits, edges, feet_px, height_px
        )
        log_odds = _depth_log_odds(depth, camera, feet_px, height_px)
        best = np.argsort(_LOG_ODDS_PER_DISTANCE * distances[:, -1] - log_odds, kind='stable')
        best = best[log_odds[best] > -np.inf][
            : _MOST_SCANNED if depth is None else _MOST_WITH_DEPTH
        ]
        if len(best):
            yield Matches(height_px, feet_px[best], log_odds[best])
        height_px *= HEIGHT_RATIO


def _depth_log_odds(
    depth: Depth | None, camera: Camera, feet_px: np.ndarray, height_px: float
) -> np.ndarray:
    if depth is None:
        return np.zeros(len(feet_px))
    log_odds = stereo_log_odds(depth, camera, feet_px, height_px)
    unknown = beyond_stereo(depth, camera, feet_px, height_px)
    return np.where(unknown, np.maximum(log_odds, 0), log_odds)


class GreyPyramid:
    """An image at half, a quarter, ... of its size, from which windows of any size are cut."""

    def __init__(self, image: np.ndarray) -> None:
        self._levels = [image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)]
        while min(self._levels[-1].shape) > PATCH_ROWS:
            last = self._levels[-1]
            even = last[: len(last) // 2 * 2, : last.shape[1] // 2 * 2]
            self._levels.append(
                cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            )

    def windows(self, height_px: float) -> 'Windows':
        """Return the patches of bodies of one height."""
        cell_px = height_px * PATCH_CELL
        level = min(max(int(math.log2(cell_px)), 0), len(self._levels) - 1)
        zoom = 2**level / cell_px
        return Windows(cv2.resize(self._levels[level], None, fx=zoom, fy=zoom), cell_px)


class Windows:
    """An image in which a pixel is one cell of a patch."""

    def __init__(self, cells: np.ndarray, cell_px: float) -> None:
        padded = np.pad(cells, PATCH_COLUMNS, mode='edge')
        self._windows = sliding_window_view(padded, (PATCH_ROWS, PATCH_COLUMNS))
        self._cell_px = cell_px

    def at(self, feet_px: np.ndarray) -> np.ndarray:
        """Return the uint8 patches (N, PATCH_ROWS, PATCH_COLUMNS) for feet (N, 2)."""
        corner = feet_px / self._cell_px + np.array([PATCH_LEFT, PATCH_TOP]) / PATCH_CELL
        last = np.array(self._windows.shape[1::-1]) - 1
        column, row = np.clip(np.round(corner + PATCH_COLUMNS), 0, last).astype(int).T
        return self._windows[row, column]
