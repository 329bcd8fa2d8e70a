"""Oriented edges and their distance transforms."""

from typing import Any

from sensor_msgs.msg import Image

from pedtrack_ros.config import Config
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.executable import run_node
from pedtrack_ros.ros.messages import tables
from pedtrack_ros.ros.node import StageNode
from pedtrack_ros.ros.sensors import Needs, Sensors
from pedtrack_ros.ros.transport.inbox import qos
from pedtrack_ros.sensors.pairing import Bundle
from pedtrack_ros.stereo import Rectifier


class FeatureNode(StageNode):
    """Works only while someone listens."""

    NAME = 'feature_node'
    SECTIONS = ('features',)

    def make_stages(self, config: Config) -> list[Any]:
        self._features = EdgeFeatures(config)
        return [self._features]

    def connect(self) -> None:
        self._sensors = Sensors(self, Needs(calibration=False))
        # A short history: DDS fills it with these large maps when a subscriber dies.
        self._edges = self.advertise(Image, topics.EDGES, qos(self.config.ros.queue))

    def process(self, bundle: Bundle) -> None:
        if not self._edges.get_subscription_count():
            return
        frame, header = self._sensors.frame(bundle)
        left = Rectifier().process(frame).left
        if left is not None:
            self._edges.publish(tables.encode_edges(header, self._features.process(left)))


def main() -> int:
    """Run the node."""
    return run_node(FeatureNode)
