import copy
import shutil
import sqlite3
from dataclasses import replace

import cv2
import numpy as np
import pytest
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.pose import BODY_FROM_OPTICAL
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.bag_files import BagFiles
from pedtrack_ros.recordings.bag_writer import write_bag
from pedtrack_ros.recordings.images import decode_depth, decode_image
from pedtrack_ros.settings import configure

MS = 1_000_000
LEFT, RIGHT = '/left/image_rect', '/right/image_rect'


def on(messages, *topics):
    return [entry for entry in messages if entry[0] in topics]


def without(messages, *topics):
    return [entry for entry in messages if entry[0] not in topics]


def shift(entries, stamp_ms=0, receipt_ms=0):
    for entry in entries:
        entry[1] += receipt_ms * MS
        for msg in getattr(entry[2], 'transforms', [entry[2]]):
            stamp = msg.header.stamp
            stamp.sec, stamp.nanosec = divmod(
                stamp.sec * 10**9 + stamp.nanosec + stamp_ms * MS, 10**9
            )


def renamed(entries, old, new):
    return [[topic.replace(old, new, 1), time, copy.deepcopy(msg)] for topic, time, msg in entries]


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


def stored_file(bag):
    (path,) = (path for path in bag.iterdir() if path.name != 'metadata.yaml')
    return path


@pytest.fixture
def record_ros1(tmp_path, store):
    ros1 = get_typestore(Stores.ROS1_NOETIC)
    ros1.register({'tf2_msgs/msg/TFMessage': store.fielddefs['tf2_msgs/msg/TFMessage']})

    def write(messages, compression=None):
        writer = rosbag1.Writer(tmp_path / 'old.bag')
        writer.chunk_threshold = 40_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
        connections = {}
        with writer:
            for topic, time, msg in messages:
                kind = msg.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic[1:], kind, typestore=ros1)
                data = store.cdr_to_ros1(store.serialize_cdr(msg, kind), kind)
                writer.write(connections[topic], time, data)
        return tmp_path / 'old.bag'

    return write


@pytest.mark.parametrize(
    ('storage', 'compression'),
    [
        ('SQLITE3', 'NONE'),
        ('SQLITE3', 'FILE'),
        ('SQLITE3', 'MESSAGE'),
        ('MCAP', 'NONE'),
        ('MCAP', 'STORAGE'),
        ('MCAP', 'FILE'),
    ],
)
def test_every_kind_of_ros2_bag_gives_the_same_frames(
    messages, record, drive, assert_same, storage, compression, caplog
):
    bag = record(messages, storage, compression, name='essai é 1')
    assert_same(open_recording(bag), drive)
    bag = bag.rename(bag.with_name('run #2'))
    (bag / 'metadata.yaml').unlink()
    assert_same(open_recording(bag), drive)
    assert_same(open_recording(stored_file(bag)), drive)
    assert not caplog.text


@pytest.mark.parametrize('compression', [None, 'BZ2', 'LZ4'])
def test_ros1_bags_give_the_same_frames_whole_or_cut(
    messages, record_ros1, drive, assert_same, compression, caplog
):
    bag = record_ros1(messages, compression)
    assert_same(open_recording(bag), drive)
    cut(bag, 0.7)
    assert_same(list(open_recording(bag))[:3], drive[:3])
    assert 'cut off' in caplog.text


@pytest.mark.parametrize(
    ('storage', 'compression'),
    [('SQLITE3', 'NONE'), ('MCAP', 'NONE'), ('MCAP', 'STORAGE'), ('MCAP', 'FILE')],
)
def test_a_cut_bag_is_read_as_far_as_it_goes(
    messages, record, drive, assert_same, storage, compression, caplog
):
    bag = record(messages, storage, compression)
    cut(stored_file(bag), 0.85)
    recording = open_recording(bag)
    frames = list(recording)
    assert 4 <= len(frames) < 8
    assert_same(frames[:-1], drive[: len(frames) - 1])
    assert caplog.text.count('cut off') == 1 and recording.counts['cut_files'] == 1


@pytest.mark.parametrize('storage', ['SQLITE3', 'MCAP', 'ROS1'])
def test_damage_anywhere_gives_frames_or_a_message(messages, record, record_ros1, storage):
    path = record_ros1(messages) if storage == 'ROS1' else stored_file(record(messages, storage))
    whole, rng, read = path.read_bytes(), np.random.default_rng(0), 0
    for at in np.geomspace(10, len(whole) - 1, 30).astype(int):
        spoilt = whole[:at] + rng.bytes(64) + whole[at + 64 :]
        path.write_bytes([whole[:at], whole[:at].ljust(len(whole), b'\0'), spoilt][at % 3])
        try:
            read += len(list(open_recording(path)))
        except InputError as error:
            assert '\n' not in str(error)
    assert read >= 8


