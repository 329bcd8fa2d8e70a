"""Whatever bytes come, a parser gives a result or an InputError of one line.

For a longer search, set PEDTRACK_FUZZ to the number of examples for each test.
"""

import os
import struct
from contextlib import contextmanager
from fractions import Fraction
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from pedtrack_ros.config import Config
from pedtrack_ros.core.calibration import CameraInfo
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Depth, Frame
from pedtrack_ros.core.tables import DETECTION
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.bag_writer import write_bag
from pedtrack_ros.ros.messages import tables, wire
from pedtrack_ros.sensors.assembler import Assembler
from pedtrack_ros.sensors.images import decode_image, depth_counts, depth_metres
from pedtrack_ros.sensors.pairing import Source, Synchronizer
from pedtrack_ros.sensors.video import VideoDecoder
from pedtrack_ros.stereo import Rectifier

EXAMPLES = int(os.environ.get('PEDTRACK_FUZZ', 40))
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=EXAMPLES)
HEADER, CAMERA = wire.Header(10**9, 'optical'), Camera(16, 12, 20.0, 20.0, 8.0, 6.0)
PICTURE = np.random.default_rng(0).integers(0, 256, (12, 16, 3), np.uint8)
COUNTS = PICTURE[..., 0].astype('u2') * 20
EXTREMES = [b'\xff' * 4, bytes(4), b'\xff\xff\xff\x7f', struct.pack('<d', np.nan), b'\x7f\xef']
noise = st.one_of(st.binary(min_size=1, max_size=4), st.sampled_from(EXTREMES))
edits = st.lists(st.tuples(st.integers(0, 2**20), noise), max_size=3)
damages = st.tuples(edits, st.integers(-(2**16), 2**16))


def damaged(data, damage):
    """Overwrite some places, and cut the end off where the number is negative and odd."""
    data, (edits, cut) = bytearray(data), damage
    for at, new in edits:
        data[at % len(data) : at % len(data) + len(new)] = new
    return bytes(data[: cut % len(data)] if cut < 0 and cut % 2 else data)


@contextmanager
def read_or_refused():
    try:
        yield
    except InputError as error:
        assert str(error) and '\n' not in str(error)


@seeded
@given(
    st.sampled_from(
        [
            'mono8',
            'rgb16',
            'bayer_rggb8',
            'yuv422',
            'nv12',
            'nv21',
            'nv24',
            '16UC1',
            '32FC1',
            '64FC1',
            'x',
        ]
    ),
    st.tuples(st.integers(0, 7), st.integers(0, 7), st.integers(0, 3), st.integers(0, 9)),
    st.sampled_from([1, 1.5, 3]),
    st.booleans(),
)
def test_raw_images_of_any_layout(encoding, layout, planes, big):
    width, height, padding, pixel_bytes = layout
    step = width * pixel_bytes + padding
    data = np.resize(PICTURE, int(step * height * planes)).tobytes()
    msg = SimpleNamespace(
        encoding=encoding, width=width, height=height, step=step, is_bigendian=big, data=data
    )
    with read_or_refused():
        image = decode_image(msg)
        assert image.dtype == np.uint8 and image.shape[1] == width
    with read_or_refused():
        metres, _ = depth_metres(depth_counts(msg))
        assert np.isfinite(metres).all() and metres.shape == (height, width)


COMPRESSED = [
    ('jpeg', cv2.imencode('.jpg', PICTURE)[1].tobytes()),
    ('bayer_rggb8; png compressed', cv2.imencode('.png', PICTURE[..., 0])[1].tobytes()),
    (
        '32FC1; compressedDepth',
        struct.pack('<iff', 0, 1e4, -1e3) + cv2.imencode('.png', COUNTS)[1].tobytes(),
    ),
    ('16UC1; compressedDepth rvl', struct.pack('<12xIIII', 4, 2, 0x26A1_2123, 0x4000_0000)),
]


@seeded
@given(st.sampled_from(COMPRESSED), damages)
def test_compressed_images_and_depth(form, damage):
    msg = SimpleNamespace(format=form[0], data=damaged(form[1], damage))
    with read_or_refused():
        assert decode_image(msg).dtype == np.uint8
    with read_or_refused():
        assert np.isfinite(depth_metres(depth_counts(msg))[0]).all()


@pytest.fixture(scope='module', params=['h264', 'hevc'])
def stream(request):
    av = pytest.importorskip('av', reason='needs PyAV')
    encoder = av.CodecContext.create({'h264': 'libx264', 'hevc': 'libx265'}[request.param], 'w')
    encoder.width, encoder.height, encoder.time_base = 64, 48, Fraction(1, 10)
    encoder.pix_fmt = 'yuv420p'
    encoder.options = {'tune': 'zerolatency', 'x265-params': 'log-level=none:pools=none:info=0'}
    pictures = [np.roll(np.tile(PICTURE, (4, 4, 1)), shift, 1) for shift in range(3)]
    frames = [av.VideoFrame.from_ndarray(picture, 'bgr24') for picture in pictures]
    return request.param, [bytes(packet) for frame in frames for packet in encoder.encode(frame)]


