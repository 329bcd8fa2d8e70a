import tracemalloc

import numpy as np
import pytest

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.transforms import TransformBuffer

MS = 1_000_000


def pose(x=0.0, y=0.0, yaw=0.0):
    return np.array([x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)])


@pytest.fixture
def drive():
    """A vehicle that moves at 10 m/s and turns at 1 rad/s, with two sensors."""
    buffer = TransformBuffer()
    for ms in (0, 200, 100, 300):
        buffer.add('/odom', 'base', ms * MS, pose(ms / 100, yaw=ms / 1000))
    buffer.add('base', '/camera', 0, pose(2), static=True)
    buffer.add('base', 'lidar', 0, pose(0, 1, np.pi / 2), static=True)
    return buffer


@pytest.mark.parametrize('ms', [0, 130, 300, 380, -50])
def test_poses_follow_the_motion_between_samples_and_a_little_beyond(drive, ms):
    yaw = ms / 1000
    position = drive.lookup('odom', 'camera', ms * MS)[:3, 3]
    assert position == pytest.approx([ms / 100 + 2 * np.cos(yaw), 2 * np.sin(yaw), 0])


def test_static_branches_need_no_odometry(drive):
    assert drive.lookup('lidar', 'camera', 10**15)[:3, 3] == pytest.approx([-1, -2, 0])


def test_nothing_is_invented_for_stale_unknown_or_circular_frames(drive):
    assert drive.lookup('odom', 'camera', 500 * MS) is None
    drive.add('odom', 'base', 5000 * MS, pose())
    assert drive.lookup('odom', 'camera', 2000 * MS) is None
    drive.add('camera', 'odom', 0, pose(), static=True)
    assert drive.lookup('map', 'camera', 0) is None


def test_a_jump_back_in_time_forgets_the_old_run(drive):
    drive.add('odom', 'base', 5000 * MS, pose())
    for ms in (50, 150):
        drive.add('odom', 'base', ms * MS, pose(77))
    assert drive.lookup('odom', 'base', 100 * MS)[0, 3] == pytest.approx(77)


@pytest.mark.parametrize('bad', [pose(np.nan), np.zeros(7)])
def test_a_pose_that_is_none_is_refused(drive, bad):
    with pytest.raises(InputError, match='from base to odom'):
        drive.add('odom', 'base', 0, bad)


def test_memory_stays_flat_however_many_stamps_and_frames_come(drive):
    tracemalloc.start()
    sizes = []
    for n in range(6000):
        drive.add('odom', 'base', n * 20 * MS, pose())
        drive.add('odom', f'marker_{n}', n * 20 * MS, pose())
        if n in (2999, 5999):
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < 1.2 * sizes[0]
    assert drive.lookup('base', 'camera', 0)[0, 3] == 2
