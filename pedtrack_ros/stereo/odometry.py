"""Visual odometry: corners with a known range, followed into the next image."""

import cv2
import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.pose import invert, rigid, transform
from pedtrack_ros.core.records import Depth, Frame
from pedtrack_ros.features.shrink import shrink, step_to_fit
from pedtrack_ros.stereo.flow import MIN_POINTS, STILL_PX, Keyframe

_INLIER_PX = 1.0  # in the small image
_MIN_INLIER_SHARE = 0.3
_FARTHEST_PX = 0.25  # of disparity: points beyond only show rotation, and upset the solver
_FLOW_SIGMA_PX, _DISPARITY_SIGMA_PX = 0.2, 0.3
_PRIOR = np.array([1e-6] * 6 + [0.3**-2])  # inverse variances: motion, and change of the bias
_MAX_BIAS_PX = 0.6  # KITTI's is 0.15 to 0.5 against lidar; more would be the estimate astray
_PINHOLE, _NO_DISTORTION = np.eye(3), np.zeros(4)


class VisualOdometry:
    """The pose of a stereo or depth camera, from its images alone."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.reset()

    def warm_up(self) -> None:
        """Do nothing: there are no kernels."""

    def reset(self) -> None:
        """Make the next frame the first."""
        self._key: tuple[Keyframe, Depth] | None = None
        self._first_from_key = np.eye(4)
        self._last_motion = np.eye(4)  # current_from_key, as a guess at the next one
        self._bias_px = 0.0  # what all disparities lack

    def update(self, frame: Frame, depth: Depth | None, people: np.ndarray) -> np.ndarray | None:
        """Return first_from_camera (4, 4) between optical frames, or None while lost.

        People are boxes (M, 4) in the previous frame. Motion made while lost is left out.
        """
        if frame.left is None or depth is None:
            return None
        step = step_to_fit(frame.left.shape, self.config.stereo.pixels)
        grey = shrink(frame.left, step)
        motion: np.ndarray | None = np.eye(4)
        if self._key is not None:
            key, key_depth = self._key
            key.leave_out(people)
            motion = self._motion(key, key_depth, grey) if key.camera == frame.camera else None
            self._last_motion = np.eye(4) if motion is None else motion
            if motion is not None and np.array_equal(motion, np.eye(4)) and not key.stale:
                return self._first_from_key.copy()
        self._key = Keyframe(grey, frame.camera, step), depth
        if motion is None:
            return None
        self._first_from_key = self._first_from_key @ invert(motion)
        return self._first_from_key.copy()

    def _motion(self, key: Keyframe, depth: Depth, grey: np.ndarray) -> np.ndarray | None:
        """Return current_from_key: exactly the identity if the camera is still."""
        points = _triangulate(key, depth)
        found, seen = key.follow(grey, _rays(transform(self._last_motion, points)))
        points = points[found]
        if len(points) < MIN_POINTS:
            return None
        solved, turn, shift, inliers = cv2.solvePnPRansac(
            points,
            seen,
            _PINHOLE,
            _NO_DISTORTION,
            iterationsCount=100,
            reprojectionError=_INLIER_PX / key.focal[0],
            confidence=0.999,
            flags=cv2.SOLVEPNP_AP3P,
        )
        if not solved or len(inliers) < max(MIN_POINTS, _MIN_INLIER_SHARE * len(points)):
            return None
        kept = inliers.ravel().astype(int)
        points, seen = points[kept], seen[kept]
        motion = rigid(cv2.Rodrigues(turn)[0], shift.ravel())
        motion, bias_px = _refine(
            motion, self._bias_px, points, seen, key.focal[0], depth.focal_baseline
        )
        moved = _rays(transform(motion, points))
        if not np.median(np.abs(moved - seen) * key.focal) < _INLIER_PX:
            return None
        self._bias_px = min(max(bias_px, -_MAX_BIAS_PX), _MAX_BIAS_PX)
        still = np.hypot(*((moved - _rays(points)) * key.focal).T).max() < STILL_PX
        return np.eye(4) if still else motion


def _refine(
    motion: np.ndarray,
    last_bias_px: float,
    points: np.ndarray,
    seen: np.ndarray,
    focal_px: float,
    focal_baseline: float,
) -> tuple[np.ndarray, float]:
    """Polish a motion by robust Gauss-Newton, together with an error common to all disparities.

    Real rigs are off by some tenths of a pixel, which would stretch the path by several percent.
    Near and far points then disagree on how far the camera went, and that reveals the error.
    """
    rotation, shift, bias_px = motion[:3, :3], motion[:3, 3], last_bias_px
    rays, disparity = points / points[:, 2:], focal_baseline / points[:, 2:]
    zero, one = np.zeros(len(points)), np.ones(len(points))
    for _ in range(3):
        nearness = (disparity + bias_px) / focal_baseline
        moved = rays @ rotation.T + nearness * shift
        x, y = _rays(moved).T
        by_turn = np.array([[-x * y, x * x + 1, -y], [-y * y - 1, x * y, x]])
        by_point = np.array([[one, zero, -x], [zero, one, -y]]) / moved[:, 2]
        by_bias = (shift / focal_baseline @ by_point)[:, None]
        jacobian = focal_px * np.hstack([by_turn, by_point * nearness.T, by_bias])  # (2, 7, N)
        error_px = focal_px * (seen.T - (x, y))
        variance = _FLOW_SIGMA_PX**2 + (_DISPARITY_SIGMA_PX * jacobian[:, 6]) ** 2
        weighted = jacobian / (variance * (1 + (error_px**2 / variance).sum(axis=0) / 4))[:, None]
        normal = (weighted @ jacobian.transpose(0, 2, 1)).sum(axis=0) + np.diag(_PRIOR)
        gradient = (weighted @ error_px[..., None]).sum(axis=0).ravel()
        gradient[6] -= _PRIOR[6] * (bias_px - last_bias_px)
        change = np.linalg.solve(normal, gradient)
        turn = cv2.Rodrigues(change[:3])[0]
        rotation, shift, bias_px = turn @ rotation, turn @ shift + change[3:6], bias_px + change[6]
    return rigid(rotation, shift), bias_px


def _triangulate(key: Keyframe, depth: Depth) -> np.ndarray:
    """Forget the corners that have no disparity, and return the others in metres (N, 3)."""
    columns, rows = (key.image_pixels() // depth.step).astype(int).T
    height, width = depth.disparity.shape
    disparity = depth.disparity[np.minimum(rows, height - 1), np.minimum(columns, width - 1)]
    key.points, disparity = key.points[disparity > 0], disparity[disparity > 0]
    range_m = depth.focal_baseline / np.maximum(disparity, _FARTHEST_PX)[:, None]
    return np.column_stack([key.rays(key.points) * range_m, range_m])


def _rays(points: np.ndarray) -> np.ndarray:
    return points[:, :2] / np.maximum(points[:, 2:], 0.01)
