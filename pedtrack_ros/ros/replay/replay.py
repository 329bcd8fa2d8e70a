"""Sets up the four nodes and a player for them, and takes all down again."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame, Tracks
from pedtrack_ros.ros.replay.player import Player
from pedtrack_ros.ros.replay.processes import NodeProcesses, local_environment
from pedtrack_ros.settings import values_of

# No input is truly missing in a replay, so waiting longer than on a vehicle costs nothing.
WAIT_S = 10.0


@contextmanager
def local_ros() -> Iterator[rclpy.node.Node]:
    """Yield a node of this process. Child processes started meanwhile share its ROS domain."""
    # Two replays may draw the same domain. In one that the user chose, the names must be known.
    namespace = '/' if os.environ.get('ROS_DOMAIN_ID') else f'/replay_{os.getpid()}'
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix='pedtrack'))
        for name, value in local_environment(Path(folder)).items():
            if not os.environ.get(name):
                os.environ[name] = value
                stack.callback(os.environ.pop, name)
        context = rclpy.Context()
        try:
            rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
            stack.callback(rclpy.shutdown, context=context)
            node = rclpy.create_node(
                'player', context=context, namespace=namespace, start_parameter_services=False
            )
        except RuntimeError as error:
            raise InputError(f'ROS does not start: {error}') from None
        stack.callback(node.destroy_node)
        yield node


@contextmanager
def replay(
    config: Config,
    deliver: Callable[[Frame, Tracks], None],
    outside_detections: bool = False,
    wait_s: float = WAIT_S,
) -> Iterator[tuple[Player, NodeProcesses]]:
    """Yield a player whose nodes are ready for the first frame."""
    parameters: dict[str, Any] = values_of(config) | {
        'replay.recorded': True,
        'ros.autostart': True,
        'ros.reliable_inputs': True,
        'ros.reliable_tracks': True,
        'ros.detections': 'table' if outside_detections else 'detector',
    }
    if config.ros.wait == Config().ros.wait:
        parameters['ros.wait'] = wait_s
    with local_ros() as node, NodeProcesses(parameters, node.get_namespace()) as nodes:
        player = Player(node, deliver, nodes.check)
        player.connect()
        yield player, nodes
