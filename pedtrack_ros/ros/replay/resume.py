"""For replay.launch.py: resumes a paused `ros2 bag play` once the nodes would hear it.

Its arguments are the nodes' namespace and their names.
"""

import rclpy
from rclpy.signals import SignalHandlerOptions
from rosbag2_interfaces.srv import Resume

from pedtrack_ros.ros.replay.player import POLL_S, Statuses
from pedtrack_ros.ros.transport.inbox import Inbox

# With each report, a node looks at who publishes, and subscribes to a right image or a latched
# calibration that it finds. It takes one report to look, one to look at those, and one to match.
REPORTS = 3
ANSWER_S = 2.0
SERVICE = '/rosbag2_player/resume'


def main(namespace: str, *names: str) -> None:
    """Wait, however long the nodes take to compile, then let the player go."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node('resume', namespace='/' + namespace.strip('/'))
    inbox = Inbox(node)
    statuses, player = Statuses(node, inbox, names), node.create_client(Resume, SERVICE)
    player.wait_for_service()
    for _ in range(REPORTS):
        statuses.of.clear()
        while not statuses.connected(names, [], []):
            inbox.poll(POLL_S)
    answered = False
    while not answered:  # a request can be lost just after discovery
        answer = player.call_async(Resume.Request())
        rclpy.spin_until_future_complete(node, answer, timeout_sec=ANSWER_S)
        answered = answer.done()
    node.destroy_node()
    rclpy.shutdown()
