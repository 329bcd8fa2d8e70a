"""The view from above, with the vehicle at the bottom, heading up."""

import cv2
import numpy as np

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.pose import invert
from pedtrack_ros.core.records import Tracks
from pedtrack_ros.core.tables import covariances
from pedtrack_ros.drawing.pen import ALARM, CIRCLE, CLEAR, GREY, WHITE, Pen, id_colour

AHEAD_M, BEHIND_M = 22.0, 2.0
RINGS_M = (10, 20)
VELOCITY_S = 1.0  # the bold line shows this much travel
CHI2_95 = 5.991  # of two degrees of freedom
_VEHICLE_M = np.array([(0.3, 0.0), (-1.3, 0.75), (-0.9, 0.0), (-1.3, -0.75)])


def draw_birds_eye(pen: Pen, camera: Camera, tracks: Tracks) -> None:
    """Fill the pen's image with the plan, over a darkened copy of what was there."""
    height, width = pen.image.shape[:2]
    pen.image[:] = cv2.convertScaleAbs(pen.image, alpha=0.12, beta=18)
    px_per_m = height / (AHEAD_M + BEHIND_M)
    origin_px = np.array([width / 2, AHEAD_M * px_per_m])
    px_from_base = px_per_m * np.array([[0.0, -1], [-1, 0]])
    fixed_from_base = tracks.fixed_from_camera @ invert(tracks.base_from_camera)
    yaw = np.arctan2(fixed_from_base[1, 0], fixed_from_base[0, 0])
    turn = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]]) @ px_from_base

    def pixels(fixed_xy: np.ndarray) -> np.ndarray:
        return (fixed_xy - fixed_from_base[:2, 3]) @ turn + origin_px

    eye = tracks.fixed_from_camera[:2, 3]
    borders = np.array([camera.unproject(u, camera.cy, 4 * AHEAD_M) for u in (0, camera.width)])
    in_view = np.vstack([eye, eye + borders @ tracks.fixed_from_camera[:2, :3].T])
    pen.fill(pixels(in_view), WHITE, 0.09)
    for radius_m in RINGS_M:
        pen.line(origin_px + radius_m * px_per_m * CIRCLE, GREY, 0.5)
        pen.text(f'{radius_m} m', 0, round(origin_px[1] - radius_m * px_per_m), GREY)
    state = ALARM if tracks.warning else CLEAR
    pen.fill(pixels(tracks.corridor), state, 0.35)
    pen.line(pixels(tracks.corridor), state, 0.5, closed=True)
    vehicle = _VEHICLE_M @ px_from_base + origin_px
    pen.fill(vehicle, WHITE, 1.0)
    pen.line(vehicle, WHITE, 0.5, closed=True)

    variances, axes = np.linalg.eigh(np.nan_to_num(covariances(tracks.table)[:, :2, :2]))
    ellipses = axes * np.sqrt(CHI2_95 * np.maximum(variances, 0))[:, None]
    for track, path, ellipse in zip(tracks.table, tracks.paths, ellipses, strict=True):
        colour = id_colour(track['id'])
        place = np.array([track['x'], track['y']])
        travel = VELOCITY_S * np.array([track['vx'], track['vy']])
        pen.fill(pixels(place + CIRCLE @ ellipse.T), colour, 0.4)
        pen.line(pixels(np.vstack([place, np.stack([path['x'], path['y']], 1)])), colour, 0.5)
        pen.line(pixels(np.array([place, place + travel])), WHITE, 1.0)
        # Someone beyond the plan shows on its border.
        pen.dot(np.clip(pixels(place), 0, (width - 1, height - 1)), colour, 2.2)
