"""The results of the stereo and feature stages."""

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image
from stereo_msgs.msg import DisparityImage

from pedtrack_ros.core.records import ORIENTATIONS, Depth, Frame
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.managed import ManagedNode
from pedtrack_ros.ros.messages import tables
from pedtrack_ros.ros.messages.wire import Header, encode_image
from pedtrack_ros.ros.transport.inbox import qos
from pedtrack_ros.sensors.upright import Turn


class StereoOutputs:
    """Disparity, the ground, the rectified image and visual odometry."""

    def __init__(self, node: ManagedNode) -> None:
        self._disparity = node.advertise(DisparityImage, topics.DISPARITY)
        self._ground = node.advertise(PoseStamped, topics.GROUND)
        self._visual_odom = node.advertise(Odometry, topics.VISUAL_ODOM)
        self._left_rect = node.advertise(Image, topics.LEFT_RECT, qos(2))

    def publish_depth(self, header: Header, frame: Frame, depth: Depth | None) -> None:
        """Publish a rectified frame and its depth."""
        if self._disparity.get_subscription_count():
            self._disparity.publish(tables.encode_disparity(header, depth, frame.camera))
        if depth and depth.ground is not None and self._ground.get_subscription_count():
            self._ground.publish(tables.encode_ground(header, depth.ground))
        if frame.left is not None and self._left_rect.get_subscription_count():
            self._left_rect.publish(encode_image(header, frame.left))

    def publish_motion(self, header: Header, first_from_camera: np.ndarray | None) -> None:
        """Publish the camera's pose, if the images gave one."""
        if first_from_camera is not None and self._visual_odom.get_subscription_count():
            first = Header(header.stamp_ns, f'{header.frame_id}_first')
            odometry = tables.encode_odometry(first, header.frame_id, first_from_camera)
            self._visual_odom.publish(odometry)


class EdgeOutputs:
    """The edges, which our own nodes read, and the distances to them."""

    def __init__(self, node: ManagedNode, features: EdgeFeatures) -> None:
        self._node, self._features = node, features
        self._bits = node.advertise(Image, topics.EDGE_BITS)
        # A short history: DDS fills it with these large maps when a subscriber dies.
        self._distance = node.advertise(Image, topics.EDGES, qos(node.config.ros.queue))

    @property
    def wanted(self) -> bool:
        """Whether anyone subscribes."""
        return bool(self._bits.get_subscription_count() or self._distance.get_subscription_count())

    def publish(self, header: Header, frame: Frame) -> None:
        """Find and publish the edges of a rectified frame."""
        turn = Turn.upright(frame, self._node.config)
        bits = turn.back.image(self._features.edges(turn.image(frame.left)))
        if turn.quarters % 2:  # a quarter turn takes an edge half way round the orientations
            bits = bits << ORIENTATIONS // 2 | bits >> ORIENTATIONS // 2
        if self._bits.get_subscription_count():
            self._bits.publish(tables.encode_edges(header, bits))
        if self._distance.get_subscription_count():
            self._distance.publish(tables.encode_edge_distance(header, bits))
