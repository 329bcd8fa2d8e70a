"""Forms in which drivers give images, through the real nodes."""

from array import array
from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np
import pytest

pytest.importorskip('rclpy', reason='needs ROS 2')

from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import CompressedImage, Image
from stereo_msgs.msg import DisparityImage

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.pose import mounting
from pedtrack_ros.core.records import Frame
from pedtrack_ros.ros.odometry import TFMessage
from pedtrack_ros.ros.transport.inbox import qos


def single(frame, **changes):
    return replace(frame, right=None, camera=replace(frame.camera, baseline_m=0.0), **changes)


def tie(rig, message):
    """Publish a static link as a vehicle does: on /tf_static, unless tf2_msgs is missing."""
    kind, topic = (TFMessage, '/tf_static') if TFMessage else (TransformStamped, 'mounting')
    rig.advertise('mounting', kind, topic, qos(10, latched=True))
    rig.publish('mounting', TFMessage(transforms=[message]) if TFMessage else message)


def link(rig, frame, parent, child, pose):
    message = TransformStamped(header=rig.header(frame, parent), child_frame_id=child)
    rig.place(message.transform.translation, message.transform.rotation, pose)
    return message


def test_both_views_in_one_picture_give_stereo(rig, frames, drive):
    def doubled(frame):
        both = np.hstack([frame.left, np.dstack([frame.right] * 3)])
        return {'left': rig.image(frame, both, 'bgr8')}

    rig.listen(DisparityImage, 'pedtrack/disparity')
    rig.start({'input.right': f'{rig.prefix}right/unpublished'})
    rig.step(frames[0], **doubled(frames[0]))
    rig.counts('tracker_node', 'mode', 'stereo')
    rig.counts('stereo_node', 'mode', 'stereo')
    rig.connect()
    tables = [rig.step(frame, **doubled(frame)) for frame in frames[1:6]]
    truth = drive[1][5].people
    assert len(tables[-1]) >= 2
    assert np.median([np.abs(truth['range'] / r - 1).min() for r in tables[-1]['range']]) < 0.05
    assert rig.last('disparity', 6).image.width == 480


def test_depth_is_registered_by_a_static_transform(rig, frames, drive):
    """The depth camera is upside down, so that its image is of no use as it is."""
    tie(rig, link(rig, frames[0], 'optical', 'depth', np.diag([-1.0, -1, 1, 1])))
    rig.start(inputs=('left', 'depth', 'odom'))
    clean = [
        single(frame, depth_m=np.where(truth.depth_m < 60, truth.depth_m, 0).astype('f4'))
        for frame, truth in zip(frames[:5], drive[1], strict=False)
    ]
    tables = []
    for frame in clean:
        depth = rig.image(frame, frame.depth_m[::-1, ::-1], '32FC1')
        depth.header.frame_id = 'depth'
        rig.publish('depth_info', rig.messages(frame)['left_info'])
        tables.append(rig.step(frame, depth=depth))
    rig.assert_same(tables, clean)


def test_a_fast_camera_is_thinned_and_nothing_counts_as_dropped(rig, frames):
    rig.start({'detector.interval': 10.0}, ('left', 'odom'))
    stamps = [10**9 + number * 10**9 // 60 for number in range(15)]
    for number, stamp_ns in enumerate(stamps):
        send = rig.step if number < 7 or number % 2 == 0 else rig.send
        send(single(frames[number % 8], stamp_ns=stamp_ns))
    rig.counts('tracker_node', 'frames', 11)
    assert [rig.statuses.of['tracker_node'][key] for key in ('dropped', 'incomplete')] == ['0', '0']


def test_h264_is_decoded_and_waits_for_a_key_frame_after_a_loss(rig, frames):
    av = pytest.importorskip('av', reason='needs PyAV')
    encoder = av.CodecContext.create('libx264', 'w')
    encoder.width, encoder.height, encoder.time_base = 480, 270, Fraction(1, 10)
    encoder.pix_fmt = 'yuv420p'
    encoder.options = {'tune': 'zerolatency', 'preset': 'ultrafast', 'g': '5', 'qp': '10'}
    rig.listen(Image, 'pedtrack/left_rect')
    rig.start({'ros.compressed': True}, ('left', 'odom'))
    for frame in frames[:6]:
        (packet,) = encoder.encode(av.VideoFrame.from_ndarray(frame.left, 'bgr24'))
        data = array('B', bytes(packet))
        left = CompressedImage(header=rig.header(frame), format='h264', data=data)
        if frame.index != 2:
            (rig.send if frame.index in (3, 4) else rig.step)(single(frame), left=left)
    shown = np.reshape(rig.last('left_rect', 3).data, frame.left.shape)
    assert cv2.absdiff(shown, frame.left).mean() < 4
    rig.says('tracker_node', 'key frame')
    rig.counts('tracker_node', 'bad_messages', 2)


def test_a_camera_in_portrait_gives_the_tracks_of_one_process(rig, frames):
    quarter = mounting((0, 0, 0), (0, 0, 0)).T @ mounting((0, 0, 0), (-90, 0, 0))
    turned = []
    for frame in frames[:5]:
        old = frame.camera
        camera = Camera(old.height, old.width, old.fy, old.fx, old.cy, old.cx)
        poses = frame.fixed_from_camera @ quarter, frame.base_from_camera @ quarter
        left = np.ascontiguousarray(np.rot90(frame.left, -1))
        turned.append(Frame(frame.index, frame.stamp_ns, camera, left, None, None, *poses))
    tie(rig, link(rig, frame, 'base_link', 'optical', poses[1]))
    rig.start({'ros.detections': 'detector'}, ('left', 'odom'))
    tables = [rig.step(frame) for frame in turned]
    rig.assert_same(tables, turned, roughly=True)
    assert (tables[-1]['width'] > tables[-1]['height']).all()
