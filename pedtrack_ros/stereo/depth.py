"""Disparity and the ground plane, from a stereo pair or a depth image."""

import logging

import cv2
import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.frame_check import check_calibrated_size
from pedtrack_ros.core.pose import mounting
from pedtrack_ros.core.records import INVALID_DISPARITY, Depth, Frame
from pedtrack_ros.features.shrink import shrink, step_to_fit
from pedtrack_ros.stereo.ground import fit_ground
from pedtrack_ros.stereo.matching import match, max_disparity

# With this baseline, our disparity noise is about the range noise of a RealSense D455.
VIRTUAL_BASELINE_M = 0.2
_DEPTH_IMAGE_NEAREST_M = 0.2
_MAX_BASELINE_M = 10.0  # more can only be millimetres
# Share of pixels matched nearer than infinity. Real pairs give 0.4 or more, swapped ones 0.05.
_FEW_MATCHES = 0.15
_BLANK_STD = 2.0  # grey levels; two covered cameras may well agree

_log = logging.getLogger(__name__)


class StereoDepth:
    """Turns a rectified pair, or a depth image, into disparity and the ground plane."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._warned_of_copies = False

    def warm_up(self) -> None:
        """Load the kernels, so that the first frame is not late."""
        camera = Camera(64, 48, 50.0, 50.0, 32.0, 0.0)
        floor = np.repeat(np.arange(48, dtype=np.float32)[:, None] / 2, 64, axis=1)
        match(floor.astype(np.uint8), floor.astype(np.uint8), 16)
        fit_ground(floor, 1, 25.0, camera, np.array([0.0, -1.0, 0.0]))

    def process(self, frame: Frame) -> Depth | None:
        """Return the depth of a rectified frame, or None for a single camera."""
        camera, mode = frame.camera, self.config.input.mode
        step = step_to_fit((camera.height, camera.width), self.config.stereo.pixels)
        if mode in ('auto', 'stereo') and frame.left is not None and frame.right is not None:
            if (disparity := self._match(frame.left, frame.right, camera, step)) is None:
                return None
            focal_baseline = camera.fx * camera.baseline_m / step
            limit = max_disparity(self.config.stereo.disparities)
        elif mode in ('auto', 'depth') and frame.depth_m is not None:
            focal_baseline = camera.fx * VIRTUAL_BASELINE_M / step
            disparity = _from_depth_image(frame.depth_m, camera, step, focal_baseline)
            limit = focal_baseline / _DEPTH_IMAGE_NEAREST_M
        else:
            return None
        ground = fit_ground(disparity, step, focal_baseline, camera, self._expected_up(frame))
        return Depth(disparity, step, focal_baseline, limit, ground)

    def _match(
        self, left: np.ndarray, right: np.ndarray, camera: Camera, step: int
    ) -> np.ndarray | None:
        _check_pair(left, right, camera)
        left, right = shrink(left, step), shrink(right, step)
        search = self.config.stereo.disparities, camera.disparity_offset_px / step
        disparity = match(left, right, *search)
        matched = _matched_share(disparity)
        if matched < _FEW_MATCHES:
            if np.array_equal(left, right) and left.std() > _BLANK_STD:
                if not self._warned_of_copies:
                    _log.warning('left and right are the same picture, so stereo is not used')
                self._warned_of_copies = True
                return None
            swapped = _matched_share(match(right, left, *search))
            if swapped > max(_FEW_MATCHES, 3 * matched):
                raise InputError(
                    f'the left and right images are swapped ({matched:.0%} of pixels match, and '
                    f'{swapped:.0%} the other way round): exchange the two topics or folders'
                )
        return disparity

    def _expected_up(self, frame: Frame) -> np.ndarray:
        base_from_camera, given = frame.base_from_camera, self.config.camera
        if base_from_camera is None:
            base_from_camera = mounting((0, 0, 0), (given.roll, given.pitch, given.yaw))
        return np.array(base_from_camera[2, :3], float)


def _matched_share(disparity: np.ndarray) -> float:
    return np.count_nonzero(disparity > 1) / disparity.size


def _check_pair(left: np.ndarray, right: np.ndarray, camera: Camera) -> None:
    check_calibrated_size('left', left, camera)
    check_calibrated_size('right', right, camera)
    if camera.baseline_m < 0:
        raise InputError('the baseline is negative: exchange the left and right cameras')
    if not 0 < camera.baseline_m <= _MAX_BASELINE_M:
        raise InputError(
            f'the stereo baseline is {camera.baseline_m:g} m: P[3] of the right camera must be '
            '-fx times the baseline in metres; or set input.mode to mono'
        )


def _from_depth_image(
    depth_m: np.ndarray, camera: Camera, step: int, focal_baseline: float
) -> np.ndarray:
    """Sample at each map pixel's centre: a mean would invent points between near and far."""
    across, down = step * depth_m.shape[1] / camera.width, step * depth_m.shape[0] / camera.height
    sampled = cv2.warpAffine(
        np.asarray(depth_m, np.float32),
        np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2]]),
        (camera.width // step, camera.height // step),
        flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    valid = np.isfinite(sampled) & (sampled >= _DEPTH_IMAGE_NEAREST_M)
    disparity = np.full(sampled.shape, INVALID_DISPARITY, np.float32)
    return np.divide(np.float32(focal_baseline), sampled, out=disparity, where=valid)
