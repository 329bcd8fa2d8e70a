"""The camera's pose from a bag's odometry and transforms."""

import numpy as np
import pytest

from pedtrack_ros.core.pose import BODY_FROM_OPTICAL
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.settings import configure

LEFT = '/left/image_rect'


@pytest.mark.parametrize('topic', ['/odom', '/tf'])
def test_either_odometry_or_tf_is_enough_even_with_leading_slashes(
    messages, record, drive, assert_same, topic
):
    for _, _, msg in messages.on(LEFT, '/odom'):
        msg.header.frame_id = '/' + msg.header.frame_id
    assert_same(open_recording(record(messages.without(topic))), drive)


def test_poses_between_odometry_messages_are_interpolated(messages, record, drive, assert_same):
    dropped = [id(entry) for entry in messages.on('/odom')[1:6:2]]
    kept = [entry for entry in messages.without('/tf') if id(entry) not in dropped]
    assert_same(open_recording(record(kept)), drive)


def test_utm_sized_odometry_loses_no_precision(messages, record, drive):
    for _, _, msg in messages.on('/odom'):
        msg.pose.pose.position.y += 5_400_000
    for frame, truth in zip(open_recording(record(messages)), drive, strict=True):
        moved = frame.fixed_from_camera[:3, 3] - truth.fixed_from_camera[:3, 3]
        assert moved == pytest.approx([0, 5_400_000, 0], rel=0, abs=1e-6)


def test_without_a_mounting_odometry_is_unused_unless_parameters_give_one(
    messages, record, drive, assert_same, caplog
):
    bag = record(messages.without('/tf_static'))
    assert all(frame.fixed_from_camera is None for frame in open_recording(bag))
    (warning,) = caplog.messages
    assert 'no transform' in warning and 'camera.z' in warning
    config = configure({'camera.x': 1, 'camera.y': 0.1, 'camera.z': 1.4, 'camera.pitch': 5})
    assert_same(open_recording(bag, config), drive)


def test_an_image_frame_with_x_ahead_is_noticed_and_can_be_overridden(
    messages, record, drive, assert_same, caplog
):
    turn = messages.on('/tf_static')[0][2].transforms[0].transform.rotation
    turn.x, turn.y, turn.z, turn.w = 0.0, np.sin(np.radians(2.5)), 0.0, np.cos(np.radians(2.5))
    bag = record(messages)
    assert_same(open_recording(bag), drive)
    assert caplog.text.count('camera.frame_axes') == 1
    frame = next(iter(open_recording(bag, configure({'camera.frame_axes': 'optical'}))))
    np.testing.assert_allclose(
        frame.base_from_camera @ BODY_FROM_OPTICAL, drive[0].base_from_camera, atol=1e-9
    )


def test_odometry_without_a_pose_is_counted_and_bridged(messages, record, drive, assert_same):
    messages.on('/odom')[3][2].pose.pose.position.x = np.nan
    recording = open_recording(record(messages.without('/tf')))
    assert_same(recording, drive)
    assert recording.counts == {'bad_messages': 1}


def test_a_preset_that_names_odometry_still_opens_a_bag_without_any(messages, record, caplog):
    config = configure({'input.odom': '/zed/zed_node/odom'})
    frames = list(open_recording(record(messages.without('/odom', '/tf')), config))
    assert frames and all(frame.fixed_from_camera is None for frame in frames)
    assert 'no odometry' in caplog.text