def test_messages_still_in_sqlites_log_are_found(drive_bag, drive, tmp_path, assert_same):
    live = shutil.copy(stored_file(drive_bag), tmp_path / 'live.db3')
    database = sqlite3.connect(live, isolation_level=None)
    rows = database.execute('SELECT * FROM messages').fetchall()
    database.executescript('DELETE FROM messages; PRAGMA journal_mode=WAL')
    database.executemany('INSERT INTO messages VALUES (?, ?, ?, ?)', rows)
    assert_same(open_recording(live), drive)
    database.close()


def test_the_parts_of_a_split_bag_are_one_recording(messages, record, drive, tmp_path, assert_same):
    (tmp_path / 'split').mkdir()
    for number, part in ((9, messages[:20]), (10, messages[20:])):
        stored_file(record(part, name=f'part_{number}')).rename(
            tmp_path / f'split/run_{number}.db3'
        )
    assert_same(open_recording(tmp_path / 'split'), drive)


@pytest.mark.parametrize('name', ['x.mcap', 'x.db3', 'x.bag', 'x.db3.zstd'])
@pytest.mark.parametrize('content', [b'', b'no bag at all'])
def test_a_file_that_is_no_bag_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match='not a ROS bag'):
        open_recording(tmp_path / name)


def test_skewed_and_late_messages_are_paired_by_stamp(messages, record, drive, assert_same):
    shift(on(messages, RIGHT), stamp_ms=4, receipt_ms=250)
    shift(on(messages, '/odom', '/tf', '/tf_static'), receipt_ms=400)
    assert_same(open_recording(record(messages)), drive)


def test_a_dropped_image_costs_only_its_own_frame(messages, record, drive):
    dropped = [id(on(messages, RIGHT)[2]), id(on(messages, LEFT)[5])]
    recording = open_recording(record([entry for entry in messages if id(entry) not in dropped]))
    rights = [frame.right for frame in recording]
    assert rights.pop(2) is None
    np.testing.assert_array_equal(rights, [drive[i].right for i in (0, 1, 3, 4, 6, 7)])
    assert recording.counts == {'unpaired_images': 1, 'unused_right_or_depth_images': 1}


def test_stamps_that_never_match_give_one_warning_with_topic_and_offset(messages, record, caplog):
    shift(on(messages, RIGHT), stamp_ms=35)
    assert all(frame.right is None for frame in open_recording(record(messages)))
    (warning,) = caplog.messages
    assert RIGHT in warning and '+35.0 ms' in warning and 'input.sync_tolerance' in warning


def test_a_looped_recording_keeps_its_pairs_and_poses(messages, record, drive, assert_same):
    again = copy.deepcopy(messages)
    shift(again, receipt_ms=800)
    expected = [replace(frame, index=i) for i, frame in enumerate(drive * 2)]
    assert_same(open_recording(record(messages + again)), expected)


def test_images_without_stamps_take_the_time_of_recording(messages, record, drive, assert_same):
    for _, _, msg in on(messages, LEFT, RIGHT):
        msg.header.stamp.sec = msg.header.stamp.nanosec = 0
    assert_same(open_recording(record(messages)), drive)


def test_camera_info_may_come_once_late_and_with_stamp_zero(messages, record, drive, assert_same):
    topics = ('/left/camera_info', '/right/camera_info')
    once = on(messages, *topics)[-2:]
    shift(once, receipt_ms=5000)
    for _, _, msg in once:
        msg.header.stamp.sec = msg.header.stamp.nanosec = 0
    assert_same(open_recording(record(without(messages, *topics) + once)), drive)


def test_a_new_resolution_brings_its_own_calibration(drive, tmp_path, assert_same):
    small = replace(drive[0].camera, width=64, height=32, cx=30.0, cy=15.0)
    frames = drive[:4] + [
        replace(f, camera=small, left=f.left[:32, :64], right=f.right[:32, :64]) for f in drive[4:]
    ]
    write_bag(tmp_path / 'bag', frames)
    assert_same(open_recording(tmp_path / 'bag'), frames)


