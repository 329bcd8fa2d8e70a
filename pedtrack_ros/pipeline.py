"""The four stages in one process."""

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.frame_check import check_frame
from pedtrack_ros.core.records import EdgeDistance, Frame, Tracks
from pedtrack_ros.detection.stage import Detector
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.stereo import Rectifier, StereoStage
from pedtrack_ros.tracking.manager import TrackerManager


class Pipeline:
    """Turns frames, given in order, into tracks."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config = config or Config()
        self.rectifier = Rectifier()
        self.stereo = StereoStage(config)
        self.features = EdgeFeatures(config)
        self.detector = Detector(config)
        self.tracker = TrackerManager(config)
        self.frame: Frame | None = None  # the last one, rectified
        self.detections: np.ndarray | None = None  # in that frame, if the detector ran

    def process(self, frame: Frame) -> Tracks:
        """Return the people in the next frame."""
        check_frame(frame)
        self.frame = frame = self.rectifier.process(frame)
        depth = self.stereo.process(frame)
        first_from_camera = self.stereo.follow(frame, self.detections)
        edges = self._edges(frame)
        self.detections = self.detector.process(frame, depth, edges)
        return self.tracker.step(frame, depth, edges, self.detections, first_from_camera)

    def warm_up(self) -> None:
        """Load or compile every kernel, so that the first frame is as quick as the rest."""
        for stage in (self.stereo, self.features, self.detector, self.tracker):
            stage.warm_up()

    @property
    def counts(self) -> dict[str, int]:
        """How often input was ignored, by cause."""
        return {**self.detector.counts, **self.tracker.counts}

    @property
    def problems(self) -> dict[str, str]:
        """What is wrong with the input now: for each code, one line with the cause and the cure."""
        return self.stereo.problems

    def _edges(self, frame: Frame) -> EdgeDistance | None:
        if frame.left is not None and (self.tracker.needs_edges or self.detector.needs_edges):
            return self.features.process(frame.left)
        return None
