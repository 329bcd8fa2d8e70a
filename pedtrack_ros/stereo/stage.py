"""The stereo stage: depth, the camera's own motion, and the checks on both."""

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import corners
from pedtrack_ros.core.records import Depth, Frame
from pedtrack_ros.stereo.depth import StereoDepth
from pedtrack_ros.stereo.odometry import VisualOdometry


class StereoStage:
    """For each rectified frame, call `process` and then `follow`."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._stereo, self._odometry = StereoDepth(config), VisualOdometry(config)
        self._depth: Depth | None = None
        self._people = np.empty((0, 4))

    def warm_up(self) -> None:
        """Load the kernels, so that the first frame is not late."""
        self._stereo.warm_up()

    @property
    def problems(self) -> dict[str, str]:
        """What is wrong with the input now: for each code, one line with the cause and the cure."""
        return {}

    def process(self, frame: Frame) -> Depth | None:
        """Return the frame's depth, or None if range must come from body height."""
        self._depth = self._stereo.process(frame)
        return self._depth

    def follow(self, frame: Frame, earlier: np.ndarray | None) -> np.ndarray | None:
        """Return first_from_camera (4, 4) by the images, if the tracker should use that.

        `earlier` is the DETECTION table of the frame before, or None if that frame has none.
        """
        if earlier is not None:
            self._people = corners(earlier)
        ego = self.config.tracker.ego
        wanted = ego == 'visual' or (ego == 'auto' and frame.fixed_from_camera is None)
        if self._depth is None or not wanted:
            self._odometry.reset()
            return None
        return self._odometry.update(frame, self._depth, self._people)
