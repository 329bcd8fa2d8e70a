"""Oriented edges and their distance transforms."""

from typing import Any

from pedtrack_ros.config import Config
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.ros.executable import run_node
from pedtrack_ros.ros.node import StageNode
from pedtrack_ros.ros.outputs.stages import EdgeOutputs
from pedtrack_ros.ros.sensors import Needs, Sensors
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
        self._edges = EdgeOutputs(self, self._features)

    def process(self, bundle: Bundle) -> None:
        if self._edges.wanted:
            frame, header = self._sensors.frame(bundle)
            self._edges.publish(header, Rectifier().process(frame))


def main() -> int:
    """Run the node."""
    return run_node(FeatureNode)
