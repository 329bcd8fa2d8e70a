"""Serialized messages: round trips, and agreement with rclpy's own serializer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import INVALID_DISPARITY, Depth, Tracks
from pedtrack_ros.core.tables import DETECTION, PATH_POINT, TRACK
from pedtrack_ros.ros.messages import tables, wire

HEADER = wire.Header(1_700_000_000_123_456_789, 'optical')
CAMERA = Camera(65, 49, 70.1, 70.1, 32, 24, 0.3)
seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)


def random_table(kind, shape, rng):
    table = np.zeros(shape, kind)
    for name in kind.names:
        table[name] = rng.uniform(0, 6e6, shape)
    return table


@seeded
@given(arrays(DETECTION, st.integers(0, 5)), st.integers(0, 2**31 * 10**9 - 1), st.text(max_size=5))
def test_detections_and_their_stamp_survive_bit_for_bit(table, stamp_ns, frame_id):
    raw = tables.encode_detections(wire.Header(stamp_ns, frame_id), table)
    assert wire.stamp_of(raw) == stamp_ns
    assert tables.decode_detections(raw).tobytes() == table.tobytes()


@seeded
@given(st.integers(0, 4), st.integers(0, 99))
def test_tracks_survive_exactly_with_their_record(count, seed):
    rng = np.random.default_rng(seed)
    rows = random_table(TRACK, count, rng), random_table(PATH_POINT, (count, 3), rng)
    poses = rng.random((2, 4, 4))
    contours, corridor = rng.random((count, 5, 2)), rng.random((6, 2))
    tracks = Tracks(rows[0], contours, rows[1], True, 'visual', *poses, corridor)
    record = wire.decode_record(wire.encode_record(HEADER, tables.tracks_record(tracks)))
    back = tables.decode_tracks(tables.encode_tracks(HEADER, tracks), record)
    for name, value in vars(tracks).items():
        assert np.array_equal(getattr(back, name), value), name


@seeded
@given(st.integers(0, 600), st.binary(min_size=1, max_size=4))
def test_a_damaged_cloud_is_read_or_refused_but_nothing_else(at, damage):
    raw = tables.encode_detections(HEADER, np.zeros(3, DETECTION))
    try:
        table = tables.decode_detections(raw[:at] + damage + raw[at + len(damage) :])
    except InputError:
        return
    assert table is None or table.dtype == DETECTION


def test_depth_survives_exactly_and_another_packages_disparity_will_do():
    disparity = np.random.default_rng(0).uniform(1, 9, (24, 32)).astype('f4')
    disparity[0, :2] = np.nan, -7
    depth = Depth(disparity, 2, 70.1 * 0.15, 16.0, np.array([0.1, -0.99, 1e-17, 1.4]), 0.07)
    raw = tables.encode_disparity(HEADER, depth, CAMERA)
    back = tables.decode_disparity(raw, tables.encode_geometry(HEADER, depth), CAMERA)
    for name, value in vars(depth).items():
        assert np.array_equal(getattr(back, name), value, equal_nan=True), name
    alone = tables.decode_disparity(raw, None, CAMERA)
    assert (alone.step, alone.focal_baseline) == pytest.approx((2, depth.focal_baseline))
    assert list(alone.disparity[0, :2]) == [INVALID_DISPARITY] * 2


def test_a_map_of_another_image_is_refused():
    raw = tables.encode_edges(HEADER, np.zeros((20, 32), 'u1'))
    with pytest.raises(InputError, match='32x20 map does not belong to a 65x49'):
        tables.decode_edges(raw, CAMERA)


def test_rclpy_reads_what_we_write_and_we_what_it_writes():
    serialization = pytest.importorskip('rclpy.serialization', reason='needs ROS 2')
    kind = pytest.importorskip('sensor_msgs.msg').PointCloud2
    table = random_table(DETECTION, 3, np.random.default_rng(0))
    cloud = serialization.deserialize_message(tables.encode_detections(HEADER, table), kind)
    assert (cloud.header.stamp.nanosec, cloud.width) == (123_456_789, 3)
    assert [field.name for field in cloud.fields] == list(DETECTION.names)
    back = tables.decode_detections(serialization.serialize_message(cloud))
    assert np.array_equal(back, table)
