"""Two cameras' real nodes and the merger over DDS. One camera's are killed, and started again."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import rclpy
from sensor_msgs.msg import PointCloud2

from pedtrack_ros.config import Config
from pedtrack_ros.ros.messages.wire import decode, stamp_of, table_of
from pedtrack_ros.ros.replay.camera import Camera
from pedtrack_ros.ros.replay.player import Statuses
from pedtrack_ros.ros.replay.processes import NodeProcesses
from pedtrack_ros.ros.replay.replay import local_ros
from pedtrack_ros.ros.transport.inbox import Inbox, qos
from pedtrack_ros.simulation.rig import RigCamera, mount_rig
from pedtrack_ros.simulation.scene import simulate

CAMERAS = RigCamera('front', 0.3, 0, 1.3, -12), RigCamera('left', 0.1, 0.3, 1.3, 35)
HZ, PHASE_S, PATIENCE_S = 4, 6.0, 600.0
TOPICS = ('front/pedtrack/tracks', 'pedtrack/tracks', 'pedtrack/obstacles')


class Rig:
    """Plays one instant of a crowd with fresh noise, so that a start-up may take any time."""

    def __init__(self, stack: ExitStack) -> None:
        node = stack.enter_context(local_ros())
        space = node.get_namespace().rstrip('/')
        self._inbox, self.heard = Inbox(node), defaultdict(list)
        stack.callback(self._inbox.close)
        self.statuses = Statuses(node, self._inbox, ['merge_node'])
        for topic in TOPICS:
            self._listen(topic)
        self.nodes, self._cameras = {}, []
        for name, scene in mount_rig(simulate('crowd', 0), CAMERAS).items():
            driver = rclpy.create_node('driver', context=node.context, namespace=f'{space}/{name}')
            stack.callback(driver.destroy_node)
            frame = scene.frame(0, stereo=False)
            frame = replace(frame, camera=replace(frame.camera, baseline_m=0.0))
            camera = Camera(driver, Config(), [frame])
            self._cameras.append((camera, frame))
            nodes = NodeProcesses(camera.parameters, f'{space}/{name}', ['pipeline_node'], True)
            self.nodes[name] = stack.enter_context(nodes)
        values = {'merge.cameras': ','.join(self.nodes)}
        stack.enter_context(NodeProcesses(values, space, ['merge_node'], True))
        self._rng = np.random.default_rng(0)

    @property
    def status(self) -> dict[str, str]:
        return self.statuses.of.get('merge_node', {})

    def play(self, done: Callable[[], bool] = lambda: False, limit_s: float = PHASE_S) -> float:
        """Send frames until done, and return the time."""
        until_s = time.monotonic() + limit_s
        while not done() and time.monotonic() < until_s:
            for camera, frame in self._cameras:
                next_s = time.monotonic() + 1 / HZ / len(self._cameras)
                noise = self._rng.integers(0, 4, frame.left.shape, np.uint8)
                left = np.maximum(frame.left, noise) - noise
                messages = camera.messages(replace(frame, left=left, stamp_ns=time.time_ns()))
                camera.advertise(messages)
                camera.publish(messages)
                while (left_s := next_s - time.monotonic()) > 0:
                    self._inbox.poll(left_s)
        return time.monotonic()

    def between(self, topic: str, start_s: float, end_s: float) -> list[tuple[float, bytes]]:
        return [each for each in self.heard[topic] if start_s <= each[0] <= end_s]

    def _listen(self, topic: str) -> None:
        def take(raw: bytes) -> None:
            self.heard[topic].append((time.monotonic(), raw))

        self._inbox.subscribe(PointCloud2, topic, take, qos(50))


def id_changes(own: list[tuple[float, bytes]], merged: list[tuple[float, bytes]]) -> str:
    """Follow each of the front camera's tracks to the nearest merged person of the same stamp."""
    lists, ids = {stamp_of(raw): raw for _, raw in merged}, defaultdict(list)
    for _, raw in own:
        if stamp_of(raw) in lists:
            pair = raw, lists[stamp_of(raw)]
            tracks, people = (table_of(decode(each, 'sensor_msgs/PointCloud2')) for each in pair)
            for row in tracks:
                apart = np.hypot(people['x'] - row['x'], people['y'] - row['y'])
                ids[row['id']].append(people['id'][apart.argmin()])
    changes = sum(np.count_nonzero(np.diff(each)) for each in ids.values())
    return f'{changes} id changes among {len(ids)} people in {sum(map(len, ids.values()))} rows'


def main() -> None:
    with ExitStack() as stack:
        rig = Rig(stack)
        rig.play(lambda: rig.status.get('unknown') == '', PATIENCE_S)
        started_s, killed_s = rig.play(), rig.play()
        rig.nodes['left'].children['pipeline_node'].kill()
        named_s = rig.play(lambda: 'left' in rig.status['unknown'], PATIENCE_S)
        print(f'{named_s - killed_s:.1f} s after the kill: {rig.status["message"]}')
        rig.nodes['left'].children['pipeline_node'].wait()
        rig.nodes['left'].start('pipeline_node')
        down_s = rig.play(limit_s=1)
        back_s = rig.play(lambda: 'left has restarted' in rig.status['message'], PATIENCE_S)
        print(f'{back_s - killed_s:.1f} s after the kill: {rig.status["message"]}')
        ended_s = rig.play()
    own, merged, _ = (rig.between(topic, started_s, ended_s) for topic in TOPICS)
    gaps = [np.diff([time_s for time_s, _ in each]).max() for each in (merged, own)]
    print('longest pause: merged {:.2f} s, the front camera itself {:.2f} s'.format(*gaps))
    print(f"the front camera's people: {id_changes(own, merged)}")
    phases = {'before': (started_s, killed_s), 'while down': (named_s, down_s)}
    for name, span in (phases | {'after': (back_s, ended_s)}).items():
        lists, clouds = (rig.between(topic, *span) for topic in TOPICS[1:])
        people = np.mean([decode(raw, 'sensor_msgs/PointCloud2').width for _, raw in lists])
        print(f'{name}: {len(lists)} lists of {people:.1f} people, {len(clouds)} obstacle clouds')
