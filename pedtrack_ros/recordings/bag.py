"""A ROS bag as a recording: images paired by stamp, with their calibration and pose."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.calibration import CameraInfo, check_depth_aligned
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.recordings.bag_files import BagFiles
from pedtrack_ros.recordings.bag_topics import find_topics
from pedtrack_ros.recordings.calibration_files import read_calibration
from pedtrack_ros.recordings.poses import PoseSource, stamp_of
from pedtrack_ros.recordings.recording import USUAL_FPS, Recording, rate_of, size_of
from pedtrack_ros.sensors.images import decode_depth, decode_image

log = logging.getLogger(__name__)

WAIT_NS = 1_000_000_000  # how much later than an image its partner and odometry may be recorded
MAX_WAITING = 32  # images of one topic; bounds the memory
MAX_OTHERS = 10_000  # small messages of one topic, while no image comes
RATE_SAMPLE = 30  # stamps


class _Message(NamedTuple):
    received_ns: int
    stamp_ns: int
    msg: Any


class BagRecording(Recording):
    """A frame for each message of the left image topic."""

    def __init__(
        self, path: Path, config: Config, files: list[Path], calib: Path | None, fps: float | None
    ) -> None:
        super().__init__(path, config, read_calibration(calib) if calib else None)
        _check_one_recording(path, files)
        self._bag = bag = BagFiles(files)
        try:
            self.topics = topics = find_topics(
                bag, config.input, (config.fixed_frame, config.base_frame)
            )
        except InputError as error:
            raise InputError(f'{path}: {error}') from None
        # Calibration that came late, or only once, holds from the start.
        self._first_infos = {
            topic: CameraInfo.from_message(msg)
            for topic in (topics.left_info, topics.right_info, topics.depth_info)
            if topic
            for _, msg in bag.first(topic)
        }
        self._check_calibrated()
        times = [(received, stamp_of(msg)) for received, msg in bag.first(topics.left, RATE_SAMPLE)]
        rate = rate_of([stamp for _, stamp in times])
        self._unstamped = rate is None and len(times) > 1
        if self._unstamped:
            log.warning('the stamps of %s never advance; using the times of recording', topics.left)
            rate = rate_of([received for received, _ in times])
        self._given_fps = fps
        self.fps = fps or rate or USUAL_FPS
        origin = 'as given' if fps else 'from the stamps' if rate else 'assumed'
        used = {*vars(topics).values(), *topics.tf, *topics.tf_static}
        self.facts = {
            'kind': f'ROS {1 if bag.ros1 else 2} bag',
            'topics': '\n'.join(
                f'{"used  " if topic in used else "unused"} {bag.lengths[topic]:6} {topic} ({kind})'
                for topic, kind in sorted(bag.kinds.items())
            ),
            'rate': f'{self.fps:.4g} Hz, {origin}',
            'odometry': ', '.join(filter(None, (topics.odom, *topics.tf))) or 'none',
        }

    def _check_calibrated(self) -> None:
        topics, infos = self.topics, self._first_infos
        if self.calibration:
            stereo_known = self.calibration.right is not None
        else:
            stereo_known = topics.left_info in infos and topics.right_info in infos
        if topics.right and not stereo_known:
            raise InputError(
                f'{self.path}: {topics.left} and {topics.right} each need a camera_info; give '
                '--calib (KITTI text, or left.yaml beside right.yaml), or --set input.mode=mono'
            )
        info = infos.get(topics.left_info)
        if info and info.k[0] == 0 and not (self.calibration or topics.right or topics.depth):
            log.warning(
                '%s is not calibrated (K[0] = 0), so metres are approximate; '
                'calibrate the camera and give --calib',
                topics.left_info,
            )
            del infos[topics.left_info]

    def __len__(self) -> int:
        return self._bag.lengths[self.topics.left]

    def _frames(self) -> Iterator[Frame]:
        topics = self.topics
        poses, infos = PoseSource(self.config), dict(self._first_infos)
        for stored in self._bag.messages(topics.tf_static):
            try:
                poses.add_tf(self._bag.parse(stored), static=True)
            except InputError as error:
                self._skip('bad_messages', f'{stored.topic}: {error}')
        first_ns, started = None, False
        for index, left, waiting in self._left_images():
            first_ns = left.stamp_ns if first_ns is None else first_ns
            self._feed_poses(poses, waiting, left)
            partner = self._partner(waiting, left)
            image = self._decoded(decode_image, topics.left, left.msg)
            if image is None:
                continue
            for topic in infos:
                infos[topic] = _info_at(waiting[topic], left, size_of(image)) or infos[topic]
            try:
                camera = self._camera_for(infos, size_of(image))
                depth = self._depth(partner, left.msg, camera, infos) if topics.depth else None
            except InputError as error:
                if not started:
                    raise InputError(f'{self.path}: {topics.left}: {error}') from None
                self._skip('bad_images', f'{topics.left}: {error}')
                continue
            started = True
            right = self._right(partner, image) if topics.right else None
            fixed, base = poses.lookup(left.msg.header.frame_id, left.stamp_ns)
            stamp_ns = (
                first_ns + round(index * 1e9 / self.fps) if self._given_fps else left.stamp_ns
            )
            yield Frame(index, stamp_ns, camera, image, right, depth, fixed, base)
        if self._bag.damaged:
            self.counts['cut_files'] = len(self._bag.damaged)

    def _left_images(self) -> Iterator[tuple[int, _Message, dict[str, deque[_Message]]]]:
        """Yield each left image once all that belongs to it has been read, with what waits."""
        topics = self.topics
        wanted = {
            topics.left,
            topics.right,
            topics.depth,
            topics.odom,
            *topics.tf,
            *self._first_infos,
        }
        waiting: dict[str, deque[_Message]] = defaultdict(lambda: deque(maxlen=MAX_OTHERS))
        partners = waiting[topics.right or topics.depth]
        lefts: deque[tuple[int, _Message]] = deque()
        index = -1
        for stored in self._bag.messages(wanted):
            index += stored.topic == topics.left
            try:
                msg = self._bag.parse(stored)
            except InputError as error:
                self._skip('bad_messages', f'{stored.topic}: {error}')
                continue
            stamped = msg if stored.topic not in topics.tf else next(iter(msg.transforms), None)
            stamp_ns = (
                stored.received_ns if self._unstamped or stamped is None else stamp_of(stamped)
            )
            message = _Message(stored.received_ns, stamp_ns, msg)
            if stored.topic == topics.left:
                lefts.append((index, message))
            else:
                waiting[stored.topic].append(message)
            if len(partners) > 4 * MAX_WAITING:
                partners.popleft()
            while lefts and (
                len(lefts) > MAX_WAITING or lefts[0][1].received_ns < stored.received_ns - WAIT_NS
            ):
                yield *lefts.popleft(), waiting
        while lefts:
            yield *lefts.popleft(), waiting

    def _feed_poses(
        self, poses: PoseSource, waiting: dict[str, deque[_Message]], left: _Message
    ) -> None:
        """Pass on the poses around an image, but none from after a leap of the stamps."""
        for topic in filter(None, (self.topics.odom, *self.topics.tf)):
            queue = waiting[topic]
            while queue and (
                queue[0].received_ns <= left.received_ns
                or abs(queue[0].stamp_ns - left.stamp_ns) < WAIT_NS // 2
            ):
                try:
                    if topic == self.topics.odom:
                        poses.add_odometry(queue.popleft().msg)
                    else:
                        poses.add_tf(queue.popleft().msg, static=False)
                except InputError as error:
                    self._skip('bad_messages', f'{topic}: {error}')

    def _partner(self, waiting: dict[str, deque[_Message]], left: _Message) -> Any:
        """Take the right or depth image that belongs to a left one from its queue."""
        topic = self.topics.right or self.topics.depth
        if not topic:
            return None
        queue = waiting[topic]
        offsets_ms = [(other.stamp_ns - left.stamp_ns) / 1e6 for other in queue]
        nearest = min(offsets_ms, key=abs, default=np.inf)
        tolerance_ms = self.config.input.sync_tolerance * 1e3
        if abs(nearest) > tolerance_ms:
            seen = f'the nearest is {nearest:+.1f} ms away' if queue else 'none is near'
            self._skip(
                'unpaired_images',
                f'{topic} has no image within input.sync_tolerance ({tolerance_ms:g} ms) '
                f'of one on {self.topics.left}: {seen}',
            )
            return None
        for _ in range(offsets_ms.index(nearest)):
            queue.popleft()
            self.counts['unused_right_or_depth_images'] += 1
        return queue.popleft().msg

    def _decoded(
        self, decode: Callable[[Any], np.ndarray], topic: str, msg: Any
    ) -> np.ndarray | None:
        try:
            return None if msg is None else decode(msg)
        except InputError as error:
            kind = 'bad_images' if topic == self.topics.left else 'bad_right_or_depth_images'
            self._skip(kind, f'{topic}: {error}')
            return None

    def _right(self, msg: Any, left: np.ndarray) -> np.ndarray | None:
        def decode(msg: Any) -> np.ndarray:
            right = decode_image(msg, grey=True)
            if right.shape != left.shape[:2]:
                raise InputError(f'its size is {size_of(right)}, the left {size_of(left)}')
            return right

        return self._decoded(decode, self.topics.right, msg)

    def _depth(
        self, msg: Any, colour: Any, camera: Camera, infos: dict[str, CameraInfo]
    ) -> np.ndarray | None:
        depth = self._decoded(decode_depth, self.topics.depth, msg)
        if depth is not None:
            frame_ids = colour.header.frame_id, msg.header.frame_id
            check_depth_aligned(
                camera, size_of(depth), frame_ids, infos.get(self.topics.depth_info)
            )
        return depth

    def _camera_for(self, infos: dict[str, CameraInfo], size: tuple[int, int]) -> Camera:
        if self.calibration:
            return self._camera_by_file(size, bool(self.topics.right), self.topics.left)
        left, right = infos.get(self.topics.left_info), infos.get(self.topics.right_info)
        return self._camera(left, right if self.topics.right else None, size, self.topics.left)


def _info_at(queue: deque[_Message], left: _Message, size: tuple[int, int]) -> CameraInfo | None:
    """Take the calibration for an image from a queue, if a new one has come."""
    msg = None
    while queue and (
        queue[0].received_ns <= left.received_ns or queue[0].stamp_ns == left.stamp_ns
    ):
        resized = (queue[0].msg.width, queue[0].msg.height) != size
        if resized and 0 < queue[0].stamp_ns - left.stamp_ns < WAIT_NS:
            break  # it has overtaken the last images of the old resolution
        msg = queue.popleft().msg
    return None if msg is None else CameraInfo.from_message(msg)


def _check_one_recording(path: Path, files: list[Path]) -> None:
    """Refuse a folder of bags that are not the numbered parts of one."""
    names = {file.name.removesuffix('.zstd').removesuffix('.active') for file in files}
    stems = {(Path(name).stem.rstrip('0123456789-_'), Path(name).suffix) for name in names}
    if len(stems) > 1:
        raise InputError(f'{path}: give one of its bags: {", ".join(file.name for file in files)}')
