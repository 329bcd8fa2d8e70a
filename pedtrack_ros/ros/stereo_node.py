"""Disparity, ground plane and visual odometry."""

import time
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, PointCloud2
from stereo_msgs.msg import DisparityImage

from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import corners
from pedtrack_ros.core.records import Depth, Frame
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.executable import run_node
from pedtrack_ros.ros.messages import tables
from pedtrack_ros.ros.messages.wire import Header, encode_image, encode_record, stamp_of
from pedtrack_ros.ros.node import TICK_S, StageNode
from pedtrack_ros.ros.sensors import Needs, Sensors
from pedtrack_ros.ros.transport.inbox import qos
from pedtrack_ros.sensors.pairing import MAX_WAITING, Bundle
from pedtrack_ros.stereo import Rectifier, StereoDepth, VisualOdometry
from pedtrack_ros.tracking.ego import needs_visual_odometry


class StereoNode(StageNode):
    """Answers every frame, with empty messages if it has no depth, so that nobody waits."""

    NAME = 'stereo_node'
    SECTIONS = ('stereo', 'tracker.ego')

    def make_stages(self, config: Config) -> list[Any]:
        self._stereo, self._odometry = StereoDepth(config), VisualOdometry(config)
        return [self._stereo, self._odometry]

    def connect(self) -> None:
        self._sensors = Sensors(self, Needs(ranging=True, poses=True))
        self._people = _EarlierPeople(self)
        self._disparity = self.advertise(DisparityImage, topics.DISPARITY)
        self._geometry = self.advertise(PointCloud2, topics.EXACT_GEOMETRY)
        self._visual_pose = self.advertise(PointCloud2, topics.EXACT_VISUAL_POSE)
        self._ground = self.advertise(PoseStamped, topics.GROUND)
        self._visual_odom = self.advertise(Odometry, topics.VISUAL_ODOM)
        self._left_rect = self.advertise(Image, topics.LEFT_RECT, qos(2))

    def process(self, bundle: Bundle) -> None:
        frame, header = self._sensors.frame(bundle)
        frame = Rectifier().process(frame)
        depth = self._stereo.process(frame)
        self._geometry.publish(tables.encode_geometry(header, depth))
        self._disparity.publish(tables.encode_disparity(header, depth, frame.camera))
        pose = self._first_from_camera(frame, depth)
        self._people.end_frame(frame.stamp_ns)
        self._visual_pose.publish(encode_record(header, {'first_from_camera': pose}))

        if depth and depth.ground is not None and self._ground.get_subscription_count():
            self._ground.publish(tables.encode_ground(header, depth.ground))
        if pose is not None and self._visual_odom.get_subscription_count():
            first = Header(header.stamp_ns, f'{header.frame_id}_first')
            self._visual_odom.publish(tables.encode_odometry(first, header.frame_id, pose))
        if frame.left is not None and self._left_rect.get_subscription_count():
            self._left_rect.publish(encode_image(header, frame.left))

    def status(self) -> dict[str, Any]:
        return {'mode': self._sensors.mode}

    def _first_from_camera(self, frame: Frame, depth: Depth | None) -> np.ndarray | None:
        if depth is None or not needs_visual_odometry(self.config, frame):
            self._odometry.reset()
            return None
        return self._odometry.update(frame, depth, self._people.boxes())


class _EarlierPeople:
    """The latest detections before the current frame, which visual odometry masks out."""

    def __init__(self, node: StageNode) -> None:
        self._node = node
        self._boxes = np.empty((0, 4))
        self._unanswered: deque[int] = deque(maxlen=MAX_WAITING)
        self._ahead: deque[bytes] = deque(maxlen=node.depth)
        self._silent = False
        node.listen(PointCloud2, topics.DETECTIONS, self._take_detections, qos(node.depth))

    def boxes(self) -> np.ndarray:
        """Wait for the previous frame's detections, but less long than the tracker waits for us."""
        until_s = time.monotonic() + self._node.config.ros.wait / 2
        while self._unanswered and not self._silent:
            self._node.inbox.poll(min(until_s - time.monotonic(), TICK_S))
            self._silent = bool(self._unanswered) and time.monotonic() >= until_s
        return self._boxes

    def end_frame(self, stamp_ns: int) -> None:
        """From now on this frame's detections count as earlier."""
        self._unanswered.append(stamp_ns)
        for _ in range(len(self._ahead)):
            self._take_detections(self._ahead.popleft())

    def _take_detections(self, raw: bytes) -> None:
        stamp_ns = stamp_of(raw)
        if stamp_ns not in self._unanswered:
            self._ahead.append(raw)
            return
        while self._unanswered.popleft() != stamp_ns:
            pass
        self._silent = False
        table = tables.decode_detections(raw)
        if table is not None:
            self._boxes = corners(table)


def main() -> int:
    """Run the node."""
    return run_node(StereoNode)
