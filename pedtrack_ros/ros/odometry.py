"""The camera's pose from `odom`, /tf and /tf_static."""

import time

import numpy as np
from nav_msgs.msg import Odometry

from pedtrack_ros.recordings.poses import PoseSource, configured_mounting, stamp_of
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.messages.wire import decode
from pedtrack_ros.ros.node import StageNode
from pedtrack_ros.ros.sync import Source
from pedtrack_ros.ros.transport.inbox import qos

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # the ROS wheels lack it
    TFMessage = None

HISTORY = 100  # as in tf2's listener
# An image this much newer than the newest pose is not held back: extrapolation errs by under 1 mm.
AHEAD_NS = 20_000_000
SAME_CLOCK_NS = 500_000_000  # odometry at 2 Hz or more is never further than this from an image


class LiveOdometry:
    """Holds each frame back, for a bounded time, until there is a pose at its stamp."""

    def __init__(self, node: StageNode) -> None:
        config = self._config = node.config
        self.poses = PoseSource(config)
        self._frame_id: str | None = None
        self._newest_ns = {'odom': 0, 'tf': 0}
        topic = config.input.odom or topics.ODOM
        profile = qos(HISTORY, config.ros.reliable_inputs)
        topic = node.listen(Odometry, topic, self._take_odometry, profile)
        if TFMessage:
            node.listen(TFMessage, '/tf', self._take_tf, qos(HISTORY, reliable=False))
            node.listen(TFMessage, '/tf_static', self._take_static, qos(HISTORY, latched=True))
        self._source = Source(topic, SAME_CLOCK_NS, self._covers, expected=False)
        node.sync.sources['odometry'] = self._source
        self._mounted = configured_mounting(config) is not None
        node.surveys.append(lambda: self._expect(bool(node.count_publishers(topic))))

    def lookup(self, frame_id: str, stamp_ns: int) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Return fixed_from_camera and base_from_camera, each None where unknown."""
        self._frame_id = frame_id
        poses = self.poses.lookup(frame_id, stamp_ns)
        self._mounted |= any(pose is not None for pose in poses)
        self._source.fault = ''
        if self._source.newest and not self._mounted:
            self._source.fault = (
                f', as there is no transform from {frame_id} to {self._config.base_frame}: '
                'publish it on /tf_static, or set camera.x, camera.z and so on'
            )
        return poses

    def _covers(self, stamp_ns: int) -> bool:
        if max(self._newest_ns.values()) < stamp_ns - AHEAD_NS:
            return False
        return self._frame_id is None or self.poses.lookup(self._frame_id, stamp_ns)[0] is not None

    def _expect(self, present: bool) -> None:
        self._source.expected |= present and self._config.tracker.ego == 'auto'

    def _take_odometry(self, raw: bytes) -> None:
        message = decode(raw, 'nav_msgs/Odometry')
        self.poses.add_odometry(message)
        self._note('odom', stamp_of(message))

    def _take_tf(self, raw: bytes) -> None:
        message = decode(raw, 'tf2_msgs/TFMessage')
        self.poses.add_tf(message, static=False)
        for link in message.transforms:
            parent, child = link.header.frame_id.lstrip('/'), link.child_frame_id.lstrip('/')
            ours = child.endswith(topics.OWN_FRAME)
            if not ours and (parent == self.poses.fixed_frame or child == self._config.base_frame):
                self._note('tf', stamp_of(link))

    def _take_static(self, raw: bytes) -> None:
        self.poses.add_tf(decode(raw, 'tf2_msgs/TFMessage'), static=True)

    def _note(self, origin: str, stamp_ns: int) -> None:
        self._newest_ns[origin] = stamp_ns
        self._source.newest = stamp_ns, time.monotonic()
        self._expect(True)
