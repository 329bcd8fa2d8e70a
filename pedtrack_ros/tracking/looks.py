"""Following and recognising each person by their own looks: a template, and colours."""

import numpy as np

from pedtrack_ros.appearance.colours import histograms
from pedtrack_ros.appearance.fusion import LIKENESS
from pedtrack_ros.appearance.pyramid import Pyramid
from pedtrack_ros.appearance.template import CENTRE, Template
from pedtrack_ros.core.boxes import intersections
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.tracking.motion import Situation
from pedtrack_ros.tracking.occlusion import solid_boxes
from pedtrack_ros.tracking.sightings import Sighting
from pedtrack_ros.tracking.target import Target
from pedtrack_ros.tracking.tiling import tile
from pedtrack_ros.tracking.view import BOTTOM, MOVED, POSITION, STATE_SIZE, TOP, U, placement_of

# Lengths are in body heights. Values are from benchmarks/tracking.py unless said.
BASIN = np.array([0.088, 0.114])  # radii within which alignment converges; benchmarks/papers
MAX_STARTS = 5
MIN_ZNCC = 0.6
START_PENALTY = 0.012  # ZNCC given up for each unit of squared Mahalanobis distance
ALIGN_SIGMA = np.array([0.006, 0.006, 0.012])  # across, down and in scale, at a perfect match
ALIGN_DOUBT = 10.0  # growth of those sigmas with 1 - ZNCC
STRANGE = 36.0  # grey levels from the usual look at which a pixel counts half
TEMPLATE_S = 0.5  # an older template is not looked for
LIKENESS_S, COLOUR_S = 0.6, 1.2  # time constants of what a target remembers
_MOVED = MOVED.start


def follow(target: Target, pyramid: Pyramid, now: Situation) -> None:
    """Find the target's template again, and tell its filter how far it has moved."""
    template, belief = target.template, target.filter
    if template is None or target.hidden or now.stamp_s - target.cut_s > TEMPLATE_S + now.dt:
        return
    state = target.anchor.copy()
    state[POSITION] += belief.mean[MOVED]
    pose, jacobian = now.view.linearise(state)
    coefficients, spread = _measurement(jacobian, belief.covariance)
    expected = placement_of(pose)
    offsets = tile(spread, BASIN * expected[2], MAX_STARTS)
    starts = expected[None].repeat(len(offsets), axis=0)
    starts[:, :2] += offsets
    ends = template.align(pyramid, starts, target.occluders)
    residuals, zncc, merit = _best(ends, expected, spread, START_PENALTY)
    if merit >= MIN_ZNCC:
        visible = max(min(1 - target.occlusion, template.visible), 0.1)
        sigmas = ALIGN_SIGMA * (expected[2] * (1 + ALIGN_DOUBT * (1 - zncc)) / visible**2)
        belief.condition(target.rows(coefficients, residuals, sigmas))
        target.look(now.view)
        target.followed = True


def colours_of(sightings: list[Sighting], pyramid: Pyramid, strong: float) -> list[np.ndarray]:
    """Return the histograms of each sighting, without what nearer strong ones hide."""
    boxes = solid_boxes(np.array([seen.box for seen in sightings]).reshape(-1, 4))
    hides = (intersections(boxes, boxes) > 0) & (boxes[:, 3] > boxes[:, 3:])
    hides &= np.array([seen.score for seen in sightings]) >= strong
    return [
        histograms(Template.cut(pyramid, placement_of(seen.pose), boxes[nearer]))
        for seen, nearer in zip(sightings, hides, strict=True)
    ]


def remember(target: Target, pyramid: Pyramid, colours: np.ndarray | None, stamp_s: float) -> None:
    """Cut the next template. Only a detection, whose `colours` these are, changes the rest."""
    template = Template.cut(pyramid, placement_of(target.pose), target.occluders)
    if target.likeness is not None:
        target.features[LIKENESS] = target.likeness.correlation(template)
    if colours is not None or target.followed:
        target.keep(template.trusted(target.likeness or template, STRANGE), stamp_s)
    if colours is None:
        return
    if target.likeness is None or target.colours is None:
        target.likeness, target.colours = template, colours
        return
    elapsed, floor = min(target.unseen_s, 0.5), 1 / target.detections
    target.likeness = target.likeness.blend(template, min(max(elapsed / LIKENESS_S, floor), 1.0))
    share = max(elapsed / COLOUR_S, floor) * (1 - target.occlusion) ** 2
    target.colours = target.colours + np.float32(share) * (colours - target.colours)


@kernel
def _measurement(jacobian: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how the template's centre and height follow the state, and the centre's spread."""
    coefficients, spread = np.zeros((3, STATE_SIZE)), np.zeros((2, 2))
    for a in range(3):
        height = jacobian[BOTTOM, a] - jacobian[TOP, a]
        coefficients[0, _MOVED + a] = jacobian[U, a]
        coefficients[1, _MOVED + a] = jacobian[BOTTOM, a] + CENTRE * height
        coefficients[2, _MOVED + a] = height
    for i in range(2):
        for j in range(2):
            for a in range(_MOVED, STATE_SIZE):
                for b in range(_MOVED, STATE_SIZE):
                    spread[i, j] += coefficients[i, a] * covariance[a, b] * coefficients[j, b]
    return coefficients, spread


@kernel
def _best(
    ends: np.ndarray, expected: np.ndarray, spread: np.ndarray, penalty: float
) -> tuple[np.ndarray, float, float]:
    """Return the residuals, the ZNCC and the merit of the alignment that is likeliest right."""
    residuals, zncc, best = np.zeros(3), 0.0, -np.inf
    slack = (0.02 * expected[2]) ** 2
    for end in ends:
        across, taller = end[0] - expected[0], end[2] - expected[2]
        down = end[1] - expected[1] + CENTRE * taller
        surprise = across**2 / (spread[0, 0] + slack) + down**2 / (spread[1, 1] + slack)
        if end[3] - penalty * surprise > best:
            zncc, best = end[3], end[3] - penalty * surprise
            residuals[0], residuals[1], residuals[2] = across, down, taller
    return residuals, zncc, best
