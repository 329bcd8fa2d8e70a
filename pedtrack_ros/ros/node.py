"""What the four nodes share: lifecycle, parameters, receiving, diagnostics and the main loop."""

import contextlib
import os
import time
import traceback
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy

from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.ros.health import Health
from pedtrack_ros.ros.messages.wire import stamp_of
from pedtrack_ros.ros.parameters import Parameters
from pedtrack_ros.ros.transport.inbox import Inbox, qos
from pedtrack_ros.sensors.pairing import Bundle, Source, Synchronizer

TICK_S = 0.05  # how closely the end of a wait is kept
REPORT_S = 0.5
QUIET_S = 3.0  # no image for this long is an error
SPARE_DEPTH = 8  # messages that a topic holds beyond ros.queue
LOSS_CURE = 'give its publisher config/fastdds.xml or, if it is reliable, set ros.reliable_inputs'
SUCCESS = TransitionCallbackReturn.SUCCESS
Add = Callable[[int, bytes, float], None]  # takes a stamp, its message and the time of arrival


class StageNode(LifecycleNode):
    """Runs stages on each left image. Everything happens on one thread."""

    NAME = ''
    SECTIONS: tuple[str, ...] = ()  # of the parameters, besides those that all nodes read
    SKIP_INCOMPLETE = False

    def __init__(self) -> None:
        super().__init__(self.NAME, automatically_declare_parameters_from_overrides=True)
        self.state = 'unconfigured'
        self.parameters = Parameters(self, self.SECTIONS, lambda: self.state != 'unconfigured')
        self._parent = self.get_parameter_or('replay.parent').value
        self.health = Health(self)
        self.stages: list[Any] = []
        self.surveys: list[Callable[[], None]] = []  # look at the graph; run with each report
        self._outputs: list[Publisher] = []
        self._stopping = False

    def make_stages(self, config: Config) -> list[Any]:
        """Make this node's stages, and return them."""
        raise NotImplementedError

    def connect(self) -> None:
        """Make this node's subscriptions and publishers."""
        raise NotImplementedError

    def process(self, bundle: Bundle) -> None:
        """Decode one frame's messages, call the stages, and publish."""
        raise NotImplementedError

    def prepare(self, bundle: Bundle) -> None:
        """Do what can be done for a frame that still waits for an input. Called again and again."""

    def status(self) -> dict[str, Any]:
        """Return further values for diagnostics."""
        return {}

    @property
    def config(self) -> Config:
        """The parameters as they are now."""
        return self.parameters.config

    @property
    def depth(self) -> int:
        """How many messages a topic with one for each frame holds."""
        return self.config.ros.queue + SPARE_DEPTH

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Load models and kernels, so that nothing is compiled after activation."""
        try:
            cv2.setNumThreads(self.config.threads)
            self.stages = self.make_stages(self.config)
            for stage in self.stages:
                stage.warm_up()
        except Exception as error:  # rclpy would swallow it without a word
            self.get_logger().error(_one_line(error))
            return TransitionCallbackReturn.FAILURE
        return self._enter('inactive')

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Start to listen and to publish."""
        self.health.clear()
        self.inbox = Inbox(self, self.services)
        self.sync = Synchronizer(self.config.ros.wait, self.config.ros.queue, self.SKIP_INCOMPLETE)
        self._image_s, self._dropped = time.monotonic(), 0
        self._missed: Counter[str] = Counter()
        self._lost: dict[str, int] = {}  # as last reported, for each sensor's topic
        try:
            self.connect()
        except Exception as error:
            self.get_logger().error(_one_line(error))
            self._disconnect()
            return TransitionCallbackReturn.FAILURE
        return self._enter('active')

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Stop listening, so that an inactive node costs nothing."""
        self._disconnect()
        return self._enter('inactive')

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Allow every parameter to change."""
        return self._enter('unconfigured')

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Stop for good."""
        if self.state == 'active':
            self._disconnect()
        return self._enter('finalized')

    def destroy_node(self) -> None:
        """Let go of DDS. rclpy forgets the state machine, and Fast DDS may then hang at exit."""
        super().destroy_node()
        self._state_machine.destroy_when_not_in_use()

    def advertise(self, kind: type, topic: str, profile: QoSProfile | None = None) -> Publisher:
        """Return a publisher that lasts while the node is active."""
        self._outputs.append(self.create_publisher(kind, topic, profile or qos(self.depth)))
        return self._outputs[-1]

    def listen(
        self, kind: type, topic: str, take: Callable[[bytes], None], profile: QoSProfile
    ) -> str:
        """Subscribe while the node is active; return the resolved name."""
        return self.inbox.subscribe(
            kind, topic, lambda raw: self._survive(take, raw), profile
        ).topic_name

    def lead(self, kind: type, topic: str, profile: QoSProfile, add: Add) -> None:
        """Subscribe to the left image, which starts each frame."""

        def take_image(raw: bytes) -> None:
            if not self.sync.received:
                self._survey()
            self._image_s = time.monotonic()
            self.health.withdraw('no images')
            add(stamp_of(raw), raw, self._image_s)

        self._left_topic = self.listen(kind, topic, take_image, profile)
        self._lost[self._left_topic] = 0

    def follow(
        self,
        name: str,
        kind: type,
        topic: str,
        profile: QoSProfile | None = None,
        add: Add | None = None,
    ) -> Source:
        """Subscribe to a part of each frame. One with a profile is a sensor: stamps may vary."""

        def take(raw: bytes) -> None:
            (add or partial(self.sync.add, name))(stamp_of(raw), raw, time.monotonic())

        resolved = self.listen(kind, topic, take, profile or qos(self.depth))
        if profile is not None:
            self._lost[resolved] = 0
        tolerance_ns = 0 if profile is None else round(self.config.input.sync_tolerance * 1e9)
        self.sync.sources[name] = Source(resolved, tolerance_ns)
        return self.sync.sources[name]

    def part(self, name: str, decode: Callable[..., Any], *arguments: Any) -> Any:
        """Return a decoded part of a frame, or None if it is bad: the frame goes on without it."""
        try:
            return decode(*arguments)
        except InputError as error:
            self.skip(name, f'{self.sync.sources[name].topic}: {error}')
            return None

    def skip(self, name: str, cause: object) -> None:
        """Count and report a part of a frame that could not be used."""
        self.health.counts['bad_messages'] += 1
        self.health.report(f'bad {name}', f'skipped {cause}')

    def run(self) -> int:
        """Work until stopped, deaf, or left by the replay that started it; return the status."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        reported_s = 0.0
        busy = False
        while not self._stopping and self._parent in (None, os.getppid()):
            if self.state != 'active':
                executor.spin_once(timeout_sec=TICK_S)
            elif self.inbox.poll(0 if busy else TICK_S):
                executor.spin_once(timeout_sec=0)
            if self.state == 'active' and self.inbox.dead_ports.deaf:
                self.get_logger().error("this node's port in /dev/shm was deleted: restart it")
                return os.EX_TEMPFAIL
            busy = self.state == 'active' and self._work()
            if time.monotonic() - reported_s >= REPORT_S:
                reported_s = time.monotonic()
                executor.spin_once(timeout_sec=0)  # for /clock
                self.health.publish(self.state, self._look() if self.state == 'active' else {})
        return 0

    def stop(self) -> None:
        """Make `run` return after the frame in hand."""
        self._stopping = True

    def _enter(self, state: str) -> TransitionCallbackReturn:
        self.state = state
        self.get_logger().info(f'pedtrack node is {state}')  # replay.launch.py waits for this
        return SUCCESS

    def _disconnect(self) -> None:
        self.inbox.close()
        self.surveys.clear()
        while self._outputs:
            self.destroy_publisher(self._outputs.pop())

    def _work(self) -> bool:
        self.sync.wait_s = self.config.ros.wait
        bundle = self.sync.pop(time.monotonic())
        for stage in self.stages:
            stage.config = self.config
        if bundle is None:
            if waiting := self.sync.waiting():
                with contextlib.suppress(Exception):  # `process` meets it again, and reports it
                    self.prepare(waiting)
            return False
        self._missed.update(bundle.missing)
        self.health.counts['incomplete'] += bool(bundle.missing)
        self.health.begin_frame()
        if self._survive(self.process, bundle):
            self.health.end_frame(bundle.arrival_s)
        return True

    def _survive(self, action: Callable[[Any], None], argument: Any) -> bool:
        try:
            action(argument)
        except Exception as error:  # no one message may end the node
            self.health.counts['bad_messages'] += 1
            self.health.report(f'bad {action.__name__}', f'skipped: {_one_line(error)}', error=True)
            return False
        return True

    def _survey(self) -> None:
        for survey in self.surveys:
            survey()

    def _look(self) -> dict[str, Any]:
        """Report what is missing or dropped, and return the values for diagnostics."""
        self._survey()
        if time.monotonic() - self._image_s > QUIET_S and not self._parent:
            text = f'waiting for images on {self._left_topic}{self._why(self._left_topic)}'
            self.health.report('no images', text, error=True)
        for name, count in self._missed.items():
            source, offset_s = self.sync.sources[name], self.sync.offset_s(name)
            apart = offset_s and abs(offset_s) * 1e9 > source.tolerance_ns
            seen = f'; its stamps are {offset_s:+.3f} s from the left' if apart else ''
            self.health.counts[f'missing {name}'] += count
            why = self._why(source.topic) + seen or source.fault
            self.health.report(name, f'frames lack {source.topic}{why}')
        self._missed.clear()
        values: dict[str, Any] = {'dropped': self._count_dropped(), **self.status()}
        for kind, count in (p for s in self.stages for p in getattr(s, 'counts', {}).items()):
            if count > self.health.counts[f'ignored {kind}']:
                self.health.counts[f'ignored {kind}'] = count
                self.health.report(kind, f'{kind.replace("_", " ")}: {count} so far')
        values['inputs'] = ' '.join(each.topic_name for each in self.inbox.subscriptions)
        values['subscribers'] = ' '.join(
            f'{each.topic_name}={each.get_subscription_count()}' for each in self._outputs
        )
        return values

    def _count_dropped(self) -> int:
        """Report frames that were dropped here and images that never came: the cures differ."""
        if self.sync.dropped > self._dropped:
            self._dropped = self.sync.dropped
            self.health.report('dropped', f'{self._dropped} frames dropped: the nodes are too slow')
        for topic in self._lost:
            if self.inbox.lost[topic] > self._lost[topic]:
                self._lost[topic] = self.inbox.lost[topic]
                text = f'{self._lost[topic]} messages on {topic} were lost on the way'
                self.health.report(f'lost {topic}', f'{text}; {LOSS_CURE}')
        return self.sync.dropped + self.inbox.lost[self._left_topic]

    def _why(self, topic: str) -> str:
        offers = [each.qos_profile.reliability for each in self.get_publishers_info_by_topic(topic)]
        if self.config.ros.reliable_inputs and set(offers) == {ReliabilityPolicy.BEST_EFFORT}:
            return ', which is best effort: set ros.reliable_inputs to false'
        return '' if offers else ', which nobody publishes'


def _one_line(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f'{type(error).__name__}: {error} ({os.path.basename(place.filename)}:{place.lineno})'
