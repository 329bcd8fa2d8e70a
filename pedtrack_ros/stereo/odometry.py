"""Visual odometry: corners with a known range, followed into the next image."""

import cv2
import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.pose import invert, rigid, transform
from pedtrack_ros.core.records import Depth, Frame
from pedtrack_ros.features.shrink import shrink, step_to_fit
from pedtrack_ros.sensors.checks.odometry import Flow
from pedtrack_ros.stereo.flow import MIN_POINTS, STILL_PX, Keyframe

_INLIER_PX = 1.0  # in the small image
_MIN_INLIER_SHARE = 0.3
_FARTHEST_PX = 0.25  # of disparity: points beyond only show rotation, and upset the solver
_FLOW_SIGMA_PX, _DISPARITY_SIGMA_PX = 0.2, 0.3
_BIAS_STEP_PX = 0.3  # sigma of the change, from frame to frame, of what all disparities lack
_MAX_BIAS_PX = 0.6  # KITTI's is 0.15 to 0.5 against lidar; more would be the estimate astray
_COASTED_FRAMES = 15
_PINHOLE, _NO_DISTORTION = np.eye(3), np.zeros(4)


class VisualOdometry:
    """The pose of a stereo or depth camera, from its images alone."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.reset()

    def reset(self) -> None:
        """Make the next frame the first."""
        self._key: tuple[Keyframe, Depth] | None = None
        self._first_from_key = np.eye(4)
        self._last_motion = np.eye(4)  # current_from_key, as a guess at the next one
        self._bias_px = 0.0  # what all disparities lack
        self._to_coast: list[np.ndarray] = []  # key_from_current, for each frame that may be lost

    def update(
        self, frame: Frame, depth: Depth | None, people: np.ndarray, grey: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Return first_from_camera (4, 4) between optical frames, or None while lost.

        People are boxes (M, 4) in the previous frame, and `grey` is the shrunk left image if the
        caller has it. Motion made while lost is left out.
        """
        if frame.left is None or depth is None:
            return None
        step = step_to_fit(frame.left.shape, self.config.stereo.pixels)
        grey = shrink(frame.left, step) if grey is None else grey
        motion: np.ndarray | None = np.eye(4)
        if self._key is not None:
            key, key_depth = self._key
            key.leave_out(people)
            motion = self._motion(key, key_depth, grey) if key.camera == frame.camera else None
            self._last_motion = np.eye(4) if motion is None else motion
            if motion is not None:
                self._to_coast = [invert(motion)] * _COASTED_FRAMES
            if motion is not None and np.array_equal(motion, np.eye(4)) and not key.stale:
                return self._first_from_key.copy()
        self._key = Keyframe(grey, frame.camera, step), depth
        if motion is None:
            return None
        self._first_from_key = self._first_from_key @ invert(motion)
        return self._first_from_key.copy()

    def coast(self) -> np.ndarray | None:
        """Return a guess at the pose that `update` could not give, or None if lost for too long."""
        if not self._to_coast:
            return None
        self._first_from_key = self._first_from_key @ self._to_coast.pop()
        return self._first_from_key.copy()

    def _motion(self, key: Keyframe, depth: Depth, grey: np.ndarray) -> np.ndarray | None:
        """Return current_from_key: exactly the identity if the camera is still."""
        flow = measure_flow(key, depth, grey, self._last_motion, (self._bias_px, _BIAS_STEP_PX))
        if flow is None:
            return None
        self._bias_px = min(max(flow.bias_px, -_MAX_BIAS_PX), _MAX_BIAS_PX)
        moved = _rays(transform(flow.motion, flow.points)) - _rays(flow.points)
        return np.eye(4) if np.hypot(*(moved * key.focal).T).max() < STILL_PX else flow.motion


def measure_flow(
    key: Keyframe, depth: Depth, grey: np.ndarray, guess: np.ndarray, bias: tuple[float, float]
) -> Flow | None:
    """Follow a keyframe, which has that depth, into a later image; None if it is lost.

    `guess` is later_from_key (4, 4), and `bias` is the mean and sigma of what disparities lack.
    """
    points = _triangulate(key, depth)
    found, seen = key.follow(grey, _rays(transform(guess, points)))
    points, focal_px = points[found], key.focal[0]
    if len(points) < MIN_POINTS:
        return None
    solved, turn, shift, inliers = cv2.solvePnPRansac(
        points,
        seen,
        _PINHOLE,
        _NO_DISTORTION,
        iterationsCount=100,
        reprojectionError=_INLIER_PX / focal_px,
        confidence=0.999,
        flags=cv2.SOLVEPNP_AP3P,
    )
    if not solved or len(inliers) < max(MIN_POINTS, _MIN_INLIER_SHARE * len(points)):
        return None
    kept = inliers.ravel().astype(int)
    motion = rigid(cv2.Rodrigues(turn)[0], shift.ravel())
    motion, bias_px, normal, error_px = _refine(
        motion, bias, points[kept], seen[kept], focal_px, depth.focal_baseline
    )
    if not np.median(np.abs(error_px)) < _INLIER_PX:
        return None
    variances = np.linalg.inv(normal).diagonal()
    sigma_m, bias_sigma_px = np.sqrt(np.abs([variances[3:6].sum(), variances[6]]))
    return Flow(points, seen, focal_px, motion, sigma_m, bias_px, bias_sigma_px)


def _refine(
    motion: np.ndarray,
    bias: tuple[float, float],
    points: np.ndarray,
    seen: np.ndarray,
    focal_px: float,
    focal_baseline: float,
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """Polish a motion by robust Gauss-Newton, together with an error common to all disparities.

    Real rigs are off by some tenths of a pixel, which would stretch the path by several percent.
    Near and far points then disagree on how far the camera went, and that reveals the error.
    Return the motion, that bias, their information (7, 7) and the residuals (2, N) in pixels.
    """
    rotation, shift, bias_px = motion[:3, :3], motion[:3, 3], bias[0]
    prior = np.diag([1e-6] * 6 + [bias[1] ** -2])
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
        normal = (weighted @ jacobian.transpose(0, 2, 1)).sum(axis=0) + prior
        gradient = (weighted @ error_px[..., None]).sum(axis=0).ravel()
        gradient[6] -= prior[6, 6] * (bias_px - bias[0])
        change = np.linalg.solve(normal, gradient)
        turn = cv2.Rodrigues(change[:3])[0]
        rotation, shift, bias_px = turn @ rotation, turn @ shift + change[3:6], bias_px + change[6]
    return rigid(rotation, shift), bias_px, normal, error_px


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
