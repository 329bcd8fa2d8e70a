"""Faults of real sensors, put into sound frames. The tests use them too."""

from dataclasses import replace

import cv2
import numpy as np

from pedtrack_ros.core.pose import invert
from pedtrack_ros.core.records import Frame


def depth_times(frame: Frame, factor: float) -> Frame:
    """Read a depth image in the wrong unit."""
    assert frame.depth_m is not None
    return replace(frame, depth_m=frame.depth_m * np.float32(factor))


def depth_moved(frame: Frame, right: float = 0.0, down: float = 0.0, zoom: float = 1.0) -> Frame:
    """Shift a depth image by shares of its width, and zoom it about its centre."""
    assert frame.depth_m is not None
    height, width = frame.depth_m.shape
    warp = cv2.getRotationMatrix2D(((width - 1) / 2, (height - 1) / 2), 0, zoom)
    warp[:, 2] += np.array([right, down]) * width
    moved = cv2.warpAffine(frame.depth_m, warp, (width, height), flags=cv2.INTER_NEAREST)
    return replace(frame, depth_m=moved)


def baseline_times(frame: Frame, factor: float) -> Frame:
    """State a wrong baseline."""
    camera = frame.camera
    return replace(frame, camera=replace(camera, baseline_m=camera.baseline_m * factor))


def right_moved(frame: Frame, right: float = 0.0, down: float = 0.0, roll: float = 0.0) -> Frame:
    """Shift the right image by pixels, and roll it by degrees."""
    assert frame.right is not None
    size = frame.camera.width, frame.camera.height
    warp = cv2.getRotationMatrix2D((frame.camera.cx, frame.camera.cy), roll, 1)
    warp[:, 2] += right, down
    moved = cv2.warpAffine(frame.right, warp, size, borderMode=cv2.BORDER_REPLICATE)
    return replace(frame, right=moved)


def odometry_times(frame: Frame, factor: float, start: Frame) -> Frame:
    """Scale the travel since another frame. With 0, the pose does not turn either."""
    assert frame.fixed_from_camera is not None and start.fixed_from_camera is not None
    motion = invert(start.fixed_from_camera) @ frame.fixed_from_camera if factor else np.eye(4)
    motion[:3, 3] *= factor
    return replace(frame, fixed_from_camera=start.fixed_from_camera @ motion)


def unmounted(frame: Frame) -> Frame:
    """Take away the odometry and the mounting, and with them two witnesses."""
    return replace(frame, fixed_from_camera=None, base_from_camera=None)
