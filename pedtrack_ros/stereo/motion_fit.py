"""The camera's motion by robust Gauss-Newton, together with an error common to all disparities.

Real rigs are off by some tenths of a pixel, which would stretch the path by several percent.
Near and far points then disagree on how far the camera went, and that reveals the error.
"""

import math

import cv2
import numpy as np

from pedtrack_ros.core.jit import kernel

_FLOW_SIGMA_PX, _DISPARITY_SIGMA_PX = 0.2, 0.3
_OUTLIER_PX = (8.0, 3.0, 1.5, 1.0)  # in each step; the first ones are far from the answer


class MotionFit:
    """Fits points (N, 3) to their rays (N, 2) in a later image. `bias` is a mean and a sigma."""

    def __init__(
        self,
        points: np.ndarray,
        seen: np.ndarray,
        focal_px: float,
        focal_baseline: float,
        bias: tuple[float, float],
    ) -> None:
        self._rows = np.empty((len(points), 5))  # ray, disparity, and later ray
        self._rows[:, :3] = points
        self._rows[:, 2] = focal_baseline
        self._rows[:, :3] /= points[:, 2:]
        self._rows[:, 3:] = seen
        self._lens, self._bias = (float(focal_px), float(focal_baseline)), bias
        self.motion = np.eye(4)  # later_from_earlier
        self.bias_px = float(bias[0])  # what all disparities lack
        self.sigma_m = self.bias_sigma_px = math.inf
        self.error_px = np.empty(len(points))

    def refine(self, guess: np.ndarray) -> None:
        """Start from a motion (4, 4)."""
        self.motion = motion = np.array(guess, float)
        prior, scratch = np.zeros((7, 8)), np.zeros((2, 8))
        prior.flat[::9] = [1e-6] * 6 + [self._bias[1] ** -2]
        for outlier_px in _OUTLIER_PX:
            system = prior.copy()  # the normal matrix, and the gradient beside it
            system[6, 7] = prior[6, 6] * (self._bias[0] - self.bias_px)
            _add_up(
                self._rows,
                motion,
                self.bias_px,
                *self._lens,
                outlier_px,
                scratch,
                system,
                self.error_px,
            )
            covariance = cv2.invert(system[:, :7], flags=cv2.DECOMP_CHOLESKY)[1]
            change = covariance @ system[:, 7]
            motion[:3] = cv2.Rodrigues(change[:3])[0] @ motion[:3]
            motion[:3, 3] += change[3:6]
            self.bias_px += change[6]
        *_, x, y, z, bias = covariance.diagonal()
        if bias > 0:
            self.sigma_m, self.bias_sigma_px = math.sqrt(x + y + z), math.sqrt(bias)


@kernel
def _add_up(
    rows: np.ndarray,
    motion: np.ndarray,
    bias_px: float,
    focal_px: float,
    focal_baseline: float,
    outlier_px: float,
    terms: np.ndarray,
    system: np.ndarray,
    errors_px: np.ndarray,
) -> None:
    """Add each point to the normal equations (7, 8), and write its error."""
    for n in range(len(rows)):
        nearness = (rows[n, 2] + bias_px) / focal_baseline
        for i in range(3):
            terms[0, i] = motion[i, 0] * rows[n, 0] + motion[i, 1] * rows[n, 1] + motion[i, 2]
            terms[0, i] += motion[i, 3] * nearness
        far = 1 / terms[0, 2]
        x, y = terms[0, 0] * far, terms[0, 1] * far
        # For x and for y: the derivatives by turn, shift and bias, and then the error.
        terms[0, 0], terms[0, 1], terms[0, 2] = -x * y, x * x + 1, -y
        terms[1, 0], terms[1, 1], terms[1, 2] = -y * y - 1, x * y, x
        squared = 0.0
        for k in range(2):
            ray = y if k else x
            terms[k, 3 + k], terms[k, 5] = far * nearness, -ray * far * nearness
            terms[k, 6] = (motion[k, 3] - ray * motion[2, 3]) * far / focal_baseline
            terms[k, 7] = rows[n, 3 + k] - ray
            squared += terms[k, 7] * terms[k, 7]
        errors_px[n] = focal_px * math.sqrt(squared)
        if not errors_px[n] < outlier_px:
            continue
        flow = _FLOW_SIGMA_PX / focal_px
        by_x, by_y = _DISPARITY_SIGMA_PX * terms[0, 6], _DISPARITY_SIGMA_PX * terms[1, 6]
        by_x, by_y = flow * flow + by_x * by_x, flow * flow + by_y * by_y
        surprise = terms[0, 7] * terms[0, 7] / by_x + terms[1, 7] * terms[1, 7] / by_y
        weight_x, weight_y = 1 / (by_x * (1 + surprise / 4)), 1 / (by_y * (1 + surprise / 4))
        for i in range(7):
            for j in range(8):
                system[i, j] += (
                    weight_x * terms[0, i] * terms[0, j] + weight_y * terms[1, i] * terms[1, j]
                )
