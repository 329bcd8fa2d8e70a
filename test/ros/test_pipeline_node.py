"""All four stages in one node."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='needs ROS 2')

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, PointCloud2
from stereo_msgs.msg import DisparityImage

from pedtrack_ros.ros.replay.processes import NODES

COMPOSED = ('pipeline_node',)
CLOUDS = ('tracks', 'obstacles', 'paths', 'contours', 'detections')
OUTPUTS = dict.fromkeys(CLOUDS, PointCloud2) | dict.fromkeys(('edge_distance', 'left_rect'), Image)
OUTPUTS |= {'disparity': DisparityImage, 'ground': PoseStamped, 'visual_odom': Odometry}


@pytest.fixture(scope='module', autouse=True)
def pipeline_node(running_rig):
    with running_rig.another('pipeline_node'):
        yield


def test_it_publishes_what_the_four_nodes_do(rig, frames):
    heard = {}
    for nodes in NODES, COMPOSED:
        rig.clear()
        for name in OUTPUTS.keys() - {'tracks'}:
            rig.listen(OUTPUTS[name], f'pedtrack/{name}')
        rig.start({'ros.detections': 'detector'}, inputs=('left', 'right'), nodes=nodes)
        for frame in frames[:5]:
            rig.step(frame)
        heard[nodes] = {name: rig.last(name, 4 if name == 'visual_odom' else 5) for name in OUTPUTS}
    assert heard[NODES]['tracks'].width and heard[NODES]['detections'].width
    for name, message in heard[NODES].items():
        composed = heard[COMPOSED][name]
        if name in CLOUDS:  # the bytes between columns may differ
            assert composed.header == message.header
            np.testing.assert_array_equal(rig.table(composed), rig.table(message), name)
        else:
            assert composed == message, name


def test_it_takes_another_nodes_detections_and_live_parameters(rig, frames):
    rig.listen(PointCloud2, 'pedtrack/detections')
    rig.start(nodes=COMPOSED)
    rig.assert_same([rig.step(frame) for frame in frames[:6]], frames[:6])
    rig.set(COMPOSED, {'tracker.max_tracks': 1, 'ros.wait': 0.2})
    assert len(rig.step(replace(frames[7], detections=None))) == 1
    assert rig.last('detections', 7).height == 0  # our own model does not stand in
    rig.says('pipeline_node', 'frames lack', 'detections')
