"""Play a ROS 2 bag to the nodes, in simulated time. Takes pedtrack.launch.py's arguments too."""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessIO
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchDescription
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.parameter_files import read_parameter_file
from pedtrack_ros.ros.transport.dds_profile import profile_variable
from pedtrack_ros.settings import configure

TOPICS = ('left', 'right', 'depth', 'odom', 'left_info', 'right_info')
ACTIVE = b'pedtrack node is active'
MATCH_S = 1.0  # for the player and the nodes to find each other, and for the last frames


def _topics_in_bag(given: dict[str, str]) -> dict[str, str]:
    """Find the topics as `pedtrack run` does."""
    values = {}
    for name in filter(None, (given.get('camera'), given.get('params_file'))):
        values |= read_parameter_file(name)
    values |= {f'input.{name}': given[name] for name in TOPICS[:4] if given.get(name)}
    found = getattr(open_recording(given['bag'], configure(values)), 'topics', None)
    if found is None:
        raise ValueError(f'{given["bag"]} is not a bag; `pedtrack convert` makes one of it')
    return {name: given.get(name) or getattr(found, name) for name in TOPICS}


def _actions(context) -> list:
    given = context.launch_configurations
    arguments = _topics_in_bag(given) | {'use_sim_time': 'true'}
    nodes = PythonLaunchDescriptionSource(str(Path(__file__).with_name('pedtrack.launch.py')))
    command = ['ros2', 'bag', 'play', str(Path(given['bag']).expanduser()), '--clock']
    command += ['--rate', given['rate'], '--delay', str(MATCH_S), '--disable-keyboard-controls']
    command += ['--loop'] * (given['loop'].lower() in ('true', '1'))
    player = ExecuteProcess(
        cmd=command,
        additional_env=profile_variable(context.environment),
        output='screen',
        on_exit=TimerAction(period=MATCH_S, actions=[Shutdown(reason='the bag has ended')]),
    )
    active = set()

    def play_when_all_are_active(event):
        """The first start compiles kernels, so no fixed delay would do."""
        if ACTIVE not in event.text or event.action in active:
            return None
        active.add(event.action)
        return player if len(active) == len(given['nodes'].split(',')) else None

    handler = OnProcessIO(on_stdout=play_when_all_are_active, on_stderr=play_when_all_are_active)
    return [
        RegisterEventHandler(handler),
        IncludeLaunchDescription(nodes, launch_arguments=arguments.items()),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument('bag', description='The bag to play'),
            DeclareLaunchArgument('rate', default_value='1.0', description='Times real speed'),
            DeclareLaunchArgument('loop', default_value='false', description='Play until Ctrl-C'),
            OpaqueFunction(function=_actions),
        ]
    )
