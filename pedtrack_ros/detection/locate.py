"""Gives each detected box a foot position and its covariance, and doubts impossible ones."""

import math
from dataclasses import dataclass

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core import tables
from pedtrack_ros.core.boxes import corners, cut_sides, intersections
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.pose import mounting
from pedtrack_ros.core.records import Depth, Frame
from pedtrack_ros.stereo.close_up import measure_closely
from pedtrack_ros.stereo.ranging import TORSO, least_range, measure_range, warm_up

__all__ = ['ground_of', 'locate', 'warm_up']

GIVEN_SIGMA_M = 0.07  # for 3D detections that state no covariance

_SHORTEST_M, _TALLEST_M = 0.75, 2.3  # a toddler; a tall rider in a loose box
_SHORTEST_ADULT_M, _NARROWEST_ADULT_M = 1.3, 0.35
_BOX_WIDTH_M, _LEGS_WIDTH_M = 0.55, 0.45  # between a standing and a striding adult
_WIDEST_M = 2.0  # a bicycle
_SURE_SCORE = 0.55  # such a box is kept whatever depth says, for depth may be what is wrong
_HEIGHT_SHARE, _CUT_SHARE = 0.12, 0.35  # sigma over range, from a whole body and from a part
_BOX_NOISE, _LEAST_SIGMA_M = 0.03, 0.04  # of a box's edges, as a share of its height
_UNSEEN_SIGMA_M = 0.25  # of a side or of feet that cannot be seen
_KERB_M, _SLOPE = 0.4, 0.03  # how far real ground leaves the fitted plane, near and with range
_DOUBT_M = 0.25  # a box this far beyond a limit keeps 60% of its score
# Stairs and platforms are commoner than giants, so the ground alone costs at most half.
_LEAST_SIZE_TRUST, _LEAST_GROUND_TRUST = 0.1, 0.5
_CHANCE_SUPPORT = 0.25  # mismatches reach this where the true disparity was not searched
_LEVEL_UP = np.array([0.0, -1.0, 0.0])
_NO_BOXES = np.empty((0, 4))


@dataclass(frozen=True)
class _Sighting:
    """An upright body that fills a box, scaled so that its torso is at a range of 1 m."""

    box: np.ndarray  # (4,) in pixels
    torso: np.ndarray  # (3,)
    up: np.ndarray  # (3,)
    above: float  # from the torso to the top of the box
    below: float
    width: float
    cut_above: bool
    cut_below: bool
    cut_aside: bool

    @property
    def height(self) -> float:
        return self.above + self.below

    @property
    def cut(self) -> bool:
        return self.cut_above or self.cut_below or self.cut_aside


def locate(table: np.ndarray, frame: Frame, depth: Depth | None, config: Config) -> np.ndarray:
    """Return a copy of a DETECTION table in which every row has a position and a covariance.

    Unlocated rows are left out if their box is empty or not finite, or if pruning takes their
    score below detector.min_score and the detector was not sure of them.
    """
    table = table.copy()
    table['box_score'] = table['score']
    given = table['source'] == tables.GIVEN_3D
    unstated = given & (table['cov_xx'] + table['cov_yy'] + table['cov_zz'] == 0)
    for name in 'cov_xx', 'cov_yy', 'cov_zz':
        table[name][unstated] = GIVEN_SIGMA_M**2

    unlocated = table['source'] == tables.UNLOCATED
    with np.errstate(invalid='ignore'):
        boxes = corners(table)
        sound = np.isfinite(boxes).all(axis=1) & (boxes[:, 2:] > boxes[:, :2]).all(axis=1)
    boxes[~sound] = 0
    keep, ground = sound | ~unlocated, ground_of(frame, depth, config)
    cut = cut_sides(boxes, frame.camera.width, frame.camera.height).tolist()
    # Of two overlapping people, the one whose feet are lower in the image is in front.
    hides = (intersections(boxes, boxes) > 0) & (boxes[:, 3] > boxes[:, 3:])
    hides &= table['score'] >= np.minimum(table['score'], config.tracker.strong_score)[:, None]
    for i in np.flatnonzero(unlocated & sound):
        body = _sight(boxes[i], cut[i], frame.camera, ground[:3])
        trust = _locate_row(table[i], body, boxes[hides[i]], frame, depth, ground, config)
        if config.detector.prune and trust < 1:
            score, least = table['score'][i], config.detector.min_score
            keep[i] = score * trust >= least or score >= _SURE_SCORE
            table['score'][i] = max(score * trust, least)
    return table[keep]


