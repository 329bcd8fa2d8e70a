"""A fault in the input reaches /diagnostics."""

from dataclasses import replace
from itertools import count

import pytest

pytest.importorskip('rclpy', reason='needs ROS 2')

from benchmarks.faults import right_moved


def test_rows_that_are_apart_are_named_and_then_withdrawn(rig, frames):
    stamps = count(frames[0].stamp_ns, 10**8)

    def play(frame):
        return lambda: rig.step(replace(frame, stamp_ns=next(stamps)))

    def withdrawn():
        return 'problem.stereo_rows' not in rig.statuses.of['stereo_node']

    rig.start()
    spoilt = right_moved(frames[0], down=4)
    rig.says('stereo_node', 'px apart: calibrate the stereo pair', meanwhile=play(spoilt))
    assert not withdrawn()
    rig.until(withdrawn, 'the problem to end', meanwhile=play(frames[0]))