def test_bad_images_are_skipped_and_counted_with_one_warning(messages, record, caplog):
    for _, _, msg in on(messages, LEFT)[1:3]:
        msg.step = 100
    recording = open_recording(record(messages))
    assert [frame.index for frame in recording] == [0, 3, 4, 5, 6, 7]
    assert recording.counts == {'bad_images': 2} and len(caplog.messages) == 1


def test_swapped_cameras_are_refused(drive_bag):
    config = configure({'input.left': RIGHT, 'input.right': LEFT})
    with pytest.raises(InputError, match='swapped'):
        list(open_recording(drive_bag, config))


def test_two_rigs_are_listed_and_one_can_be_chosen(messages, record, drive, assert_same):
    cameras = [entry for entry in messages if entry[0].startswith(('/left', '/right'))]
    bag = record(renamed(messages, '/', '/front/') + renamed(cameras, '/', '/rear/'))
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
    extra = [entry for name in others for entry in renamed(on(messages, RIGHT), RIGHT, name)]
    names = {LEFT: left, RIGHT: right}
    for side, topic in (('left', left), ('right', right)):
        names[f'/{side}/camera_info'] = topic.rpartition('/')[0] + '/camera_info'
    named = [[names.get(topic, topic), time, msg] for topic, time, msg in messages]
    assert_same(open_recording(record(named + extra)), drive)


def test_rectified_topics_are_preferred_and_only_raw_ones_get_lenses(messages, record):
    for _, _, msg in on(messages, '/left/camera_info'):
        msg.d = np.array([-0.2, 0, 0, 0, 0])
    raw = renamed(on(messages, LEFT, RIGHT), 'rect', 'raw')
    both, only_raw = (
        record(messages + raw),
        record(without(messages, LEFT, RIGHT) + raw, name='raw'),
    )
    assert [len(next(iter(open_recording(bag))).camera.lenses) for bag in (both, only_raw)] == [
        0,
        2,
    ]


def test_colour_and_depth_come_back_as_written(drive, tmp_path, assert_same):
    camera = replace(drive[0].camera, baseline_m=0.0)
    frames = [
        replace(f, camera=camera, right=None, depth_m=f.right[::2, ::2] / np.float32(10))
        for f in drive
    ]
    write_bag(tmp_path / 'bag', frames)
    assert_same(open_recording(tmp_path / 'bag'), frames)


def test_unaligned_depth_is_refused_and_aligned_depth_preferred(messages, record):
    aligned = renamed(on(messages, RIGHT), '/right', '/aligned_depth_to_color')
    for _, _, msg in aligned:
        msg.encoding, msg.step, msg.data = '16UC1', 192, np.full(96 * 64, 2500, '<u2').view('u1')
    unaligned = renamed(aligned, '/aligned_depth_to_color', '/depth')
    for _, _, msg in unaligned:
        msg.header.frame_id = 'depth_optical'
    colour = without(messages, RIGHT)
    with pytest.raises(InputError, match='not aligned.*depth_image_proc'):
        list(open_recording(record(colour + unaligned)))
    frames = list(open_recording(record(colour + unaligned + aligned, name='both')))
    assert all((frame.depth_m == 2.5).all() for frame in frames)


def test_one_uncalibrated_camera_gets_an_assumed_lens_and_a_warning(messages, record, caplog):
    for _, _, msg in on(messages, '/left/camera_info'):
        msg.k = np.zeros(9)
    assert not next(iter(open_recording(record(without(messages, RIGHT))))).camera.calibrated
    assert 'K[0] = 0' in caplog.text


def test_jpeg_bags_hold_nearly_the_same_pictures(drive, tmp_path):
    write_bag(tmp_path / 'bag', drive, jpeg_quality=95)
    for frame, truth in zip(open_recording(tmp_path / 'bag'), drive, strict=True):
        assert cv2.PSNR(frame.left, truth.left) > 25 and cv2.PSNR(frame.right, truth.right) > 35


def test_written_messages_are_valid_for_rclpy(drive_bag):
    serialization = pytest.importorskip('rclpy.serialization')
    from nav_msgs.msg import Odometry

    stored = list(BagFiles([stored_file(drive_bag)]).messages(['/odom']))[1]
    msg = serialization.deserialize_message(stored.data, Odometry)
    found = msg.pose.pose.position.x, msg.twist.twist.linear.x, msg.twist.twist.angular.z
    assert found == pytest.approx((0.5, 5, 0.2), rel=1e-3)


