"""People in single frames: found by our detector or another node, then placed in 3D."""

from dataclasses import replace
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2

from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.detection.stage import Detector
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.executable import run_node
from pedtrack_ros.ros.messages import tables
from pedtrack_ros.ros.messages.wire import Header
from pedtrack_ros.ros.node import StageNode
from pedtrack_ros.ros.sensors import Needs, Sensors
from pedtrack_ros.ros.transport.inbox import qos
from pedtrack_ros.ros.upstream import Upstream
from pedtrack_ros.sensors.pairing import Bundle
from pedtrack_ros.stereo import Rectifier

try:
    from pedtrack_ros.ros.messages import vision
except ImportError:  # the ROS wheels lack vision_msgs
    vision = None  # type: ignore[assignment]


class DetectorNode(StageNode):
    """Answers skipped frames too, so that the tracker does not wait for them."""

    NAME = 'detector_node'
    SECTIONS = ('detector', 'tracker.body_height')
    SKIP_INCOMPLETE = True  # when overloaded, spend the time on frames that have depth

    def make_stages(self, config: Config) -> list[Any]:
        if config.ros.detections == 'boxes' and vision is None:
            raise InputError('ros.detections=boxes needs the vision_msgs package; install it')
        self._detector = Detector(config)
        return [self._detector]

    def connect(self) -> None:
        ros = self.config.ros
        self._tried: Bundle | None = None
        self._decoded: tuple[Frame, Header] | None = None  # of the bundle that was tried
        self._sensors = Sensors(self, Needs())
        self._upstream = Upstream(self, self._sensors, self._detector.needs_edges, False)
        if ros.detections != 'detector':
            kind = PointCloud2 if ros.detections == 'table' else vision.Detection2DArray
            profile = qos(self.depth, ros.reliable_inputs)
            self.follow('outside', kind, topics.OUTSIDE_DETECTIONS, profile)
        self._detections = self.advertise(PointCloud2, topics.DETECTIONS)

    def prepare(self, bundle: Bundle) -> None:
        if self.config.ros.detections == 'detector' and bundle is not self._tried:
            self._tried, self._decoded = bundle, None
            self._decoded = self._decode(bundle)
            self._detector.look_early(self._decoded[0])

    def process(self, bundle: Bundle) -> None:
        frame, header = (bundle is self._tried and self._decoded) or self._decode(bundle)
        frame = replace(frame, detections=self._outside(bundle))
        table = None
        if frame.detections is not None or self.config.ros.detections == 'detector':
            table = self._detector.process(frame, *self._upstream.results(bundle, frame.camera))
        self._detections.publish(tables.encode_detections(header, table))

    def _decode(self, bundle: Bundle) -> tuple[Frame, Header]:
        frame, header = self._sensors.frame(bundle)
        return Rectifier().process(frame), header

    def _outside(self, bundle: Bundle) -> np.ndarray | None:
        raw, ros = bundle.parts.get('outside'), self.config.ros
        if raw and ros.detections == 'boxes':
            return vision.decode_boxes(raw, ros.person_classes)
        return self.part('outside', tables.decode_detections, raw)


def main() -> int:
    """Run the node."""
    return run_node(DetectorNode)