@seeded
@given(st.integers(0, 2), damages)
def test_video_recovers_at_the_next_key_frame(stream, spoilt, damage):
    codec, packets = stream
    decoder, pictures = VideoDecoder(codec, lambda error: None), []
    for number, data in enumerate(packets * 2):
        header = wire.Header(number, '').message()
        data = damaged(data, damage) if number == spoilt else data
        pictures += decoder.decode(SimpleNamespace(header=header, data=data))
    pictures += decoder.finish()
    assert all(picture.pixels(False).dtype == np.uint8 for picture in pictures)
    assert pictures[-1].header.stamp.nanosec == 5


DEPTH = Depth(np.ones((12, 16), 'f4'), 1, 6.0, 9.0, np.array([0, -1, 0, 1.5]))
BETWEEN_NODES = [
    (tables.encode_detections(HEADER, np.zeros(2, DETECTION)), tables.decode_detections),
    (
        tables.encode_disparity(HEADER, DEPTH, CAMERA),
        lambda raw: tables.decode_disparity(raw, None, CAMERA),
    ),
    (
        tables.encode_edges(HEADER, np.zeros((3, 4), 'u1')),
        lambda raw: tables.decode_edges(raw, CAMERA),
    ),
    (wire.encode_record(HEADER, {'pose': np.eye(2)}), wire.decode_record),
    (wire.encode_image(HEADER, PICTURE[:1, :2]), wire.stamp_of),
]


@seeded
@given(st.sampled_from(BETWEEN_NODES), damages)
def test_serialized_messages_between_the_nodes(form, damage):
    with read_or_refused():
        form[1](damaged(form[0], damage))


@pytest.fixture(scope='module')
def drive(tmp_path_factory):
    """The messages of two frames of a depth camera, as (topic, type, time, bytes)."""
    path = tmp_path_factory.mktemp('damage') / 'bag'
    depth_m, pose = (
        COUNTS[::4, ::4] / np.float32(1000),
        np.eye(4)[[2, 0, 1, 3]] * [[1], [-1], [-1], [1]],
    )
    write_bag(
        path,
        [Frame(i, 10**9 + i * 10**8, CAMERA, PICTURE, None, depth_m, pose, pose) for i in (0, 1)],
    )
    with rosbag2.Reader(path) as reader:
        return [(c.topic, c.msgtype, time, bytes(data)) for c, time, data in reader.messages()]


@seeded
@given(st.integers(0, 99), damages)
def test_serialized_messages_of_a_camera(drive, spoilt, damage):
    sync, names = Synchronizer(0, 4), {'left': 'left/image_raw', 'depth': 'depth/image_raw'}
    sync.sources['depth'] = Source('')
    assembler = Assembler(Config(), names, sync, lambda side, error: None)
    for number, (topic, kind, time, data) in enumerate(drive):
        data = damaged(data, damage) if number == spoilt % len(drive) else data
        with read_or_refused():
            msg = wire.decode(data, kind.replace('/msg/', '/'))
            if topic.endswith('info'):
                assembler.calibrations.add(topic.split('/')[1], CameraInfo.from_message(msg))
            elif topic == '/odom':
                assembler.poses.add_odometry(msg)
            elif topic.startswith('/tf'):
                assembler.poses.add_links(msg.transforms, topic == '/tf_static')
            else:
                assembler.add(topic.split('/')[1], time, msg, 0)
    while bundle := sync.pop(1):
        with read_or_refused():
            Rectifier().process(assembler.frame(bundle)[0])


@pytest.fixture(scope='module', params=['MCAP', 'SQLITE3', 'ROS1'])
def bag_file(request, drive, tmp_path_factory):
    path, store = tmp_path_factory.mktemp('damage') / 'bag', get_typestore(Stores.ROS2_HUMBLE)
    if request.param == 'ROS1':
        writer = rosbag1.Writer(path.with_suffix('.bag'))
        drive = [(t, k, ns, store.cdr_to_ros1(data, k)) for t, k, ns, data in drive if 'image' in t]
    else:
        writer = rosbag2.Writer(
            path, version=9, storage_plugin=rosbag2.StoragePlugin[request.param]
        )
    with writer:
        kinds = {topic: kind for topic, kind, _, _ in drive}
        links = {t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for topic, _, time, data in drive:
            writer.write(links[topic], time, data)
    (file,) = (f for f in path.parent.rglob('*') if f.suffix in ('.bag', '.mcap', '.db3'))
    assert len(list(open_recording(file))) == 2
    return file, file.read_bytes()


@settings(seeded, max_examples=EXAMPLES // 4)
@given(damages)
def test_bag_files(bag_file, damage):
    file, data = bag_file
    file.write_bytes(damaged(data, damage))
    with read_or_refused():
        assert all(frame.left.dtype == np.uint8 for frame in open_recording(file))