@pytest.mark.parametrize('topic', ['/odom', '/tf'])
def test_either_odometry_or_tf_is_enough_even_with_leading_slashes(
    messages, record, drive, assert_same, topic
):
    for _, _, msg in on(messages, LEFT, '/odom'):
        msg.header.frame_id = '/' + msg.header.frame_id
    assert_same(open_recording(record(without(messages, topic))), drive)


def test_poses_between_odometry_messages_are_interpolated(messages, record, drive, assert_same):
    dropped = [id(entry) for entry in on(messages, '/odom')[1:6:2]]
    kept = [entry for entry in without(messages, '/tf') if id(entry) not in dropped]
    assert_same(open_recording(record(kept)), drive)


def test_utm_sized_odometry_loses_no_precision(messages, record, drive):
    for _, _, msg in on(messages, '/odom'):
        msg.pose.pose.position.y += 5_400_000
    for frame, truth in zip(open_recording(record(messages)), drive, strict=True):
        moved = frame.fixed_from_camera[:3, 3] - truth.fixed_from_camera[:3, 3]
        assert moved == pytest.approx([0, 5_400_000, 0], rel=0, abs=1e-6)


def test_without_a_mounting_odometry_is_unused_unless_parameters_give_one(
    messages, record, drive, assert_same, caplog
):
    bag = record(without(messages, '/tf_static'))
    assert all(frame.fixed_from_camera is None for frame in open_recording(bag))
    (warning,) = caplog.messages
    assert 'no transform' in warning and 'camera.z' in warning
    config = configure({'camera.x': 1, 'camera.y': 0.1, 'camera.z': 1.4, 'camera.pitch': 5})
    assert_same(open_recording(bag, config), drive)


def test_an_image_frame_with_x_ahead_is_noticed_and_can_be_overridden(
    messages, record, drive, assert_same, caplog
):
    turn = on(messages, '/tf_static')[0][2].transforms[0].transform.rotation
    turn.x, turn.y, turn.z, turn.w = 0.0, np.sin(np.radians(2.5)), 0.0, np.cos(np.radians(2.5))
    bag = record(messages)
    assert_same(open_recording(bag), drive)
    assert caplog.text.count('camera.frame_axes') == 1
    frame = next(iter(open_recording(bag, configure({'camera.frame_axes': 'optical'}))))
    np.testing.assert_allclose(
        frame.base_from_camera @ BODY_FROM_OPTICAL, drive[0].base_from_camera, atol=1e-9
    )


def test_odometry_without_a_pose_is_counted_and_bridged(messages, record, drive, assert_same):
    on(messages, '/odom')[3][2].pose.pose.position.x = np.nan
    recording = open_recording(record(without(messages, '/tf')))
    assert_same(recording, drive)
    assert recording.counts == {'bad_messages': 1}


def test_a_real_robots_pictures_decode_and_its_two_forms_of_depth_agree(data):
    folder = data / 'field_files/ros1_ctu_codecs'
    found = {}
    for path in folder.glob('*.bag'):
        bag = BagFiles([path])
        found.update({topic: msg for topic in bag.kinds for _, msg in bag.first(topic)})
    plain, coded = (decode_depth(found.pop(t)) for t in sorted(found) if '/depth/' in t)
    assert (plain == coded).all() and 0.3 < np.median(plain[plain > 0]) < 5
    assert sorted(decode_image(msg).ndim for msg in found.values()) == [2, 2, 3]
    with pytest.raises(InputError, match='frontleft.*hand_color.*hand_mono'):
        open_recording(folder / 'compressed.bag')
    with pytest.raises(InputError, match='no camera images'):
        open_recording(folder / 'compressedDepth.bag')


def test_real_bags_and_a_real_calibration_are_read(data, tmp_path):
    folder = data / 'field_files'
    (frame,) = open_recording(folder / 'ros1_fiducials')
    assert frame.left.shape == (960, 1280, 3) and frame.camera.lenses[0].model == 'plumb_bob'
    images = [frame.left.tolist() for frame in open_recording(folder / 'ros2_ait_images')]
    assert images == [[[0, 128], [128, 255]]] * 3
    for side in ('left', 'right'):
        (tmp_path / side).mkdir()
        cv2.imwrite(str(tmp_path / side / '1.png'), np.zeros((720, 1280), np.uint8))
    (frame,) = open_recording(tmp_path, calib=folder / 'calibration/zed')
    assert frame.camera.baseline_m == pytest.approx(359.467 / 696.389)
    assert len(frame.camera.lenses) == 2
