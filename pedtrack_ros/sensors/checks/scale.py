"""`depth_scale` and `stereo_scale`: do ranges agree with what else is known?

No witness is sure: people may be children, the plane may be a table, odometry may be wrong. So
each puts a cost, a negative log likelihood with a ceiling, on every explanation. A fault is named
if it explains them all better than sound input does, by more than faults are rare.
"""

from dataclasses import dataclass, field

import numpy as np

from pedtrack_ros.sensors.checks.verdict import Verdict

_RARITY = 4.6  # the cost of any fault; one witness whose ceiling is lower cannot raise it alone
_CONFIRMED = 3.5  # in the rounds that follow, which may lack one of the witnesses
_WITHDRAWN = 1.5  # sound input must explain the witnesses this much better than the named fault
_UNSURE = 4.5  # the ceiling of a witness that is doubted

# An explanation is a factor on all ranges or, for a stereo pair, a shift of all disparities.
_SOUND_FACTORS, _SOUND_SHIFTS_PX = np.linspace(0.94, 1.06, 7), np.linspace(-0.6, 0.6, 7)
_LEAST_FACTOR, _LEAST_SHIFT_PX = 1.18, 1.0  # KITTI's shift is up to 0.5, in the shrunk image
_USUAL_SHIFT_PX = 0.6  # which a pair may have beside any other fault
_UP = np.append(np.geomspace(_LEAST_FACTOR, 3, 45), np.geomspace(3.1, 2e4, 150))
_SHIFTS_PX = _LEAST_SHIFT_PX * 1.1 ** np.arange(30)
_GROSS_FACTOR = 1.8  # beyond this, body height gives better ranges than stereo does
_UNITS_M = np.array([1e-4, 2e-4, 2.5e-4, 5e-4, 1e-3, 2e-3, 1 / 256, 0.01, 0.1, 1])

# Costs by height. One short person may be a toddler, but a group has someone taller in it.
_TALLEST_OF_FEW = (0.65, 0.8, 1.45, 1.6), (8, 3, 3, 0)
_TALLEST_OF_GROUP = (1.01, 1.08, 1.45, 1.6), (8, 3, 3, 0)
_GROUP = 3
_MEDIAN_OF_ONE = (1.7, 1.95, 2.15, 2.6), (0, 0.3, 2, 8)
_MEDIAN_OF_SEVERAL = (1.7, 1.85, 2.1), (0, 0.3, 8)
_ADULT_M = (1.5, 1.95)

_LOWEST_MOUNTING_M = 0.15  # a lower one says only that the base frame is the camera's
_RAISED_BASE_M = 1.0  # a base frame may lie this far above the ground, as KITTI's does
_KERB_M = 0.15
_NEAR_SCENE = (0.05, 0.5, 4, 30, 150), (1, 0.1, 0, 0.1, 8)  # cost by a scene's nearest tenth
_USUAL_RANGE_M = 15.0


@dataclass
class Witnesses:
    """What one round has measured. Lengths are as depth gives them, and None is unknown."""

    focal_baseline: float
    heights_m: np.ndarray = field(default_factory=lambda: np.empty(0))  # of people
    disparities_px: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the same
    camera_height_m: float | None = None
    mounting_m: float = 0.0  # the camera's height over the base frame, as stated
    travel_ratio: float | None = None  # by the images, over that by odometry
    near_m: float | None = None  # the nearest tenth of a depth image
    shift_px: tuple[float, float] | None = None  # of all disparities, by motion, and its sigma
    least_disparity_px: float | None = None


