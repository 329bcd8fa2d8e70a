"""The view from above, with the vehicle heading up, at the side from which its camera looks."""

import cv2
import numpy as np

from pedtrack_ros.core.pose import invert
from pedtrack_ros.core.records import Frame, Tracks
from pedtrack_ros.core.tables import covariances
from pedtrack_ros.drawing.pen import ALARM, CIRCLE, CLEAR, GREY, WHITE, Pen, id_colour
from pedtrack_ros.drawing.zoom import Zoom

BEHIND, REACH = 0.08, 0.82  # of the plan's side: from its border to the vehicle, and on to the ring
BORDER = 0.04  # of the side: people are kept this far inside
VELOCITY_S = 1.0  # the bold line shows this much travel
CHI2_95 = 5.991  # of two degrees of freedom
LABEL = (176, 170, 164)
_VEHICLE = np.array([(0, -1), (-2.5, 4.3), (0, 3), (2.5, 4.3)]) / 80  # of the side
_PLAN_FROM_BASE = np.array([[0.0, -1], [-1, 0]])


def draw_birds_eye(pen: Pen, frame: Frame, tracks: Tracks, zoom: Zoom) -> None:
    """Fill the pen's square image with the plan, over a darkened copy of what was there."""
    camera, (height, width) = frame.camera, pen.image.shape[:2]
    pen.image[:] = cv2.convertScaleAbs(pen.image, alpha=0.12, beta=18)
    fixed_from_base = tracks.fixed_from_camera @ invert(tracks.base_from_camera)
    yaw = np.arctan2(fixed_from_base[1, 0], fixed_from_base[0, 0])
    turn = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]]) @ _PLAN_FROM_BASE
    facing = tracks.base_from_camera[:2, 2] @ _PLAN_FROM_BASE
    origin = 0.5 - (0.5 - BEHIND) * facing / max(np.hypot(*facing), 0.5)
    places = np.stack([tracks.table['x'], tracks.table['y']], 1) - fixed_from_base[:2, 3]
    zoom.follow(frame.stamp_ns, _needed_m(places @ turn, origin))
    origin_px, px_per_m = origin * height, REACH * height / zoom.reach_m

    def pixels(fixed_xy: np.ndarray) -> np.ndarray:
        return (fixed_xy - fixed_from_base[:2, 3]) @ turn * px_per_m + origin_px

    eye = tracks.fixed_from_camera[:2, 3]
    sides: list[tuple[float, float]] = [(0, camera.cy), (camera.width, camera.cy)]
    if abs(tracks.base_from_camera[2, 0]) > abs(tracks.base_from_camera[2, 1]):  # in portrait
        sides = [(camera.cx, 0), (camera.cx, camera.height)]
    borders = np.array([camera.unproject(u, v, 4 * zoom.reach_m) for u, v in sides])
    in_view = np.vstack([eye, eye + borders @ tracks.fixed_from_camera[:2, :3].T])
    pen.fill(pixels(in_view), WHITE, 0.09)
    for radius_m, aside in (zoom.step_m / 2, 1.0), (zoom.step_m, 0.45):
        pen.line(origin_px + radius_m * px_per_m * CIRCLE, GREY, 0.5)
        _label_ring(pen, f'{radius_m:g} m', origin_px, radius_m * px_per_m, aside)
    state = ALARM if tracks.warning else CLEAR
    pen.fill(pixels(tracks.corridor), state, 0.35)
    pen.line(pixels(tracks.corridor), state, 0.5, closed=True)
    vehicle = _VEHICLE * height + origin_px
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


def _needed_m(places: np.ndarray, origin: np.ndarray) -> float:
    """Return the reach at which places (N, 2), in metres along the plan's axes, are all inside."""
    room = np.where(places > 0, 1 - origin, origin) - BORDER
    # People behind the camera are out of view, and would need a far larger plan.
    in_view = np.isfinite(places).all(1) & (places @ (0.5 - origin) >= 0)
    return float(np.max(REACH * np.abs(places[in_view]) / room[in_view], initial=0))


def _label_ring(pen: Pen, text: str, origin_px: np.ndarray, radius_px: float, aside: float) -> None:
    """Write inside a ring, `aside` radians to the left of where the camera faces."""
    x, y = len(pen.image) / 2 - origin_px
    angle = np.arctan2(y, x) - aside
    size = np.array(pen.tag_size(text))
    centre = origin_px + (radius_px - 0.7 * size[1]) * np.array([np.cos(angle), np.sin(angle)])
    left, top = np.rint(centre - size / 2).astype(int).tolist()
    pen.text(text, left, top, LABEL)
