"""From a mask to an outline whose points correspond from one person to the next."""

from functools import cache

import cv2
import numpy as np
from scipy.interpolate import BSpline

POINTS = 48
CONTROL_POINTS = 40
# The head and the two feet are pinned to these points; the rest spread out between them.
_FOOT_POINTS = (18, 30)
_SAMPLES = 4 * POINTS
_ARM_GAP, _HANDS = 13, 160  # in a mask 256 px tall: the widest slit, and how far down arms reach

# A whole, upright person, as seen in street masks. Lengths are in body heights.
_ASPECT = (0.18, 0.75)
_LEAST_MAIN_PART = 0.95  # of the mask's area and height; less means that something hides a part
_WIDEST_HEAD = 0.2
_HEAD_OFF_CENTRE = 0.2
_AREA = (0.11, 0.31)


def is_whole_person(mask: np.ndarray) -> bool:
    """Tell whether a mask, cropped to its box, has the proportions of an upright, whole person."""
    height, width = mask.shape
    if not _ASPECT[0] <= width / height <= _ASPECT[1]:
        return False
    parts = cv2.connectedComponentsWithStats(mask)[2][1:]
    areas = parts[:, cv2.CC_STAT_AREA]
    head = np.flatnonzero(mask[: max(height // 10, 1)].any(axis=0))
    return bool(
        areas.max() >= _LEAST_MAIN_PART * areas.sum()
        and parts[areas.argmax(), cv2.CC_STAT_HEIGHT] >= _LEAST_MAIN_PART * height
        and _AREA[0] <= areas.sum() / height**2 <= _AREA[1]
        and head[-1] - head[0] <= _WIDEST_HEAD * height
        and abs(head.mean() - width / 2) <= _HEAD_OFF_CENTRE * height
    )


def trace(mask: np.ndarray) -> np.ndarray:
    """Return the outline (POINTS, 2), in body coordinates, of a uint8 mask cropped to its box."""
    border = _border(mask)
    x, y = border.T
    crown = x[y < y.min() + 0.05].mean()
    border = np.roll(border, -np.argmin(y + np.abs(x - crown)), axis=0)
    x, y = border.T
    # Each foot is the lowest point towards its side; the slant finds a foot that is lifted.
    right, left = sorted((np.argmax(y + 0.7 * x), np.argmax(y - 0.7 * x)))
    closed = np.vstack([border, border[:1]])
    parts = closed[: right + 1], closed[right : left + 1], closed[left:]
    counts = (np.diff((0, *_FOOT_POINTS, POINTS)) * _SAMPLES // POINTS).tolist()
    samples = [_centripetal_samples(*pair) for pair in zip(parts, counts, strict=True)]
    return _spline_fit() @ np.vstack(samples)


def mirrored(outlines: np.ndarray) -> np.ndarray:
    """Return outlines (..., P, 2) flipped left to right, again clockwise from the head."""
    return np.roll(outlines[..., ::-1, :], 1, axis=-2) * (-1, 1)


def _border(mask: np.ndarray) -> np.ndarray:
    """Return the largest part's border (N, 2), clockwise, in body coordinates."""
    height, width = mask.shape
    zoom = 256 / height  # borders run through pixel centres, which would thin a small mask
    large = cv2.resize(mask * np.uint8(255), (max(round(width * zoom), 1), 256)) > 127
    large = np.pad(large.astype(np.uint8), ((0, 0), (_ARM_GAP, _ARM_GAP)))
    # A slit between arm and trunk would take the points that belong to the rest of that side.
    large[:_HANDS] = cv2.morphologyEx(
        large[:_HANDS], cv2.MORPH_CLOSE, np.ones((1, _ARM_GAP), np.uint8)
    )
    borders = cv2.findContours(large, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    border = max(borders, key=cv2.contourArea)[::-1, 0] + 0.5
    return (border - (large.shape[1] / 2, 256)) / 255 + (0, 0.5 / 255)


def _centripetal_samples(chain: np.ndarray, count: int) -> np.ndarray:
    """Sample a chain evenly in the centripetal parameter, which lingers at sharp turns."""
    corners = cv2.approxPolyDP(chain.astype(np.float32), 0.006, closed=False)[:, 0]
    steps = np.sqrt(np.linalg.norm(np.diff(corners, axis=0), axis=1))
    parameter = np.concatenate([[0], np.cumsum(steps)])
    at = np.linspace(0, parameter[-1], count, endpoint=False)
    return np.stack([np.interp(at, parameter, axis) for axis in corners.T], axis=1)


@cache
def _spline_fit() -> np.ndarray:
    """Return the matrix from samples to points on their least-squares closed cubic B-spline."""
    knots = np.arange(-3, CONTROL_POINTS + 4) / CONTROL_POINTS
    basis = BSpline.design_matrix(np.arange(_SAMPLES) / _SAMPLES, knots, 3).toarray()
    basis[:, :3] += basis[:, CONTROL_POINTS:]
    basis = basis[:, :CONTROL_POINTS]
    return basis[:: _SAMPLES // POINTS] @ np.linalg.pinv(basis)
