"""The rotation of a single camera, from the flow of the background."""

import cv2
import numpy as np

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.features.shrink import shrink, step_to_fit
from pedtrack_ros.stereo.flow import MIN_POINTS, STILL_PX, Keyframe

_PIXELS = 80_000
_NOISE_PX = (4.0, 2.0, 1.0, 0.5, 0.3, 0.3)  # assumed in each round of the robust fit
_INLIER_SIGMAS, _MIN_INLIER_SHARE = 4.0, 0.35


class ImageRotation:
    """How a single camera turned between frames. Its translation cannot be measured."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget the previous frame."""
        self._key: Keyframe | None = None

    def update(self, image: np.ndarray, camera: Camera, people: np.ndarray) -> np.ndarray | None:
        """Return previous_from_current (3, 3): exactly the identity if the camera is still.

        People are boxes (M, 4) in the previous frame. The result is None for the first frame,
        and where the background cannot be followed.
        """
        step = step_to_fit(image.shape, _PIXELS)
        grey, key, turn = shrink(image, step), self._key, None
        if key is not None and key.camera == camera:
            key.leave_out(people)
            found, seen = key.follow(grey)
            turn = _fit_turn(key.rays(key.points[found]), seen, key.focal[0])
            if turn is not None and _sweep_px(turn, key) < STILL_PX:
                if key.stale:
                    self._key = Keyframe(grey, camera, step)
                return np.eye(3)
        self._key = Keyframe(grey, camera, step)
        return None if turn is None else cv2.Rodrigues(turn[:3])[0]


def _sweep_px(turn: np.ndarray, key: Keyframe) -> float:
    """Return about how far a fitted motion moves the small image."""
    return np.hypot(*turn[:2]) * key.focal[0] + np.hypot(*turn[2:]) * max(key.grey.shape) / 4


def _fit_turn(before: np.ndarray, after: np.ndarray, focal_px: float) -> np.ndarray | None:
    """Return the camera's rotation vector and the image's expansion (4,), from rays (N, 2).

    Moving ahead pushes each point outwards by an amount that depends on its unknown range. So
    the flow is split in two: along the radius it is trusted the less the more the image
    expands, and across the radius it shows rotation alone.
    """
    count = len(before)
    if count < MIN_POINTS:
        return None
    (x, y), (dx, dy) = (before + after).T / 2, (after - before).T
    radius, zero = np.maximum(np.hypot(x, y), 1e-9), np.zeros(count)
    cos, sin, stretch = x / radius, y / radius, 1 + radius**2
    outwards = np.stack([sin * stretch, -cos * stretch, zero, radius])
    around = np.stack([cos, sin, -radius, zero])
    model = np.hstack([outwards, around])
    flow = np.concatenate([dx * cos + dy * sin, dy * cos - dx * sin])

    turn = np.array([np.median(dy), -np.median(dx), 0, 0])
    for noise_px in _NOISE_PX:
        variance = (noise_px / focal_px) ** 2 + np.concatenate([(turn[3] * radius) ** 2, zero])
        error = ((flow - turn @ model) ** 2 / variance).reshape(2, count).sum(axis=0)
        weighted = model * (np.tile(1 / (1 + error / 4) ** 2, 2) / variance)
        turn = np.linalg.solve(weighted @ model.T + 1e-6 * np.eye(4), weighted @ flow)
    inliers = np.count_nonzero(error < _INLIER_SIGMAS**2)
    return turn if inliers >= max(MIN_POINTS, _MIN_INLIER_SHARE * count) else None
