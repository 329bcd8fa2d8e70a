"""Which topics of a bag make the camera, and which messages a frame."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.bag_writer import write_bag
from pedtrack_ros.settings import configure

LEFT, RIGHT = '/left/image_rect', '/right/image_rect'


def test_skewed_and_late_messages_are_paired_by_stamp(messages, record, drive, assert_same):
    messages.on(RIGHT).shift(stamp_ms=4, receipt_ms=250)
    messages.on('/odom', '/tf', '/tf_static').shift(receipt_ms=400)
    assert_same(open_recording(record(messages)), drive)


def test_a_dropped_image_costs_only_its_own_frame(messages, record, drive):
    dropped = [id(messages.on(RIGHT)[2]), id(messages.on(LEFT)[5])]
    recording = open_recording(record([entry for entry in messages if id(entry) not in dropped]))
    rights = [frame.right for frame in recording]
    assert rights.pop(2) is None
    np.testing.assert_array_equal(rights, [drive[i].right for i in (0, 1, 3, 4, 6, 7)])
    assert recording.counts == {'unpaired_images': 1, 'unused_right_or_depth_images': 1}


def test_stamps_that_never_match_give_one_warning_with_topic_and_offset(messages, record, caplog):
    messages.on(RIGHT).shift(stamp_ms=35)
    assert all(frame.right is None for frame in open_recording(record(messages)))
    (warning,) = caplog.messages
    assert RIGHT in warning and '+35.0 ms' in warning and 'input.sync_tolerance' in warning


def test_a_looped_recording_keeps_its_pairs_and_poses(messages, record, drive, assert_same):
    again = copy.deepcopy(messages)
    again.shift(receipt_ms=800)
    expected = [replace(frame, index=i) for i, frame in enumerate(drive * 2)]
    assert_same(open_recording(record(messages + again)), expected)


def test_images_without_stamps_take_the_time_of_recording(messages, record, drive, assert_same):
    for _, _, msg in messages.on(LEFT, RIGHT):
        msg.header.stamp.sec = msg.header.stamp.nanosec = 0
    assert_same(open_recording(record(messages)), drive)


def test_camera_info_may_come_once_late_and_with_stamp_zero(messages, record, drive, assert_same):
    topics = ('/left/camera_info', '/right/camera_info')
    once = messages.on(*topics)
    del once[:-2]
    once.shift(receipt_ms=5000)
    for _, _, msg in once:
        msg.header.stamp.sec = msg.header.stamp.nanosec = 0
    assert_same(open_recording(record(messages.without(*topics) + once)), drive)


def test_a_new_resolution_brings_its_own_calibration(drive, tmp_path, assert_same):
    small = replace(drive[0].camera, width=64, height=32, cx=30.0, cy=15.0)
    frames = drive[:4] + [
        replace(f, camera=small, left=f.left[:32, :64], right=f.right[:32, :64]) for f in drive[4:]
    ]
    write_bag(tmp_path / 'bag', frames)
    assert_same(open_recording(tmp_path / 'bag'), frames)


def test_bad_images_are_skipped_and_counted_with_one_warning(messages, record, caplog):
    for _, _, msg in messages.on(LEFT)[1:3]:
        msg.step = 100
    recording = open_recording(record(messages))
    assert [frame.index for frame in recording] == [0, 3, 4, 5, 6, 7]
    assert recording.counts == {'bad_images': 2} and len(caplog.messages) == 1


def test_two_rigs_are_listed_and_one_can_be_chosen(messages, record, drive, assert_same):
    cameras = messages.without('/odom', '/tf', '/tf_static')
    bag = record(messages.renamed('/', '/front/') + cameras.renamed('/', '/rear/'))
    with pytest.raises(InputError, match=f'input.left=TOPIC: /front{LEFT}, /rear{LEFT}'):
        open_recording(bag)
    assert_same(open_recording(bag, configure({'input.left': f'front{LEFT}'})), drive)


@pytest.mark.parametrize(
    ('left', 'right', 'others'),
    [
        (
            '/zed/left/image_rect_color',
            '/zed/right/image_rect_color',
            [
                '/zed/rgb/image_rect_color',
                '/zed/left/image_rect_gray',
                '/zed/right/image_rect_gray',
            ],
        ),
        (
            '/zed/left/color/rect/image',
            '/zed/right/color/rect/image',
            ['/zed/left/color/raw/image', '/zed/right/color/raw/image'],
        ),
        (
            '/camera/infra1/image_rect_raw',
            '/camera/infra2/image_rect_raw',
            ['/camera/color/image_raw'],
        ),
        ('/kitti/camera_color_left/image', '/kitti/camera_color_right/image', ['/pedtrack/image']),
    ],
)
def test_the_pair_is_found_among_a_drivers_other_topics(
    messages, record, drive, assert_same, left, right, others
):
    extra = [entry for name in others for entry in messages.on(RIGHT).renamed(RIGHT, name)]
    names = {LEFT: left, RIGHT: right}
    for side, topic in (('left', left), ('right', right)):
        names[f'/{side}/camera_info'] = topic.rpartition('/')[0] + '/camera_info'
    named = [[names.get(topic, topic), time, msg] for topic, time, msg in messages]
    assert_same(open_recording(record(named + extra)), drive)


def test_rectified_topics_are_preferred_and_only_raw_ones_get_lenses(messages, record):
    for _, _, msg in messages.on('/left/camera_info'):
        msg.d = np.array([-0.2, 0, 0, 0, 0])
    raw = messages.on(LEFT, RIGHT).renamed('rect', 'raw')
    both, only_raw = (
        record(messages + raw),
        record(messages.without(LEFT, RIGHT) + raw, name='raw'),
    )
    assert [len(next(iter(open_recording(bag))).camera.lenses) for bag in (both, only_raw)] == [
        0,
        2,
    ]


def test_colour_and_depth_come_back_as_written(drive, tmp_path, assert_same):
    camera = replace(drive[0].camera, baseline_m=0.0)
    frames = [
        replace(
            f, camera=camera, right=None, depth_m=f.right[::2, ::2] / np.float32(10), depth_unit=1.0
        )
        for f in drive
    ]
    write_bag(tmp_path / 'bag', frames)
    assert_same(open_recording(tmp_path / 'bag'), frames)


def test_unaligned_depth_is_refused_and_aligned_depth_preferred(messages, record):
    aligned = messages.on(RIGHT).renamed('/right', '/aligned_depth_to_color')
    for _, _, msg in aligned:
        msg.encoding, msg.step, msg.data = '16UC1', 192, np.full(96 * 64, 2500, '<u2').view('u1')
    unaligned = aligned.renamed('/aligned_depth_to_color', '/depth')
    for _, _, msg in unaligned:
        msg.header.frame_id = 'depth_optical'
    colour = messages.without(RIGHT)
    with pytest.raises(InputError, match='not aligned.*depth_image_proc'):
        list(open_recording(record(colour + unaligned)))
    frames = list(open_recording(record(colour + unaligned + aligned, name='both')))
    assert all((frame.depth_m == 2.5).all() for frame in frames)


def test_one_uncalibrated_camera_gets_an_assumed_lens_and_a_warning(messages, record, caplog):
    for _, _, msg in messages.on('/left/camera_info'):
        msg.k = np.zeros(9)
    assert not next(iter(open_recording(record(messages.without(RIGHT))))).camera.calibrated
    assert 'K[0] = 0' in caplog.text
