"""KITTI's image sizes and GPS/IMU rows."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from pedtrack_ros.core.calibration import CameraInfo, same_shape
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.pose import rigid
from pedtrack_ros.recordings.calibration_files import KITTI_IMU_HEIGHT_M, Calibration
from pedtrack_ros.recordings.text import is_cut_at, numbers, read_fields

log = logging.getLogger(__name__)

EARTH_RADIUS_M = 6_378_137.0
MAX_OFF_CENTRE = 0.1  # of the image's size; the KITTI and ETH cameras are within 0.04
MAX_OFF_ONE_WAY = 0.25  # rectifying a verged pair moves the centre along one axis, but not so far
# The rectified size on each of KITTI's recording days, by fx, cx and cy; calib.txt omits it.
_SIZES = {
    (721, 609, 172): (1242, 375),
    (707, 604, 180): (1224, 370),
    (718, 600, 181): (1238, 374),
    (718, 607, 185): (1241, 376),
}


def image_size(info: CameraInfo) -> tuple[int, int]:
    """Return the likely width and height of images that are not at hand."""
    if info.width and info.height:
        return info.width, info.height
    return _known_size(info) or (round(2 * info.p[2]), round(2 * info.p[6]))


def with_size(calibration: Calibration, seen: tuple[int, int]) -> Calibration:
    """Return a calibration that states no size with the one it is for, given the images'."""
    width, height = _calibrated_size(calibration.left, seen)
    left, right = calibration.left, calibration.right
    return replace(
        calibration,
        left=replace(left, width=width, height=height),
        right=right and replace(right, width=width, height=height),
    )


def _calibrated_size(info: CameraInfo, seen: tuple[int, int]) -> tuple[int, int]:
    known = _known_size(info)
    if known and abs(seen[0] / known[0] - 1) > 0.03 and same_shape(seen, known):
        return known
    # A lens is centred on its sensor, so a centre that is off both ways betrays a resizing.
    centre = np.array([info.p[2], info.p[6]]) / seen - 0.5
    fault = (
        f'the principal point ({info.p[2]:.0f}, {info.p[6]:.0f}) is far from the middle of '
        f'{seen[0]}x{seen[1]}'
    )
    if centre.min() > MAX_OFF_CENTRE or centre.max() < -MAX_OFF_CENTRE:
        raise InputError(
            f'{fault}; if the images were resized, add the line "S_rect_02: WIDTH HEIGHT" with '
            'the size that was calibrated'
        )
    if abs(centre).max() > MAX_OFF_ONE_WAY:
        log.warning('%s; if the calibration is not for these images, metres are wrong', fault)
    return seen


def _known_size(info: CameraInfo) -> tuple[int, int] | None:
    return _SIZES.get((int(info.p[0]), int(info.p[2]), int(info.p[6])))


def read_oxts(path: Path) -> dict[int, np.ndarray]:
    """Return fixed_from_base (4, 4) by frame number, from one file or a folder with one a frame.

    The fixed frame is level, with its origin and its x axis at the first pose.
    """
    if path.is_dir():
        files = [file for file in path.glob('*.txt') if file.stem.isdecimal()]
        rows = {int(file.stem): row for file in files for row in _oxts_rows(file)[:1]}
    else:
        rows = dict(enumerate(_oxts_rows(path)))
    # Without a fix, a receiver gives NaN or zeros.
    rows = {n: row for n, row in sorted(rows.items()) if np.isfinite(row).all() and any(row[:2])}
    if not rows:
        return {}
    values = np.array(list(rows.values()))
    latitude, longitude = np.radians(values[:, :2]).T
    scale = EARTH_RADIUS_M * np.cos(latitude[0])  # Mercator, as KITTI defines its poses
    east, north = scale * np.unwrap(longitude), scale * np.log(np.tan(np.pi / 4 + latitude / 2))
    rotations = Rotation.from_euler('xyz', values[:, 3:6]).as_matrix()
    positions = np.stack([east, north, values[:, 2]], 1) - KITTI_IMU_HEIGHT_M * rotations[:, :, 2]
    back = Rotation.from_euler('z', -values[0, 5]).as_matrix()
    return {
        number: rigid(back @ rotation, back @ (position - positions[0]))
        for number, rotation, position in zip(rows, rotations, positions, strict=True)
    }


def _oxts_rows(path: Path) -> list[list[float]]:
    rows: list[list[float]] = []
    for line_number, fields in read_fields(path):
        if not rows and fields[0].lower().startswith('lat'):
            continue  # a header
        # A cut may leave too few numbers, or the start of one.
        if (len(fields) < 6 or fields[-1][-1] in '+-eE') and is_cut_at(path, line_number):
            break
        row = numbers(fields, path, line_number)[:6]
        if len(row) < 6 or abs(row[0]) >= 90 or abs(row[1]) > 180:
            raise InputError(
                f'{path}, line {line_number}: an oxts row starts with latitude, longitude, '
                'altitude, roll, pitch and yaw'
            )
        rows.append(row)
    return rows
