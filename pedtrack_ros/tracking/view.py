"""A person's state, and how the camera of one frame sees it.

A pose in the image is (u, top, bottom, range): the box's centre line, its two ends, and metres.
"""

import numpy as np

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.pose import invert, transform

# The state, in the fixed frame. MOVED is the displacement since the template was cut: aligning
# the template measures that, not the position, whose error the template has inherited.
POSITION, VELOCITY, HEIGHT, MOVED = slice(0, 3), slice(3, 6), 6, slice(7, 10)
STATE_SIZE = 10
U, TOP, BOTTOM, RANGE = range(4)

NEAREST_M = 0.2  # projection is clamped here, so that nothing behind the camera divides by zero
_MAX_TILT = 0.85  # sine of the steepest view; from above, a person's box does not shrink to nothing
_MIN_RISE = 0.3  # how steeply an upright body must point up the image


class View:
    """The camera, placed in the fixed frame."""

    def __init__(self, camera: Camera, fixed_from_camera: np.ndarray) -> None:
        self.camera = camera
        self.fixed_from_camera = fixed_from_camera
        self.camera_from_fixed = invert(fixed_from_camera)
        self.origin = fixed_from_camera[:3, 3]
        self._up = self.camera_from_fixed[:3, 2].copy()
        if abs(self._up[2]) > _MAX_TILT:
            self._up = np.array([0, -np.sqrt(1 - _MAX_TILT**2), _MAX_TILT * np.sign(self._up[2])])
        self.upright = bool(self._up[1] < -_MIN_RISE)
        if not self.upright:  # detectors find upright people, so pose and image disagree
            self._up = np.array([0, -1.0, 0])
        self._lens = np.array([camera.fx, camera.fy, camera.cx, camera.cy])

    def linearise(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a state's image pose (4,) and its Jacobian (4, STATE_SIZE)."""
        return _linearise(state, self.camera_from_fixed, self._up, self._lens)

    def look(
        self, mean: np.ndarray, covariance: np.ndarray, aspect: float
    ) -> tuple[np.ndarray, ...]:
        """Return what `linearise` does, the pose's covariance (4, 4), and the box (4,)."""
        return _look(mean, covariance, aspect, self.camera_from_fixed, self._up, self._lens)

    def placements(self, states: np.ndarray) -> np.ndarray:
        """Return the shape model's (u, v, height, lean) rows (N, 4) for states (STATE_SIZE, N)."""
        return _placements(states, self.camera_from_fixed, self._up, self._lens)

    def upright_at(self, feet: np.ndarray, height_m: float) -> np.ndarray:
        """Return the image poses (N, 4) of people at points (N, 3) of the camera frame."""
        ends = np.array([feet + height_m * self._up, feet])
        ends[..., 2] = np.maximum(ends[..., 2], NEAREST_M)
        pixels = self.camera.project(ends)
        return np.column_stack([pixels[..., 0].mean(axis=0), *pixels[..., 1], feet[:, 2]])

    def scale_direction(self, states: np.ndarray) -> np.ndarray:
        """Return how states (..., STATE_SIZE) change if people are taller and as much further."""
        direction = states.copy()
        direction[..., POSITION] -= self.origin
        return direction

    def stand(self, u: float, top: float, bottom: float, range_m: float | None, height_m: float
              ) -> np.ndarray:  # fmt: skip
        """Return the state at rest that fills a box, at a range or else at that body height."""
        state = np.zeros(STATE_SIZE)
        known = range_m is not None
        distance = range_m or self.camera.fy * height_m / (bottom - top)
        foot_u = u
        for _ in range(4):  # a tilted camera foreshortens and slants the body
            foot = self.camera.unproject(foot_u, bottom, max(distance, NEAREST_M))
            state[POSITION], state[HEIGHT] = transform(self.fixed_from_camera, foot), height_m
            pose, _ = self.linearise(state)
            ratio = min(max((pose[BOTTOM] - pose[TOP]) / (bottom - top), 0.5), 2.0)
            foot_u += u - pose[U]
            distance, height_m = (distance, height_m / ratio) if known else (
                distance * ratio, height_m)  # fmt: skip
        return state


def placement_of(pose: np.ndarray) -> np.ndarray:
    """Return the u, v and height of an image pose, as templates take them."""
    u, top, bottom, _ = pose.tolist()
    return np.array([u, bottom, bottom - top])


@kernel
def _ends(
    states: np.ndarray, i: int, pose: np.ndarray, up: np.ndarray
) -> tuple[float, float, float, float, float, float]:
    """Return x / z, y / z and z of the feet, then of the head."""
    px, py, pz, height = states[0, i], states[1, i], states[2, i], states[HEIGHT, i]
    x = pose[0, 0] * px + pose[0, 1] * py + pose[0, 2] * pz + pose[0, 3]
    y = pose[1, 0] * px + pose[1, 1] * py + pose[1, 2] * pz + pose[1, 3]
    z = max(pose[2, 0] * px + pose[2, 1] * py + pose[2, 2] * pz + pose[2, 3], NEAREST_M)
    head_z = max(z + height * up[2], NEAREST_M)
    return x / z, y / z, z, (x + height * up[0]) / head_z, (y + height * up[1]) / head_z, head_z


@kernel
def _linearise(
    state: np.ndarray, pose: np.ndarray, up: np.ndarray, lens: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    fx, fy, cx, cy = lens[0], lens[1], lens[2], lens[3]
    x, y, z, head_x, head_y, head_z = _ends(state.reshape(-1, 1), 0, pose, up)
    jacobian = np.zeros((4, STATE_SIZE))
    for a in range(3):
        across = (pose[0, a] - x * pose[2, a]) / z + (pose[0, a] - head_x * pose[2, a]) / head_z
        jacobian[U, a] = 0.5 * fx * across
        jacobian[TOP, a] = fy * (pose[1, a] - head_y * pose[2, a]) / head_z
        jacobian[BOTTOM, a] = fy * (pose[1, a] - y * pose[2, a]) / z
        jacobian[RANGE, a] = pose[2, a]
    jacobian[U, HEIGHT] = 0.5 * fx * (up[0] - head_x * up[2]) / head_z
    jacobian[TOP, HEIGHT] = fy * (up[1] - head_y * up[2]) / head_z
    bottom = fy * y + cy
    top = min(fy * head_y + cy, bottom - 1)
    return np.array([0.5 * fx * (x + head_x) + cx, top, bottom, z]), jacobian


@kernel
def _look(
    mean: np.ndarray,
    covariance: np.ndarray,
    aspect: float,
    pose: np.ndarray,
    up: np.ndarray,
    lens: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    seen, jacobian = _linearise(mean, pose, up, lens)
    spread, box = np.zeros((4, 4)), np.empty(4)
    for i in range(4):
        for j in range(4):
            for a in range(HEIGHT + 1):
                for b in range(HEIGHT + 1):
                    spread[i, j] += jacobian[i, a] * covariance[a, b] * jacobian[j, b]
    half = 0.5 * aspect * (seen[BOTTOM] - seen[TOP])
    box[0], box[1], box[2], box[3] = seen[U] - half, seen[TOP], seen[U] + half, seen[BOTTOM]
    return seen, jacobian, spread, box


@kernel
def _placements(
    states: np.ndarray, pose: np.ndarray, up: np.ndarray, lens: np.ndarray
) -> np.ndarray:
    placements = np.empty((states.shape[1], 4))
    for i in range(len(placements)):
        x, y, _, head_x, head_y, _ = _ends(states, i, pose, up)
        height = max(lens[1] * (y - head_y), 1.0)
        placements[i, 0] = lens[0] * x + lens[2]
        placements[i, 1] = lens[1] * y + lens[3]
        placements[i, 2] = height
        placements[i, 3] = min(max(lens[0] * (head_x - x) / height, -0.5), 0.5)
    return placements
