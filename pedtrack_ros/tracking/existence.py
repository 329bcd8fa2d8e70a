"""The evidence for and against the no-object particle."""

import math

import numpy as np

from pedtrack_ros.appearance.fusion import FusionModel
from pedtrack_ros.tracking.blind_zone import is_near
from pedtrack_ros.tracking.motion import Situation
from pedtrack_ros.tracking.sightings import Sighting
from pedtrack_ros.tracking.target import Target
from pedtrack_ros.tracking.view import VELOCITY, U

# Values are from benchmarks/tracking.py.
OUTSIDE_RATE = 50.0  # per second, for a box that is wholly outside the image
UNCONFIRMED_RATE = 1.0  # per second, for someone near, of whom a miss says little
HIDDEN_RATE = 0.3  # per second, for a person wholly behind others
ASTRAY_RATE, ASTRAY_SPREAD = 1.0, 0.2  # per second at this sigma, in body heights
COINCIDENCE = 1.5  # log odds for a detection that falls where one was expected
PROOF, MOVING = 1.2, 0.6  # log odds of a detection that settles the matter; m/s
DETECTOR_S, CUE_S = 0.12, 0.3  # errors persist this long, so faster frames each count for less
CUE_LIMITS = (-4.0, 1.5)
CUE_TRUST_S = 2.0  # time constant since the last detection
CUE_CEILING = 0.85  # the cues alone cannot make a false start certain
BIRTH_LOG_ODDS = -0.3  # a detection that no track explains is more often false than most
SMALL, SMALL_SHARE = 0.09, 0.55  # of the image's mean side; of the usual hit rate
HIT_RATE_PASSES, LEAST_HIT_RATE = 60, 0.4  # passes that it is averaged over; its floor
PROVEN, PLAIN_VIEW = 5, 0.2  # detections, and hidden share, of a target that tests the detector


class HitRate:
    """How often the detector reports a person in plain view, as learned from the tracks so far.

    Small people have a rate of their own, since only every second pass can find them.
    """

    def __init__(self, usual: float) -> None:
        self._usual = usual, usual * SMALL_SHARE
        self._recent = list(self._usual)

    def of(self, target: Target, now: Situation) -> float:
        """Return the probability. A good spell does not raise it: easy people prove nothing."""
        small = _is_small(target, now)
        return min(max(self._recent[small], LEAST_HIT_RATE), self._usual[small])

    def note(self, target: Target, now: Situation) -> None:
        """Count one pass of the detector over a target, before its outcome is applied."""
        detected, small = target.seen is not None, _is_small(target, now)
        if target.id and target.detections - detected >= PROVEN and target.occlusion < PLAIN_VIEW:
            self._recent[small] += (detected - self._recent[small]) / HIT_RATE_PASSES


def _is_small(target: Target, now: Situation) -> bool:
    camera = now.view.camera
    return camera.calibrated and target.height_px**2 < SMALL**2 * camera.width * camera.height


def birth_log_odds(seen: Sighting) -> float:
    """Return the log odds that an unmatched detection is a new person."""
    return seen.log_odds + BIRTH_LOG_ODDS


def infer_existence(
    target: Target,
    features: np.ndarray,
    fusion: FusionModel,
    now: Situation,
    detector_dt: float | None,
    hit_rate: HitRate,
) -> None:
    """Update P(no object). `detector_dt` is the time since the detector last ran, if it did."""
    if target.held and target.seen is None:
        return
    belief, seen, visible, dt = target.filter, target.seen, 1 - target.occlusion, now.dt
    astray = target.spread[U, U] / (ASTRAY_SPREAD * target.height_px) ** 2
    rate = float(fusion.leave_rate)
    if seen is None:
        rate += UNCONFIRMED_RATE * is_near(target, now)
        rate += OUTSIDE_RATE * target.outside**3 + HIDDEN_RATE * target.occlusion
        rate += ASTRAY_RATE * astray
    belief.survive(math.exp(-rate * dt), min(float(fusion.enter_rate) * dt, 0.01))

    if detector_dt is not None:
        fresh = min(detector_dt / DETECTOR_S, 1)
        hit_rate.note(target, now)
        if seen is not None:
            belief.witness((seen.log_odds + _coincidence(target, seen, now)) * math.sqrt(fresh))
        else:  # a hidden person gives no evidence, rather than evidence of absence
            belief.witness(math.log1p(-hit_rate.of(target, now) * visible**2) * fresh)

    evidence = min(max(fusion.log_ratio(features), CUE_LIMITS[0]), CUE_LIMITS[1])
    if evidence > 0:  # a template that has slipped onto a wall matches well too, for ever
        evidence *= math.exp((target.seen_s - now.stamp_s) / CUE_TRUST_S)
    if evidence < 0 or target.existence < CUE_CEILING:
        belief.witness(evidence * visible**2 * min(dt / CUE_S, 1))


def _coincidence(target: Target, seen: Sighting, now: Situation) -> float:
    """Clutter too is detected again and again. So what stands still must once score well."""
    moving = math.hypot(*target.filter.mean[VELOCITY]) > MOVING
    if moving or now.camera_unknown or seen.point is not None:
        return COINCIDENCE
    return min(target.best_log_odds - PROOF, COINCIDENCE)
