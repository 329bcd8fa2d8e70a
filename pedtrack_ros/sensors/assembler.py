"""Stamped messages in, Frames out. Nothing is decoded until its frame is asked for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.calibration import check_depth_aligned
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.sensors.calibration import Calibrations
from pedtrack_ros.sensors.images import decode_depth, decode_image, size_of
from pedtrack_ros.sensors.pairing import Bundle, Synchronizer
from pedtrack_ros.sensors.poses import PoseSource


class SetupError(InputError):
    """The calibration does not fit the images, so the next frame will fare no better."""


class Assembler:
    """Is given images by `add`, and the rest through `calibrations` and `poses`.

    A side is 'left', 'right' or 'depth'. `topics` names them, `parse` gives the fields of a side's
    message, and `skip` is told of an image that had to be left out.
    """

    def __init__(
        self,
        config: Config,
        topics: Mapping[str, str],
        sync: Synchronizer,
        skip: Callable[[str, InputError], None],
        parse: Callable[[str, Any], Any] = lambda side, message: message,
    ) -> None:
        self.mode = config.input.mode
        self.calibrations, self.poses = Calibrations(config), PoseSource(config)
        self.camera_for = self.calibrations.camera  # a calibration file takes its place
        self._config, self._topics, self._sync = config, topics, sync
        self._skip, self._parse = skip, parse

    def add(self, side: str, stamp_ns: int, message: Any, now_s: float) -> None:
        """Take an image, and pair it."""
        if side == 'left':
            self._sync.add_frame(stamp_ns, message, now_s)
        else:
            self._sync.add(side, stamp_ns, message, now_s)

    def frame(self, bundle: Bundle, posed: bool = True) -> tuple[Frame, str]:
        """Return a bundle's frame, not yet rectified, and its left image's frame_id."""
        with self._naming('left'):
            message = self._parse('left', bundle.left)
            left = decode_image(message)
        frame_id = message.header.frame_id.lstrip('/')
        with self._naming('left', SetupError):
            camera = self.camera_for(size_of(left), self.mode == 'stereo', self._topics['left'])
        right = depth_m = None
        side = 'right' if self.mode == 'stereo' else 'depth'
        try:
            if (partner := bundle.parts.get(side)) and side == 'right':
                right = self._right(partner, left)
            elif partner:
                depth_m = self._depth(partner, camera, frame_id)
        except InputError as error:
            self._skip(side, error)
        poses = self.poses.lookup(frame_id, bundle.stamp_ns) if posed else (None, None)
        return Frame(bundle.index, bundle.stamp_ns, camera, left, right, depth_m, *poses), frame_id

    def _right(self, message: Any, left: np.ndarray) -> np.ndarray:
        with self._naming('right'):
            right = decode_image(self._parse('right', message), grey=True)
            if right.shape != left.shape[:2]:
                raise InputError(f'its size is {size_of(right)}, the left {size_of(left)}')
        return right

    def _depth(self, message: Any, camera: Camera, frame_id: str) -> np.ndarray:
        with self._naming('depth'):
            message = self._parse('depth', message)
            depth_m = decode_depth(message)
        size, frame_ids = size_of(depth_m), (frame_id, message.header.frame_id)
        with self._naming('depth', SetupError):
            check_depth_aligned(camera, size, frame_ids, self.calibrations.info('depth', size))
        return depth_m

    @contextmanager
    def _naming(self, side: str, kind: type[InputError] = InputError) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise kind(f'{self._topics[side]}: {error}') from None
