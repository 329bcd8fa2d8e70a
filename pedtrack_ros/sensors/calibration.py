"""The camera for an image, from calibrations that come with each image, or once, or late."""

from collections import defaultdict, deque

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.calibration import CameraInfo, camera_from_info, check_image_size
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.sensors.images import size_of
from pedtrack_ros.sensors.views import fits_two_views, halves


def is_raw(config: Config, name: str) -> bool:
    """Tell whether the images of a topic, folder or video still have to be rectified."""
    named_rectified = 'rect' in name.lower().replace('unrect', '').replace('direct', '')
    return {'always': True, 'never': False}.get(config.input.rectify, not named_rectified)


class Calibrations:
    """Keeps the last two of each side, as images may lag a change of resolution."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._infos: dict[str, deque[CameraInfo]] = defaultdict(lambda: deque(maxlen=2))
        self._cameras: dict[tuple, Camera] = {}
        self.doubled: tuple | None = None  # the shape and calibration of pictures with two views

    def add(self, side: str, info: CameraInfo | None) -> None:
        """Take the calibration of the left, right or depth camera."""
        if info and info != self.info(side):
            self._infos[side].appendleft(info)

    def info(self, side: str, size: tuple[int, int] | None = None) -> CameraInfo | None:
        """Return the newest calibration for this image size, or else the newest."""
        infos = self._infos[side]
        return min(infos, key=lambda info: info.image_size != size, default=None)

    def views(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return an image and None, or its two halves if the calibration is for those."""
        info = self.info('left', size_of(image))
        if self.doubled != (image.shape, info) and not fits_two_views(image, info):
            return image, None
        self.doubled = image.shape, info
        left, right = halves(image)
        return left, right if self._config.input.mode in ('auto', 'stereo') else None

    def camera(self, size: tuple[int, int], stereo: bool, name: str) -> Camera:
        """Return the camera for images of a size from the topic or folder of that name."""
        left, right = self.info('left', size), self.info('right', size) if stereo else None
        key = left, right, size
        if key not in self._cameras:
            check_image_size(*size)
            # A webcam that was never calibrated sends zeros.
            if left is None or (not left.k[0] and self._config.input.mode == 'mono'):
                camera = Camera.assumed(*size, self._config.camera.hfov)
            else:
                camera = camera_from_info(left, right, size, is_raw(self._config, name))
            self._cameras = {key: camera}
        return self._cameras[key]
