"""Steps from unlabelled video: corners of the frame difference, followed by Lucas-Kanade."""

import logging
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.features.shrink import shrink, step_to_fit
from pedtrack_ros.stereo import ImageRotation
from pedtrack_ros.training.prior import STEP, Walks, steps_of

_log = logging.getLogger(__name__)

PIXELS = 250_000  # images shrink to fit this; lengths below are in the shrunk image
MIN_CHANGE = 20  # grey levels; above the noise of sensors and of compression
CORNERS, CORNER_QUALITY, CORNER_GAP_PX = 60, 0.05, 5
WINDOW_PX, LEVELS = 9, 2
RETURN_PX = 0.7  # a point followed there and back must end this near its start
MIN_SHIFT_PX = 0.3  # the difference also has corners on background that someone is about to hide
ABOVE_FEET = 0.5  # the points lie all over the body
CHECK_EVERY, MOVING_SHARE = 5, 0.3  # frames between looks at the camera; share that may move


def walks_in(frames: Iterable[Frame], fps: float) -> Walks:
    """Return the steps of whatever moves before a fixed camera."""
    steps, turned = [np.zeros(0, STEP)], []
    for index, (first, second, before, after, step) in enumerate(_pairs(frames)):
        steps.append(steps_of(first.index, *((p + 0.5) * step for p in follow(before, after))))
        if index % CHECK_EVERY == 0:
            turned.append(_camera_turned(first, second))
    if sum(turned) > MOVING_SHARE * len(turned):
        _log.warning('the camera moves in this recording, and a prior is for a fixed camera')
    return Walks(np.concatenate(steps), 1 / fps, above_feet=ABOVE_FEET)


def follow(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where moving corners (N, 2) are in each of two grey images."""
    change = cv2.absdiff(before, after)
    starts = None
    if change.max() > MIN_CHANGE:
        changed = (change > MIN_CHANGE).astype(np.uint8)
        starts = cv2.goodFeaturesToTrack(
            change, CORNERS, CORNER_QUALITY, CORNER_GAP_PX, mask=changed
        )
    if starts is None:
        return np.empty((0, 2)), np.empty((0, 2))
    starts = starts.reshape(-1, 2)
    ends, found = lucas_kanade(before, after, starts)
    back, returned = lucas_kanade(after, before, ends)
    good = found & returned & (np.linalg.norm(back - starts, axis=1) < RETURN_PX)
    good &= np.linalg.norm(ends - starts, axis=1) > MIN_SHIFT_PX
    return starts[good], ends[good]


def lucas_kanade(
    before: np.ndarray, after: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where float32 points (N, 2) went, and which (N,) were found."""
    ends, status, _ = cv2.calcOpticalFlowPyrLK(
        before, after, points, points.copy(), winSize=(WINDOW_PX, WINDOW_PX), maxLevel=LEVELS
    )
    return ends.reshape(-1, 2), status.ravel() == 1


def _pairs(frames: Iterable[Frame]) -> Iterator[tuple[Frame, Frame, np.ndarray, np.ndarray, int]]:
    """Yield neighbouring frames, their small grey images, and the factor that those shrank by."""
    last: tuple[Frame, np.ndarray] | None = None
    for frame in frames:
        if frame.left is None:
            raise InputError('the recording holds no images; give a file of MOT rows or tracks.csv')
        step = step_to_fit(frame.left.shape, PIXELS)
        grey = shrink(frame.left, step)
        if last and last[0].index == frame.index - 1 and last[0].camera == frame.camera:
            yield last[0], frame, last[1], grey, step
        last = frame, grey


def _camera_turned(first: Frame, second: Frame) -> bool:
    rotation, turn = ImageRotation(), None
    for frame in (first, second):
        if frame.left is not None:
            turn = rotation.update(frame.left, frame.camera, np.empty((0, 4)))
    return turn is not None and not np.array_equal(turn, np.eye(3))