class ScaleCheck:
    """Judges the scale of a stereo pair, or of depth images."""

    def __init__(self, stereo: bool) -> None:
        self.code = 'stereo_scale' if stereo else 'depth_scale'
        self.verdict = Verdict(hold_s=0.8)
        self.factor, self.shift_px = 1.0, 0.0  # measured over true range; measured less true
        self.doubt = 0.0
        self._stereo = stereo
        self._height_m: float | None = None  # of the camera, while all was well
        shifts = [_SOUND_SHIFTS_PX, _SHIFTS_PX, -_SHIFTS_PX] if stereo else [np.empty(0)]
        by_factor, by_shift = np.concatenate([_SOUND_FACTORS, _UP, 1 / _UP]), np.concatenate(shifts)
        self._factors = np.append(by_factor, np.ones_like(by_shift))
        self._shifts = np.append(np.zeros_like(by_factor), by_shift)
        self._sound = (np.abs(self._factors - 1) < 0.1) & (np.abs(self._shifts) < _LEAST_SHIFT_PX)
        self._named = 0  # the explanation that holds, while there is a problem

    @property
    def useless(self) -> bool:
        """Whether range should come from body height."""
        gross = max(self.factor, 1 / self.factor) > _GROSS_FACTOR
        return bool(self.verdict.text) and (gross or not self._stereo)

    def update(self, stamp_s: float, seen: Witnesses, unit_m: float | None, step: int) -> None:
        """Take one round's witnesses; `unit_m` is the unit in which depth images were read."""
        costs = self._costs(seen)
        best = int(np.where(self._sound, np.inf, costs).argmin())
        sound, finding = costs[self._sound].min(), None
        confirming = self.verdict.pending and not self.verdict.text
        if sound > costs[best] + (_CONFIRMED if confirming else _RARITY):
            self._named, finding = best, self._describe(seen, costs, best, unit_m, step)
        elif not self.verdict.text or sound + _WITHDRAWN < costs[self._named]:
            finding = ''
        self.verdict.note(stamp_s, finding)
        if self.verdict.text:
            self.factor, self.shift_px = self._factors[self._named], self._shifts[self._named]
            far_px = min(seen.disparities_px, default=np.inf)
            far_px = min(far_px, seen.focal_baseline / _USUAL_RANGE_M)
            true_share = far_px / max(far_px - self.shift_px, far_px / 2) / self.factor
            self.doubt = float(np.clip(abs(true_share - 1), 0.15, 1))
        else:
            self.factor, self.shift_px, self.doubt = 1.0, 0.0, 0.0
            if finding == '':
                self._learn(seen)

    def _learn(self, seen: Witnesses) -> None:
        """Keep a camera height that adults or the mounting vouch for."""
        if seen.camera_height_m is None:
            return
        adults = len(seen.heights_m) > 1 and _ADULT_M[0] < np.median(seen.heights_m) < _ADULT_M[1]
        if adults or abs(seen.camera_height_m - seen.mounting_m) < 0.07 * seen.mounting_m:
            self._height_m = seen.camera_height_m

    def _costs(self, seen: Witnesses) -> np.ndarray:
        factors, shifts = self._factors, self._shifts
        costs = np.zeros(len(factors))
        if len(seen.heights_m):
            costs += self._by_people(seen.heights_m, seen.disparities_px)
        if seen.camera_height_m is not None:
            costs += self._by_ground(seen.camera_height_m / factors, seen.mounting_m)
        if seen.travel_ratio is not None:
            costs += np.minimum(0.5 * (np.log(seen.travel_ratio / factors) / 0.06) ** 2, _UNSURE)
        if seen.near_m is not None:
            costs += np.interp(
                np.log(seen.near_m / factors), np.log(_NEAR_SCENE[0]), _NEAR_SCENE[1]
            )
        if self._stereo and seen.shift_px is not None:
            shift_px, sigma_px = seen.shift_px
            off_px = np.maximum(np.abs(shifts - shift_px) - _USUAL_SHIFT_PX * (shifts == 0), 0)
            costs += np.minimum(0.5 * (off_px / (0.15 + sigma_px)) ** 2, 7)
        if self._stereo and seen.least_disparity_px is not None:  # nothing is beyond infinity
            costs += np.interp(shifts - seen.least_disparity_px, (0.1, 0.5), (0, 7))
        return costs

    def _by_people(self, heights_m: np.ndarray, disparities_px: np.ndarray) -> np.ndarray:
        true_px = np.maximum(disparities_px - self._shifts[:, None], 1e-9)
        true_m = np.sort(heights_m * disparities_px / true_px / self._factors[:, None], axis=1)
        count = len(heights_m)
        group = count >= _GROUP or (count > 1 and (self.verdict.pending or bool(self.verdict.text)))
        median_m = (true_m[:, count // 2] + true_m[:, (count - 1) // 2]) / 2
        costs = np.interp(true_m[:, -1], *(_TALLEST_OF_GROUP if group else _TALLEST_OF_FEW))
        costs += np.interp(median_m, *(_MEDIAN_OF_ONE if count == 1 else _MEDIAN_OF_SEVERAL))
        lone = count == 1 and self._height_m is not None
        return np.minimum(costs, _UNSURE if lone else 8)

    def _by_ground(self, true_m: np.ndarray, mounting_m: float) -> np.ndarray:
        if self._height_m is not None:  # it was right before, so this may be a table or a ramp
            return np.minimum(0.5 * (np.log(true_m / self._height_m) / 0.07) ** 2, _UNSURE)
        z = mounting_m
        if z < _LOWEST_MOUNTING_M:
            return np.zeros_like(true_m)
        lowest, highest = min(0.62 * z, z - _KERB_M), max(1.6 * z, z + _RAISED_BASE_M)
        near = z * np.array([0.8, 0.93, 1, 1.07, 1.2])
        heights = (0.9 * lowest, lowest, *near, highest, 1.1 * highest)
        return np.interp(true_m, heights, (6.5, _UNSURE, _UNSURE, 0.3, 0, 0.3, 3, 3, 6.5))

    def _describe(
        self, seen: Witnesses, costs: np.ndarray, best: int, unit_m: float | None, step: int
    ) -> str:
        factor, shift_px = self._factors[best], self._shifts[best]
        if shift_px:
            return (
                f'the columns of the right image are about {abs(shift_px) * step:.0f} px off, so '
                f'far ranges are too {"short" if shift_px > 0 else "long"}: calibrate the pair '
                'again, or check cx in both camera_infos; meanwhile ranges are less certain'
            )
        if self._stereo:
            gross = max(factor, 1 / factor) > _GROSS_FACTOR
            meanwhile = 'range comes from body height' if gross else 'ranges are less certain'
            return (
                f'stereo ranges are about {_rounded(factor)} times the truth ({_signs(seen)}): '
                'check the baseline in P[3] of the right camera_info, or calibrate again; '
                f'meanwhile {meanwhile}'
            )
        cure = 'give the depth in metres'
        if unit_m:
            nearest = np.abs(np.log(self._factors * _UNITS_M[:, None] / unit_m)).argmin(axis=1)
            usual = np.where(self._sound[nearest], np.inf, costs[nearest])
            if usual.min() < costs[best] + 1.5:
                factor = unit_m / _UNITS_M[usual.argmin()]
            cure = f'set input.depth_unit, probably to {_rounded(unit_m / factor, 3)}'
        return (
            f'depth is about {_rounded(factor)} times the truth ({_signs(seen)}): {cure}; '
            'meanwhile range comes from body height'
        )


def _signs(seen: Witnesses) -> str:
    signs = []
    if len(seen.heights_m):
        signs.append(f'people measure {_rounded(np.median(seen.heights_m), 3)} m')
    if seen.camera_height_m is not None:
        stated = f' and is mounted at {seen.mounting_m:.2f} m' if seen.mounting_m > 0 else ''
        signs.append(f'the camera is {_rounded(seen.camera_height_m, 3)} m over the ground{stated}')
    if seen.travel_ratio is not None:
        signs.append(f'it moves {_rounded(seen.travel_ratio)} times as far as odometry says')
    if not signs and seen.near_m is not None:
        signs.append(f'hardly anything is nearer than {_rounded(seen.near_m)} m')
    return ', '.join(signs)


def _rounded(value: float, digits: int = 2) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim='-')
