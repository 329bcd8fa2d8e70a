"""The pinhole camera that all stages share. Its frame is optical: x right, y down, z ahead."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Lens:
    """How to rectify one raw image, in the terms of sensor_msgs/CameraInfo, at the image's size."""

    model: str  # plumb_bob, rational_polynomial or equidistant
    k: tuple[float, ...]  # 9, by rows
    d: tuple[float, ...]
    r: tuple[float, ...]  # 9
    p: tuple[float, ...]  # 12


@dataclass(frozen=True)
class Camera:
    """The rectified left camera, and where the right one is."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    baseline_m: float = 0.0  # 0 for a single camera
    disparity_offset_px: float = 0.0  # left cx - right cx: the disparity of a point at infinity
    calibrated: bool = True  # False: the lens is a guess, so metres are approximate
    lenses: tuple[Lens, ...] = ()  # left, then right, while the images are still raw
    quarters: int = 0  # turns by which the images were set upright; the baseline turned with them

    @classmethod
    def assumed(cls, width: int, height: int, hfov_deg: float) -> 'Camera':
        """Return a single camera with a usual lens, for input without calibration."""
        focal = width / 2 / math.tan(math.radians(hfov_deg) / 2)
        return cls(width, height, focal, focal, width / 2, height / 2, calibrated=False)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return the pixels (..., 2) of points (..., 3) in front of the camera."""
        return points[..., :2] / points[..., 2:] * (self.fx, self.fy) + (self.cx, self.cy)

    def unproject(self, u: float, v: float, range_m: float) -> np.ndarray:
        """Return the point (3,) seen at a pixel, at a range along the optical axis."""
        return np.array([(u - self.cx) / self.fx, (v - self.cy) / self.fy, 1.0]) * range_m
