"""Requests from a lifecycle manager."""

import pytest

pytest.importorskip('rclpy', reason='needs ROS 2')

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState


def test_a_request_that_does_not_fit_the_state_fails_and_the_node_carries_on(rig, frames):
    def granted(**transition):
        request = ChangeState.Request(transition=Transition(**transition))
        return rig.call(['tracker_node'], ChangeState, 'change_state', request)[0].success

    rig.start()
    assert not granted(id=Transition.TRANSITION_CONFIGURE)
    assert not granted(label='activate') and not granted(label='dance') and not granted(id=99)
    assert rig.state('tracker_node') == 'active'
    rig.step(frames[0])
    assert granted(label='deactivate') and not granted(label='deactivate')
    assert rig.state('tracker_node') == 'inactive'
