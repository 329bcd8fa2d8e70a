"""Both stereo views in one picture, side by side, as USB stereo cameras give them."""

import cv2
import numpy as np

from pedtrack_ros.core.calibration import CameraInfo

TWO_VIEWS = (
    'looks like two stereo views side by side, so everyone may be found twice; give the '
    'calibration of each view (left.yaml beside right.yaml, or their camera_info topics)'
)
ALIKE = 0.6  # correlation of the halves: KITTI's pairs have 0.8 or more, its single views under 0.4
LOOK_EVERY = 20  # frames
LEAST_ASPECT = 1.9  # of the whole; two views of 4:3 have 2.7
_SMALL = 48, 24
_SHIFTS = 5  # disparities tried, in pixels of that size


def halves(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the left view, and the right one in grey."""
    width = image.shape[1] // 2
    left, right = image[:, :width], image[:, width : 2 * width]
    return left.copy(), cv2.cvtColor(right, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else right.copy()


def fits_two_views(image: np.ndarray, info: CameraInfo | None) -> bool:
    """Tell whether a calibration is for each half of an image, rather than for the whole."""
    if info is None or image.shape[1] < 2:
        return False
    height, width = image.shape[:2]
    if (width / 2, height) == info.image_size:
        return True
    # Resized, or of no stated size. A picture that was cropped to this shape has unlike halves.
    across, down = info.image_size if info.width else (info.k[2], info.k[5])
    return 1.8 * across * height < width * down < 2.2 * across * height and looks_doubled(image)


def looks_doubled(image: np.ndarray) -> bool:
    """Tell whether the two halves of a wide image show the same scene."""
    return image.shape[1] >= LEAST_ASPECT * image.shape[0] and likeness(image) > ALIKE


def likeness(image: np.ndarray) -> float:
    """Return the halves' best correlation, leaving out what whole rows share: sky and road."""
    small = cv2.resize(image, (2 * _SMALL[0], _SMALL[1]), interpolation=cv2.INTER_AREA)
    left, right = np.hsplit(np.atleast_3d(small).mean(axis=2), 2)
    best = 0.0
    for shift in range(_SHIFTS):
        a, b = left[:, shift:], right[:, : _SMALL[0] - shift]
        a, b = a - a.mean(axis=1, keepdims=True), b - b.mean(axis=1, keepdims=True)
        best = max(best, (a * b).sum() / (np.sqrt((a * a).sum() * (b * b).sum()) + a.size))
    return best
