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
from pedtrack_ros.ros.topics import OBSTACLES, TRACKS
from pedtrack_ros.ros.transport.inbox import Inbox, qos
from pedtrack_ros.simulation.rig import RigCamera, mount_rig
from pedtrack_ros.simulation.scene import simulate

CAMERAS = RigCamera('front', 0.3, 0, 1.3, -12), RigCamera('left', 0.1, 0.3, 1.3, 35)
HZ, FRAMES, FRAME_S, START_S = 10, 20, 10.0, 600.0
OWN = [f'{camera.name}/{TRACKS}' for camera in CAMERAS]
Heard = dict[int, tuple[float, np.ndarray]]  # by stamp: when a cloud came, and its points


class Rig:
    """Plays one instant of a crowd with fresh noise, so that a start-up may take any time."""

    def __init__(self, stack: ExitStack) -> None:
        node = stack.enter_context(local_ros())
        space = node.get_namespace().rstrip('/')
        self._inbox, self.heard = Inbox(node), defaultdict(dict)
        stack.callback(self._inbox.close)
        self.statuses = Statuses(node, self._inbox, ['merge_node'])
        for topic in (*OWN, TRACKS, OBSTACLES):
            self._listen(topic)
        self.nodes, self._cameras = {}, {}
        for name, scene in mount_rig(simulate('crowd', 0), CAMERAS).items():
            driver = rclpy.create_node('driver', context=node.context, namespace=f'{space}/{name}')
            stack.callback(driver.destroy_node)
            frame = scene.frame(0, stereo=False)
            frame = replace(frame, camera=replace(frame.camera, baseline_m=0.0))
            camera = Camera(driver, Config(), [frame])
            self._cameras[name] = camera, frame
            nodes = NodeProcesses(
                camera.parameters | {'ros.reliable_inputs': True},
                f'{space}/{name}',
                ['pipeline_node'],
                True,
            )
            self.nodes[name] = stack.enter_context(nodes)
        values = {'merge.cameras': ','.join(self.nodes)}
        stack.enter_context(NodeProcesses(values, space, ['merge_node'], True))
        self._rng, self.stamp_ns = np.random.default_rng(0), time.time_ns()

    @property
    def status(self) -> dict[str, str]:
        return self.statuses.of.get('merge_node', {})

    def play(self, frames: int, alive: tuple[str, ...] = ('front', 'left')) -> None:
        """Send each frame when the last is done, so that a slow computer gives the same result."""
        for _ in range(frames):
            for name, (camera, frame) in self._cameras.items():
                self.stamp_ns += 10**9 // HZ // len(self._cameras)
                noise = self._rng.integers(0, 4, frame.left.shape, np.uint8)
                left = np.maximum(frame.left, noise) - noise
                messages = camera.messages(replace(frame, left=left, stamp_ns=self.stamp_ns))
                camera.advertise(messages)
                camera.publish(messages)
                if name in alive:
                    self._wait(f'{name}/{TRACKS}')
                    self._wait(TRACKS)

    def until(self, done: Callable[[], bool], alive: tuple[str, ...]) -> int:
        """Play slowly until done, and return the stamp."""
        until_s = time.monotonic() + START_S
        while not done():
            if time.monotonic() > until_s:
                raise TimeoutError(self.status.get('message'))
            self.play(1, alive)
            self._wait('nothing', 0.4)
        return self.stamp_ns

    def between(self, topic: str, start_ns: int, end_ns: int) -> Heard:
        return {
            stamp: each for stamp, each in self.heard[topic].items() if start_ns < stamp <= end_ns
        }

    def _wait(self, topic: str, timeout_s: float = FRAME_S) -> None:
        until_s = time.monotonic() + timeout_s
        while self.stamp_ns not in self.heard[topic] and time.monotonic() < until_s:
            self._inbox.poll(0.02)

    def _listen(self, topic: str) -> None:
        def take(raw: bytes) -> None:
            table = table_of(decode(raw, 'sensor_msgs/PointCloud2'))
            self.heard[topic].setdefault(stamp_of(raw), (time.monotonic(), table.copy()))

        self._inbox.subscribe(PointCloud2, topic, take, qos(50))


def main() -> None:
    with ExitStack() as stack:
        rig = Rig(stack)
        rig.until(lambda: all(rig.heard[topic] for topic in (*OWN, TRACKS)), ())
        rig.play(FRAMES)
        started_ns = rig.stamp_ns
        rig.play(FRAMES)
        killed_ns, left = rig.stamp_ns, rig.nodes['left']
        left.children['pipeline_node'].kill()
        left.children['pipeline_node'].wait()
        rig.play(FRAMES, ('front',))
        print(f'after the kill: {rig.status["message"]}')
        left.start('pipeline_node')
        back_ns = rig.until(lambda: 'left has restarted' in rig.status['message'], ('front',))
        print(f'after the restart: {rig.status["message"]}')
        rig.play(FRAMES)
    own, lists = (rig.between(topic, started_ns, rig.stamp_ns) for topic in (OWN[0], TRACKS))
    delays_s, ids = [], defaultdict(list)
    for stamp in sorted(own.keys() & lists.keys()):
        (sent_s, tracks), (merged_s, people) = own[stamp], lists[stamp]
        delays_s.append(merged_s - sent_s)
        for row in tracks:
            apart = np.hypot(people['x'] - row['x'], people['y'] - row['y'])
            ids[row['id']].append(people['id'][apart.argmin()])
    print(
        f'{len(delays_s)} of {len(own)} front frames were merged, {1e3 * np.median(delays_s):.0f} '
        f'ms later (at most {1e3 * max(delays_s):.0f}); its {len(ids)} people changed id '
        f'{sum(np.count_nonzero(np.diff(each)) for each in ids.values())} times'
    )
    timeout_ns = round(1e9 * Config().merge.timeout)
    phases = {
        'before': (started_ns, killed_ns),
        'while down': (killed_ns + timeout_ns, killed_ns + FRAMES * 10**9 // HZ),
        'after': (back_ns, rig.stamp_ns),
    }
    for name, span in phases.items():
        lists, clouds = (rig.between(topic, *span) for topic in (TRACKS, OBSTACLES))
        people = np.mean([len(table) for _, table in lists.values()])
        print(f'{name}: {len(lists)} lists of {people:.1f} people, {len(clouds)} obstacle clouds')
