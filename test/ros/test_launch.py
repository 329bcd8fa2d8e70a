"""The presets, and the launch file where the real `ros2 launch` and an installed package exist."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from pedtrack_ros.config import Config
from pedtrack_ros.recordings.parameter_files import read_parameter_file
from pedtrack_ros.ros.transport.dds_profile import profile_variable
from pedtrack_ros.settings import configure


def test_the_file_of_defaults_holds_the_defaults():
    values = read_parameter_file('defaults')
    assert values and configure(values) == Config()


@pytest.mark.parametrize(
    ('preset', 'info'),
    [
        ('zed', '/zed/zed_node/rgb/color/rect/camera_info'),
        ('zed4', '/zed/zed_node/rgb/camera_info'),
        ('realsense', '/camera/camera/color/camera_info'),
        ('oak', '/oak/rgb/camera_info'),
    ],
)
def test_a_camera_preset_subscribes_to_its_drivers_topics(rig, preset, info):
    values = read_parameter_file(preset)
    rig.start(values, inputs=(), nodes=('stereo_node',))
    inputs = rig.statuses.of['stereo_node']['inputs'].split()
    assert {values['input.left'], values['input.depth'], info} <= set(inputs)


@pytest.mark.parametrize(
    ('given', 'transports'),
    [
        ({}, ['SHM', 'UDPv4']),
        ({'ROS_LOCALHOST_ONLY': '1'}, ['SHM']),
        ({'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST'}, ['SHM']),
        ({'FASTRTPS_DEFAULT_PROFILES_FILE': 'mine.xml'}, []),
        ({'FASTDDS_DEFAULT_PROFILES_FILE': 'mine.xml'}, []),
    ],
)
def test_our_profile_yields_to_the_users_and_opens_no_network_that_they_closed(given, transports):
    text = ''.join(Path(path).read_text() for path in profile_variable(given).values())
    assert re.findall('<type>(.*)</type>', text) == transports


def test_launch_starts_the_chosen_nodes_on_the_given_topics_and_respawns_them(rig, tmp_path):
    pytest.importorskip('launch_ros', reason='needs launch_ros, which the ROS wheels lack')
    if 'pedtrack_ros' not in pytest.importorskip('ament_index_python').get_packages_with_prefixes():
        pytest.skip('needs the package built by colcon, and sourced')
    log = tmp_path / 'log'
    command = ['ros2', 'launch', 'pedtrack_ros', 'pedtrack.launch.py', 'nodes:=feature']
    command += ['namespace:=front', 'camera:=oak', 'left:=eye/image_raw', 'left_info:=/lens']
    with log.open('w') as file:
        environment = os.environ | {'PYTHONUNBUFFERED': '1'}
        launch = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=environment
        )

    def pids():
        return re.findall(r'process started with pid \[(\d+)\]', log.read_text())

    try:
        rig.until(lambda: 'images on /front/eye/image_raw' in log.read_text(), 'the node', 600)
        assert rig.node.count_subscribers('/lens') == 1
        os.kill(int(pids()[0]), signal.SIGKILL)
        rig.until(lambda: log.read_text().count('node is active') == 2, 'the respawn')
    finally:
        launch.send_signal(signal.SIGINT)
        launch.wait(60)
    assert len(pids()) == 2
