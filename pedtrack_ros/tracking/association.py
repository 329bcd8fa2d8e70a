"""One global assignment of detections to targets, and a second round for the weak ones."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from pedtrack_ros.tracking.sightings import NARROW, Sighting, completed
from pedtrack_ros.tracking.target import Target
from pedtrack_ros.tracking.view import BOTTOM, RANGE, TOP, U

# A pair's gain is the log odds that it is one person. Values are from benchmarks/tracking.py.
EXACT_GAIN = 0.5  # with each error's density measured against a spread of one body height
WEAK_GAIN = 4.0  # a weak detection must fit this well
TAILS = 6.0
ASPECT_SIGMA = 0.3  # of the log
RANGE_LIMIT = -3.0  # stereo sometimes measures an occluder, so its veto is limited
EXISTENCE_GAIN, MIN_EXISTENCE = 0.85, 0.05


def associate(
    targets: Sequence[Target], sightings: Sequence[Sighting], looks: np.ndarray | float
) -> None:
    """Give each target the sighting that is theirs, if any. `looks` are the cues' log odds."""
    if not targets or not sightings:
        return
    existence = np.array([max(target.existence, MIN_EXISTENCE) for target in targets])
    gains = pair_gains(targets, sightings) + looks + EXISTENCE_GAIN * np.log(existence)[:, None]
    strong = np.array([seen.strong for seen in sightings])
    matches = assign(gains * strong)
    gains[list(matches)] = gains[:, strong] = 0
    for i, j in (matches | assign(gains - WEAK_GAIN)).items():
        targets[i].seen = sightings[j]


def assign(gains: np.ndarray) -> dict[int, int]:
    """Return the column of each row in the assignment with the most gain; none has a loss."""
    rows, columns = linear_sum_assignment(np.maximum(gains, 0), maximize=True)
    return {int(r): int(c) for r, c in zip(rows, columns, strict=True) if gains[r, c] > 0}


def _log_density(residual: np.ndarray, variance: np.ndarray, unit: np.ndarray) -> np.ndarray:
    misfit = (TAILS + 1) * np.log1p(residual**2 / (TAILS * variance))
    return -0.5 * (np.log(variance / unit**2) + misfit)


def pair_gains(targets: Sequence[Target], sightings: Sequence[Sighting]) -> np.ndarray:
    """Return the log odds (N, M) that a target and a sighting are one person, by place and size."""
    poses = np.array([target.pose for target in targets])[:, None]
    spreads = np.array([target.spread for target in targets])[:, None]
    seen = np.array([sighting.pose for sighting in sightings])
    errors = np.array([sighting.sigma for sighting in sightings]) ** 2
    ranges, widths = (
        seen[:, RANGE],
        (seen[:, BOTTOM] - seen[:, TOP]) * [s.aspect for s in sightings],
    )
    aspects = np.array([[target.aspect] for target in targets])
    if not all(sighting.whole for sighting in sightings):
        boxes, cut = np.array([s.box for s in sightings]), np.array([s.cut for s in sightings])
        seen = completed(boxes, cut, poses, np.full_like(aspects, NARROW))
    residual = seen - poses
    height, seen_height = (one[..., BOTTOM] - one[..., TOP] for one in (poses, seen))
    unit = np.sqrt(height * seen_height)
    gains = np.full(unit.shape, EXACT_GAIN)
    for edge in (U, TOP):
        gains += _log_density(residual[..., edge], spreads[..., edge, edge] + errors[:, edge], unit)
    growth = spreads[..., TOP, TOP] + spreads[..., BOTTOM, BOTTOM] - 2 * spreads[..., TOP, BOTTOM]
    growth = growth / height**2 + (errors[:, TOP] + errors[:, BOTTOM]) / seen_height**2
    gains += _log_density(np.log(seen_height / height), growth, np.ones(1))
    widening = np.log(widths / seen_height / aspects)
    gains -= np.log1p((widening / ASPECT_SIGMA) ** 2)

    measured = np.isfinite(errors[:, RANGE]) & [[target.ranged] for target in targets]
    if measured.any():
        variance = spreads[..., RANGE, RANGE] + np.where(measured, errors[:, RANGE], 1)
        floor = [RANGE_LIMIT if sighting.point is None else -np.inf for sighting in sightings]
        fit = _log_density(ranges - poses[..., RANGE], variance, 2 * np.sqrt(variance))
        gains += np.maximum(fit, floor) * measured
    return gains
