"""A tiny stereo drive, and ways to store it as cameras and recorders do."""

import copy

import cv2
import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.pose import mounting, rigid
from pedtrack_ros.core.records import Frame
from pedtrack_ros.recordings.bag_writer import write_bag


@pytest.fixture(scope='session')
def drive():
    rng = np.random.default_rng(0)
    camera = Camera(96, 64, 80.0, 80.0, 47.0, 31.0, baseline_m=0.25)
    mount = mounting((1.0, 0.1, 1.4), (0, 5, 0))
    frames = []
    for i in range(8):
        left = cv2.resize(rng.integers(0, 256, (16, 24, 3), np.uint8), (96, 64))
        right = rng.integers(0, 256, (64, 96), np.uint8)
        base = rigid(Rotation.from_euler('z', 0.02 * i).as_matrix(), (0.5 * i, 0, 0))
        stamp_ns = 1_700_000_000 * 10**9 + i * 10**8
        frames.append(Frame(i, stamp_ns, camera, left, right, None, base @ mount, mount))
    return frames


@pytest.fixture(scope='session')
def assert_same():
    def check(frames, expected):
        frames = list(frames)
        assert len(frames) == len(expected)
        for frame, truth in zip(frames, expected, strict=True):
            for name, value in vars(truth).items():
                if isinstance(value, np.ndarray):
                    np.testing.assert_allclose(getattr(frame, name), value, rtol=0, atol=1e-6)
                else:
                    assert getattr(frame, name) == value, name

    return check


@pytest.fixture(scope='session')
def store():
    return get_typestore(Stores.ROS2_HUMBLE)


@pytest.fixture(scope='session')
def drive_bag(drive, tmp_path_factory):
    path = tmp_path_factory.mktemp('bags') / 'drive'
    write_bag(path, drive)
    return path


class Messages(list):
    """Entries of [topic, time of receipt, message]."""

    def on(self, *topics):
        return Messages(entry for entry in self if entry[0] in topics)

    def without(self, *topics):
        return Messages(entry for entry in self if entry[0] not in topics)

    def renamed(self, old, new):
        return Messages([t.replace(old, new, 1), ns, copy.deepcopy(msg)] for t, ns, msg in self)

    def shift(self, stamp_ms=0, receipt_ms=0):
        for entry in self:
            entry[1] += receipt_ms * 10**6
            for msg in getattr(entry[2], 'transforms', [entry[2]]):
                stamp = msg.header.stamp
                stamp_ns = stamp.sec * 10**9 + stamp.nanosec + stamp_ms * 10**6
                stamp.sec, stamp.nanosec = divmod(stamp_ns, 10**9)


@pytest.fixture
def messages(drive_bag, store):
    """The drive's messages, for a test to spoil."""
    with rosbag2.Reader(drive_bag) as reader:
        return Messages(
            [source.topic, time, copy.deepcopy(store.deserialize_cdr(data, source.msgtype))]
            for source, time, data in reader.messages()
        )


@pytest.fixture
def record(tmp_path, store):
    def write(messages, storage='SQLITE3', compression='NONE', name='bag'):
        writer = rosbag2.Writer(
            tmp_path / name, version=9, storage_plugin=rosbag2.StoragePlugin[storage]
        )
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        connections = {}
        with writer:
            for topic, time, msg in sorted(messages, key=lambda entry: entry[1]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, msg.__msgtype__, typestore=store
                    )
                writer.write(connections[topic], time, store.serialize_cdr(msg, msg.__msgtype__))
        return tmp_path / name

    return write
