"""Parameters at start and at run time."""

import pytest

pytest.importorskip('rclpy', reason='needs ROS 2')

from rcl_interfaces.srv import DescribeParameters

from pedtrack_ros.ros.replay.processes import NodeProcesses


def test_live_parameters_change_and_the_rest_say_why_not(rig, frames):
    rig.start()
    assert len([rig.step(frame) for frame in frames[:5]][-1]) >= 2
    changes = {'tracker.max_tracks': 1, 'warning.width': 3, 'tracker.particles': 64}
    changes |= {'tracker.show': 7, 'tracker.contour': 'pretty'}
    (results,) = rig.set(['tracker_node'], changes)
    assert [result.successful for result in results] == [True, True, False, False, False]
    assert 'clean it up' in results[2].reason
    assert '0 to 1' in results[3].reason
    assert 'likeliest, mean' in results[4].reason
    assert len(rig.step(frames[5])) == 1


def test_parameters_describe_themselves(rig):
    request = DescribeParameters.Request(names=['warning.width'])
    (response,) = rig.call(
        ['tracker_node'], DescribeParameters, 'describe_parameters', request, 600
    )
    (width,) = response.descriptors
    assert width.description == 'Width of the corridor (m)'
    assert width.floating_point_range[0].to_value == 20


@pytest.mark.parametrize(
    ('values', 'words'),
    [
        ({'tracker.partikles': 64}, 'the nearest is tracker.particles'),
        ({'warning.width': 99}, 'from 0.1 to 20'),
        ({'detector.model': '/no/such.onnx'}, '/no/such.onnx'),
    ],
)
def test_a_bad_parameter_ends_a_node_at_start_with_one_line(rig, capfd, values, words):
    with NodeProcesses(values, '/refused', ['detector_node']) as nodes:
        assert nodes.children['detector_node'].wait(120) == 2
    lines = [line for line in capfd.readouterr().err.splitlines() if '[WARN]' not in line]
    assert len(lines) == 1 and words in lines[0]
