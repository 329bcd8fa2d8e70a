"""Track pedestrians from live cameras. `ros2 launch pedtrack_ros pedtrack.launch.py -s` helps."""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription
from pedtrack_ros.ros.transport.dds_profile import profile_variable

ARGUMENTS = {
    'namespace': ('', 'Namespace of the nodes, and of topics without a leading slash'),
    'camera': ('', 'Topics of a known driver: zed, zed4, realsense or oak'),
    'left': ('', 'Left or only image topic; left/image_rect if empty'),
    'right': ('', 'Right image topic; right/image_rect if empty'),
    'depth': ('', 'Depth image topic; depth/image_rect if empty'),
    'odom': ('', 'Odometry topic; odom if empty'),
    'left_info': ('', 'Left CameraInfo topic, if it does not lie beside the image'),
    'right_info': ('', 'Right CameraInfo topic, if it does not lie beside the image'),
    'detections': ('', "Another node's detections, with the parameter ros.detections"),
    'compressed': ('', 'true subscribes to the compressed topics'),
    'params_file': ('', 'A parameter file, or the name of a preset such as low_power'),
    'nodes': ('stereo,feature,detector,tracker', 'The nodes to start on this computer'),
    'respawn': ('true', 'Restart a node that ends'),
    'rviz': ('false', 'Open RViz'),
    'use_sim_time': ('false', 'Take the time from /clock'),
}
STAGES = ARGUMENTS['nodes'][0].split(',')
CONFIG = Path(get_package_share_directory('pedtrack_ros')) / 'config'


def _is_true(text: str) -> bool:
    return text.lower() in ('true', '1')


def _parameter_file(name: str) -> str:
    for path in (Path(name).expanduser(), CONFIG / f'{name}.yaml'):
        if path.is_file():
            return str(path)
    presets = ', '.join(sorted(path.stem for path in CONFIG.glob('*.yaml')))
    raise ValueError(f'{name} is neither a file nor one of the presets: {presets}')


def _environment() -> dict[str, str]:
    """Return defaults that the user's own variables override."""
    wanted = {'OMP_NUM_THREADS': '1', 'OPENBLAS_NUM_THREADS': '1'}
    wanted |= profile_variable(os.environ)
    return {name: os.environ.get(name) or value for name, value in wanted.items()}


def _nodes(context) -> list[Node]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    stages = [name.strip().removesuffix('_node') for name in given['nodes'].split(',') if name]
    if not set(stages) <= set(STAGES):
        raise ValueError(f'nodes must be some of {",".join(STAGES)}, not {given["nodes"]}')
    clock = {'use_sim_time': _is_true(given['use_sim_time'])}
    values = {f'input.{n}': given[n] for n in ('left', 'right', 'depth', 'odom') if given[n]}
    if given['compressed']:
        values['ros.compressed'] = _is_true(given['compressed'])
    files = [_parameter_file(given[name]) for name in ('camera', 'params_file') if given[name]]
    remappings = {
        'left/camera_info': given['left_info'],
        'right/camera_info': given['right_info'],
        'detections': given['detections'],
    }
    nodes = [
        Node(
            package='pedtrack_ros',
            executable=f'{stage}_node',
            namespace=given['namespace'],
            parameters=[*files, values | clock],
            remappings=[(name, topic) for name, topic in remappings.items() if topic],
            additional_env=_environment(),
            respawn=_is_true(given['respawn']),
            respawn_delay=0.5,
            output='screen',
        )
        for stage in stages
    ]
    if _is_true(given['rviz']):
        own_frame = f'{given["namespace"].strip("/")}/pedtrack_world'.lstrip('/')
        nodes.append(
            Node(
                package='rviz2',
                executable='rviz2',
                namespace=given['namespace'],
                arguments=['-d', str(CONFIG / 'pedtrack.rviz'), '-f', own_frame],
                parameters=[clock],
            )
        )
    return nodes


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_nodes)])