def _locate_row(
    row: np.void,
    body: _Sighting,
    occluders: np.ndarray,
    frame: Frame,
    depth: Depth | None,
    expected_ground: np.ndarray,
    config: Config,
) -> float:
    """Fill in one row, and return the share of its score that it deserves."""
    box, body_height_m = body.box, config.tracker.body_height
    range_m, share = body_height_m / body.height, _HEIGHT_SHARE
    if body.cut_above or body.cut_below:  # then height only says how far they can be at most
        width_m = _LEGS_WIDTH_M if body.cut_above and not body.cut_below else _BOX_WIDTH_M
        range_m, share = min(range_m, width_m / body.width), _CUT_SHARE
    ground = expected_ground if body.cut_below and expected_ground[3] else None
    source, sigma_m, trust = tables.FROM_HEIGHT, share * range_m, 1.0

    if depth is not None and (measured := _measure(frame, depth, occluders, body, range_m)):
        measured_m, measured_sigma_m, support, closely = measured
        unmeasurable = not closely and _beyond_stereo(depth, box, range_m)
        measured_sigma_m = math.hypot(measured_sigma_m, depth.doubt * measured_m)
        if body.cut_aside:  # the part in view may be an arm, with the background around it
            measured_sigma_m = math.hypot(
                measured_sigma_m, _UNSEEN_SIGMA_M, max(measured_m - range_m, 0)
            )
        if not (body.cut or unmeasurable or depth.doubt):
            trust = _trust(body, measured_m, measured_sigma_m, depth.ground)
            trust **= min(1.0, 2 * support)
        # Where a person would be a giant, we measured what is behind them: keep them near.
        giant = body.height * least_range(*measured[:2]) > _TALLEST_M + _DOUBT_M
        giant |= body.cut and body.width * least_range(*measured[:2]) > _WIDEST_M
        if not giant and (support > _CHANCE_SUPPORT or not unmeasurable):
            source, range_m, sigma_m = tables.FROM_DEPTH, measured_m, measured_sigma_m
            ground = ground if depth.ground is None else depth.ground
        elif unmeasurable:
            sigma_m = _CUT_SHARE * range_m

    feet, feet_seen = _feet(body, range_m, ground, body_height_m)
    edge_m = math.hypot(_LEAST_SIGMA_M, _BOX_NOISE * body.height * range_m)
    across_m = _UNSEEN_SIGMA_M if body.cut_aside else edge_m
    ray = feet / range_m
    covariance = sigma_m**2 * ray[:, None] * ray
    sigmas_m = np.array([across_m, edge_m if feet_seen else _UNSEEN_SIGMA_M, _LEAST_SIGMA_M])
    # The last term keeps a long, thin ellipsoid positive definite in float32.
    covariance.flat[::4] += sigmas_m**2 + 1e-6 * covariance.trace()
    row['x'], row['y'], row['z'], row['source'] = *feet, source
    upper = covariance[tables.UPPER_TRIANGLE]
    for name, value in zip(tables.POSITION_COVARIANCE, upper, strict=True):
        row[name] = value
    return trust


def ground_of(frame: Frame, depth: Depth | None, config: Config) -> np.ndarray:
    """Return the ground (4,) as in Depth: measured, or else by the mounting. 0 m is unknown."""
    if depth is not None and depth.ground is not None:
        return depth.ground
    base_from_camera, given = frame.base_from_camera, config.camera
    if base_from_camera is None:
        base_from_camera = mounting((0, 0, given.z), (given.roll, given.pitch, 0))
    return np.append(base_from_camera[2, :3], max(base_from_camera[2, 3], 0))


def _sight(box: np.ndarray, cut: list[bool], camera: Camera, up: np.ndarray) -> _Sighting:
    left, top, right, bottom = box.tolist()
    y_top, y_bottom = (top - camera.cy) / camera.fy, (bottom - camera.cy) / camera.fy
    # How fast a point climbs the image as it rises. Seen from overhead, boxes say nothing of it.
    if min(y_top * up[2], y_bottom * up[2]) - up[1] < 0.3:
        up = _LEVEL_UP
    y = y_top + (TORSO[1] + TORSO[3]) / 2 * (y_bottom - y_top)
    return _Sighting(
        box=box,
        torso=np.array([((left + right) / 2 - camera.cx) / camera.fx, y, 1.0]),
        up=up,
        above=float((y - y_top) / (y_top * up[2] - up[1])),
        below=float((y_bottom - y) / (y_bottom * up[2] - up[1])),
        width=(right - left) / camera.fx,
        cut_above=cut[1],
        cut_below=cut[3],
        cut_aside=cut[0] or cut[2] or left < 0 or right > camera.width,
    )


