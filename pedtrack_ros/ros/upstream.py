"""The results of the stereo and feature nodes, as the detector and tracker nodes receive them."""

from sensor_msgs.msg import Image, PointCloud2
from stereo_msgs.msg import DisparityImage

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.records import Depth, EdgeDistance
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.messages import tables
from pedtrack_ros.ros.node import StageNode
from pedtrack_ros.ros.sensors import Sensors
from pedtrack_ros.sensors.pairing import Bundle


class Upstream:
    """A single camera needs no stereo node, and disparity may come from another package."""

    PARTS = ('geometry', 'disparity', 'visual_pose', 'edges')

    def __init__(self, node: StageNode, sensors: Sensors, edges: bool, visual_pose: bool) -> None:
        self._node, self._sensors = node, sensors
        self._records = [node.follow('geometry', PointCloud2, topics.EXACT_GEOMETRY)]
        self._disparity = node.follow('disparity', DisparityImage, topics.DISPARITY)
        if visual_pose:
            self._records.append(node.follow('visual_pose', PointCloud2, topics.EXACT_VISUAL_POSE))
        if edges:
            node.follow('edges', Image, topics.EDGE_BITS)
        node.surveys.append(self._survey)

    def results(self, bundle: Bundle, camera: Camera) -> tuple[Depth | None, EdgeDistance | None]:
        """Return a frame's depth and edges, where they came."""
        disparity, geometry, edges = map(bundle.parts.get, ('disparity', 'geometry', 'edges'))
        return (
            self._node.part('disparity', tables.decode_disparity, disparity, geometry, camera),
            self._node.part('edges', tables.decode_edges, edges, camera),
        )

    def _survey(self) -> None:
        ranging = self._disparity.expected = self._sensors.mode != 'mono'
        for record in self._records:
            record.expected = ranging and bool(self._node.count_publishers(record.topic))
