"""Tracks, and everything that is shown of them."""

from typing import Any

import numpy as np
from rclpy.time import Time
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import Bool
from std_msgs.msg import Header as HeaderMessage
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from pedtrack_ros.config import Config
from pedtrack_ros.core.pose import BODY_FROM_OPTICAL, invert
from pedtrack_ros.core.records import Frame, Tracks
from pedtrack_ros.drawing.annotate import annotate
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.executable import run_node
from pedtrack_ros.ros.messages import tables
from pedtrack_ros.ros.messages.markers import markers
from pedtrack_ros.ros.messages.wire import Header, decode_record, encode_image, encode_record
from pedtrack_ros.ros.node import StageNode
from pedtrack_ros.ros.odometry import TFMessage
from pedtrack_ros.ros.sensors import Needs, Sensors
from pedtrack_ros.ros.transport.inbox import qos
from pedtrack_ros.ros.upstream import Upstream
from pedtrack_ros.sensors.pairing import Bundle
from pedtrack_ros.stereo import Rectifier
from pedtrack_ros.tracking.manager import TrackerManager

try:
    from pedtrack_ros.ros.messages import vision
except ImportError:  # the ROS wheels lack vision_msgs
    vision = None  # type: ignore[assignment]

FLOAT32_REACH_M = 1e5  # beyond this, float32 steps by 8 mm or more


class TrackerNode(StageNode):
    """Publishes tracks and the warning for every frame, and the rest while someone listens."""

    NAME = 'tracker_node'
    SECTIONS = ('tracker', 'warning')

    def __init__(self) -> None:
        super().__init__()
        self._own_frame = f'{self.get_namespace()}/{topics.OWN_FRAME}'.lstrip('/')
        self._latest: dict[str, Any] = {}
        self.create_service(Trigger, topics.RESET, self._reset)

    def make_stages(self, config: Config) -> list[Any]:
        self._tracker = TrackerManager(config)
        return [self._tracker]

    def connect(self) -> None:
        self._sensors = Sensors(self, Needs(poses=True))
        self._upstream = Upstream(self, self._sensors, self._tracker.needs_edges, True)
        self.follow('detections', PointCloud2, topics.DETECTIONS)
        profile = qos(self.depth, self.config.ros.reliable_tracks)
        self._tracks = self.advertise(PointCloud2, topics.TRACKS, profile)
        self._warning = self.advertise(Bool, topics.WARNING, qos(1, latched=True))
        self._exact = self.advertise(PointCloud2, topics.EXACT_TRACKS)
        self._contours = self.advertise(PointCloud2, topics.CONTOURS)
        self._paths = self.advertise(PointCloud2, topics.PATHS)
        self._markers = self.advertise(MarkerArray, topics.MARKERS)
        self._image = self.advertise(Image, topics.IMAGE, qos(2))
        self._tf = TFMessage and self.advertise(TFMessage, '/tf')
        if vision:
            self._objects = self.advertise(vision.Detection3DArray, topics.OBJECTS)
            self._boxes = self.advertise(vision.Detection2DArray, topics.BOXES)

    def process(self, bundle: Bundle) -> None:
        frame, optical = self._sensors.frame(bundle)
        if frame.left is not None:
            self.health.watch(self._sensors.left_topic, frame.left)
        frame = Rectifier().process(frame)
        depth, edges = self._upstream.results(bundle, frame.camera)
        found = self.part('detections', tables.decode_detections, bundle.parts['detections'])
        visual = decode_record(bundle.parts.get('visual_pose'))
        first_from_camera = tables.pose_in(visual, 'first_from_camera')
        tracks = self._tracker.step(frame, depth, edges, found, first_from_camera)

        name = self._sensors.fixed_frame if tracks.ego == 'odometry' else self._own_frame
        fixed = Header(frame.stamp_ns, name)
        if self._tf:
            self._tf.publish(self._own_transform(fixed, optical, frame, tracks))
        self._tracks.publish(tables.encode_tracks(fixed, tracks))
        self._warning.publish(Bool(data=bool(tracks.warning)))
        if self._exact.get_subscription_count():
            extra = {'index': frame.index, 'missing': len(bundle.missing)}
            self._exact.publish(encode_record(fixed, tables.tracks_record(tracks) | extra))
        self._show(fixed, optical, frame, tracks)
        self._latest = {'ego': tracks.ego, 'frame_id': name, 'tracks': len(tracks.table)}
        if np.abs(tracks.fixed_from_camera[:3, 3]).max() > FLOAT32_REACH_M:
            text = f'{name} is far away, so float32 x, y, z lose precision; use a local fixed_frame'
            self.health.report('far', text)

    def status(self) -> dict[str, Any]:
        return {'mode': self._sensors.mode, **self._latest}

    def _show(self, fixed: Header, optical: Header, frame: Frame, tracks: Tracks) -> None:
        if self._contours.get_subscription_count():
            self._contours.publish(tables.encode_contours(optical, tracks, frame.camera))
        if self._paths.get_subscription_count():
            self._paths.publish(tables.encode_paths(fixed, tracks))
        if vision and self._objects.get_subscription_count():
            self._objects.publish(vision.objects(_typed(fixed), tracks.table))
        if vision and self._boxes.get_subscription_count():
            self._boxes.publish(vision.boxes(_typed(optical), tracks.table))
        if self._markers.get_subscription_count():
            self._markers.publish(markers(_typed(fixed), tracks))
        if self._image.get_subscription_count():
            self._image.publish(encode_image(optical, annotate(frame, tracks)))

    def _own_transform(self, fixed: Header, optical: Header, frame: Frame, tracks: Tracks) -> bytes:
        """Our frame hangs on the vehicle's tree as a leaf: the camera has a parent already."""
        parent, pose = optical.frame_id, invert(tracks.fixed_from_camera)
        if tracks.ego == 'odometry':
            parent, pose = fixed.frame_id, np.eye(4)
        elif frame.base_from_camera is not None:
            parent, pose = self.config.base_frame, frame.base_from_camera @ pose
        elif self.config.camera.frame_axes == 'body':
            parent, pose = parent.removesuffix('_optical'), BODY_FROM_OPTICAL @ pose
        return tables.encode_transform(Header(fixed.stamp_ns, parent), self._own_frame, pose)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self.state in ('active', 'inactive')
        response.message = 'all tracks have ended' if response.success else f'it is {self.state}'
        if response.success:
            self._tracker.reset()
        if self.state == 'active':
            self._warning.publish(Bool(data=False))
        return response


def _typed(header: Header) -> HeaderMessage:
    return HeaderMessage(stamp=Time(nanoseconds=header.stamp_ns).to_msg(), frame_id=header.frame_id)


def main() -> int:
    """Run the node."""
    return run_node(TrackerNode)
