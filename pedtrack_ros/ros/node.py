"""A node that gathers the messages of each frame, and runs stages on them."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn
from rclpy.qos import QoSProfile, ReliabilityPolicy

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.ros.managed import IDLE_S, TICK_S, ManagedNode
from pedtrack_ros.ros.messages.wire import stamp_of
from pedtrack_ros.ros.transport.inbox import qos
from pedtrack_ros.sensors.pairing import Bundle, Source, Synchronizer

QUIET_S = 3.0  # no image for this long is an error
LOSS_CURE = 'give its publisher config/fastdds.xml or, if it is reliable, set ros.reliable_inputs'
Add = Callable[[int, bytes, float], None]  # takes a stamp, its message and the time of arrival


class StageNode(ManagedNode):
    """Each left image starts a frame."""

    SKIP_INCOMPLETE = False

    def process(self, bundle: Bundle) -> None:
        """Decode one frame's messages, call the stages, and publish."""
        raise NotImplementedError

    def prepare(self, bundle: Bundle) -> None:
        """Do what can be done for a frame that still waits for an input. Called again and again."""

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Start with no frames."""
        self.sync = Synchronizer(self.config.ros.wait, self.config.ros.queue, self.SKIP_INCOMPLETE)
        self._image_s, self._dropped = time.monotonic(), 0
        self._missed: Counter[str] = Counter()
        self._lost: dict[str, int] = {}  # as last reported, for each sensor's topic
        return super().on_activate(state)

    def lead(self, kind: type, topic: str, profile: QoSProfile, add: Add) -> None:
        """Subscribe to the left image, which starts each frame."""

        def take_image(raw: bytes) -> None:
            if not self.sync.received:
                self.survey()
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

    def work(self) -> float:
        """Process the next frame, if it is ready."""
        self.sync.wait_s = self.config.ros.wait
        if bundle := self.sync.pop(time.monotonic()):
            self._missed.update(bundle.missing)
            self.health.counts['incomplete'] += bool(bundle.missing)
            self.health.begin_frame()
            if self.survive(self.process, bundle):
                self.health.end_frame(bundle.arrival_s)
            return 0 if self.sync.waiting() else IDLE_S
        if waiting := self.sync.waiting():
            with contextlib.suppress(Exception):  # `process` meets it again, and reports it
                self.prepare(waiting)
        return TICK_S if waiting else IDLE_S

    def status(self) -> dict[str, Any]:
        """Report what is missing or dropped."""
        if time.monotonic() - self._image_s > QUIET_S:
            text = f'waiting for images on {self._left_topic}{self._why(self._left_topic)}'
            # A replay holds its images back until the slowest node has started.
            self.health.report('no images', text, error=True, log=not self.parent)
        for name, count in self._missed.items():
            source, offset_s = self.sync.sources[name], self.sync.offset_s(name)
            apart = offset_s and abs(offset_s) * 1e9 > source.tolerance_ns
            seen = f'; its stamps are {offset_s:+.3f} s from the left' if apart else ''
            self.health.counts[f'missing {name}'] += count
            why = self._why(source.topic) + seen or source.fault
            self.health.report(name, f'frames lack {source.topic}{why}')
        self._missed.clear()
        return {'dropped': self._count_dropped()}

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