def _measure(
    frame: Frame, depth: Depth, occluders: np.ndarray, body: _Sighting, expected_m: float
) -> tuple[float, float, float, bool] | None:
    """Return range, sigma and support, and whether they are from a close-up."""
    box = body.box
    closely = measure_closely(frame, depth, box, occluders, expected_m)
    measured = closely or measure_range(depth, box, occluders, expected_m=expected_m)
    hidden = measured is None and len(occluders) > 0
    if hidden:  # boxes are wider than people, so this one may yet show
        measured = measure_range(depth, box, _NO_BOXES, expected_m=expected_m)
    if measured is None:
        return None
    range_m, sigma_m, support = measured
    short = body.height * range_m < _SHORTEST_ADULT_M
    if short and hidden:
        return None
    if short and depth.ground is not None and body.width * range_m < _NARROWEST_ADULT_M:
        # A small figure above the ground is rather a person behind the thing that we measured.
        hidden = _torso_height_m(body, range_m, depth.ground) > body.below * range_m + _KERB_M
    if hidden or (short and support < _CHANCE_SUPPORT):  # a few pixels may be of anything nearer
        sigma_m = math.hypot(sigma_m, (expected_m - range_m) / 2)
    return range_m, sigma_m, support, closely is not None


def _torso_height_m(body: _Sighting, range_m: float, ground: np.ndarray) -> float:
    return ground[:3] @ body.torso * range_m + ground[3]


def _beyond_stereo(depth: Depth, box: np.ndarray, range_m: float) -> bool:
    """Tell if a person near that range may be too close, or out of the right camera's view."""
    disparity = depth.focal_baseline / (range_m * (1 - _CUT_SHARE))
    return bool(disparity > min(depth.max_disparity, (box[0] + box[2]) / 2 / depth.step))


def _trust(body: _Sighting, range_m: float, sigma_m: float, ground: np.ndarray | None) -> float:
    """Return how well a box at a measured range fits a person, from 1 down to nearly 0."""
    too_tall_m = body.height * (range_m - 2 * sigma_m) - _TALLEST_M
    # With the legs hidden a box is short, but still as wide as a person.
    too_small_m = _SHORTEST_M - max(body.height, 2 * body.width) * (range_m + 2 * sigma_m)
    trust = max(_falloff(max(too_tall_m, 2 * too_small_m)), _LEAST_SIZE_TRUST)
    if ground is not None:
        torso_m = _torso_height_m(body, range_m, ground)
        slack_m = _KERB_M + _SLOPE * range_m + 2 * sigma_m / range_m * abs(torso_m - ground[3])
        sunk_m = body.below * range_m - torso_m
        floating_m = min(-sunk_m, torso_m + body.above * range_m - _TALLEST_M + _KERB_M)
        trust *= max(_falloff(max(sunk_m, floating_m) - slack_m), _LEAST_GROUND_TRUST)
    return trust


def _falloff(excess_m: float) -> float:
    return math.exp(-0.5 * (max(excess_m, 0.0) / _DOUBT_M) ** 2)


def _feet(
    body: _Sighting, range_m: float, ground: np.ndarray | None, body_height_m: float
) -> tuple[np.ndarray, bool]:
    """Return the point (3,) between the feet, and whether the box's bottom shows it."""
    torso, to_box_m = body.torso * range_m, body.below * range_m
    drop_m = to_box_m
    if ground is not None:
        to_ground_m = _torso_height_m(body, range_m, ground)
        legs_hidden = (
            body.height * range_m < _SHORTEST_ADULT_M
            and to_box_m + _KERB_M < to_ground_m < _TALLEST_M - body.above * range_m
        )
        if body.cut_below or legs_hidden:
            drop_m = min(to_ground_m, _TALLEST_M)
    elif body.cut_below:
        drop_m = body_height_m / 2 if body.cut_above else body_height_m - body.above * range_m
    return torso - max(drop_m, to_box_m) * body.up, not body.cut_below and drop_m == to_box_m
