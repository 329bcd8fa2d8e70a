"""The four stages in one process."""

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import corners
from pedtrack_ros.core.frame_check import check_frame
from pedtrack_ros.core.records import Depth, Frame, Tracks
from pedtrack_ros.detection.stage import Detector
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.stereo import Rectifier, StereoDepth, VisualOdometry
from pedtrack_ros.tracking.ego import needs_visual_odometry
from pedtrack_ros.tracking.manager import TrackerManager


class Pipeline:
    """Turns frames, given in order, into tracks."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config = config or Config()
        self.rectifier = Rectifier()
        self.stereo = StereoDepth(config)
        self.odometry = VisualOdometry(config)
        self.features = EdgeFeatures(config)
        self.detector = Detector(config)
        self.tracker = TrackerManager(config)
        self.frame: Frame | None = None  # the last one, rectified
        self.detections: np.ndarray | None = None  # in that frame, if the detector looked
        self._people = np.empty((0, 4))

    def process(self, frame: Frame) -> Tracks:
        """Return the people in the next frame."""
        check_frame(frame)
        self.frame = frame = self.rectifier.process(frame)
        depth = self.stereo.process(frame)
        first_from_camera = self._visual_pose(frame, depth)
        edges = None
        if frame.left is not None and (self.tracker.needs_edges or self.detector.needs_edges):
            edges = self.features.process(frame.left)
        self.detections = detections = self.detector.process(frame, depth, edges)
        if detections is not None:
            self._people = corners(detections)
        return self.tracker.step(frame, depth, edges, detections, first_from_camera)

    def warm_up(self) -> None:
        """Load or compile every kernel, so that the first frame is as quick as the rest."""
        for stage in (self.stereo, self.odometry, self.features, self.detector, self.tracker):
            stage.warm_up()

    @property
    def counts(self) -> dict[str, int]:
        """How often input was ignored, by cause."""
        return {**self.detector.counts, **self.tracker.counts}

    def _visual_pose(self, frame: Frame, depth: Depth | None) -> np.ndarray | None:
        if depth is None or not needs_visual_odometry(self.config, frame):
            self.odometry.reset()
            return None
        return self.odometry.update(frame, depth, self._people)
