"""An empty obstacle cloud says "clear", so none may come while the nodes cannot see."""

from dataclasses import replace

import numpy as np
import pytest

from pedtrack_ros.core.pose import invert, transform
from pedtrack_ros.sensors.watch import FROZEN_FRAMES

pytest.importorskip('rclpy', reason='needs ROS 2')

from sensor_msgs.msg import PointCloud2

MONO = {'inputs': ('left', 'odom')}


def answered(rig, frames):
    """Return whether each frame got a cloud. The last one must."""
    stamps = [rig.header(frame).stamp for frame in frames]
    clouds = rig.heard['obstacles']
    rig.until(lambda: clouds and clouds[-1].header.stamp == stamps[-1], 'obstacles')
    return [stamp in [cloud.header.stamp for cloud in clouds] for stamp in stamps]


def spaced(frames, seconds):
    start_ns = frames[0].stamp_ns
    return [replace(f, stamp_ns=start_ns + int(i * seconds * 1e9)) for i, f in enumerate(frames)]


def test_each_person_has_points_in_the_base_frame_also_on_skipped_frames(rig, frames):
    rig.listen(PointCloud2, 'pedtrack/obstacles')
    rig.listen(PointCloud2, 'pedtrack/clearing')
    rig.start({'detector.every': 2})
    table = [rig.step(frame) for frame in frames][-1]
    assert all(answered(rig, frames)) and len(table) >= 2
    cloud, ring = rig.heard['obstacles'][-1], rig.last('clearing', len(frames))
    assert cloud.header.frame_id == 'base_link' and ring.header == cloud.header and ring.width
    points = rig.table(cloud)
    base_from_fixed = frames[-1].base_from_camera @ invert(frames[-1].fixed_from_camera)
    for x, y, _ in transform(base_from_fixed, np.column_stack([table[name] for name in 'xyz'])):
        assert np.hypot(points['x'] - x, points['y'] - y).min() < 0.3


def test_no_cloud_comes_while_the_camera_is_covered_or_frozen(rig, frames):
    rig.listen(PointCloud2, 'pedtrack/obstacles')
    rig.start(**MONO)
    covered = replace(frames[1], left=np.zeros_like(frames[1].left))
    played = spaced([frames[0], covered, *[frames[2]] * (FROZEN_FRAMES + 1), frames[3]], 0.1)
    for frame in played:
        rig.step(frame)
    assert answered(rig, played) == [True, False, *[True] * FROZEN_FRAMES, False, True]


def test_no_cloud_comes_once_another_nodes_detections_have_stopped(rig, frames):
    rig.listen(PointCloud2, 'pedtrack/obstacles')
    rig.start(**MONO)
    played = spaced(frames[:4], 0.25)
    skipped = [PointCloud2(header=rig.header(frame)) for frame in played]
    rig.step(played[0])
    for index in (1, 2):
        rig.step(played[index], detections=skipped[index])
    rig.step(played[3])
    assert answered(rig, played) == [True, True, False, True]


def test_no_cloud_comes_while_the_detector_node_is_gone(rig, frames):
    rig.listen(PointCloud2, 'pedtrack/obstacles')
    rig.start(**MONO)
    rig.step(frames[0])
    rig.set(['tracker_node'], {'ros.wait': 0.1})
    rig.transition(['detector_node'], 'DEACTIVATE')
    rig.step(frames[1])
    rig.counts('tracker_node', 'seeing', False)
    rig.transition(['detector_node'], 'ACTIVATE')
    rig.set(['tracker_node'], {'ros.wait': 30.0})
    rig.connect()
    rig.step(frames[2])  # nobody waits for a node that was silent, until it has answered
    rig.counts('detector_node', 'frames', 1)
    rig.step(frames[3])
    assert answered(rig, [frames[0], frames[1], frames[3]]) == [True, False, True]
