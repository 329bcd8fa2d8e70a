"""Makes Frames of a node's camera topics: live ones, or those of `pedtrack replay`."""

from dataclasses import astuple, dataclass
from typing import Any, Protocol

import numpy as np
from sensor_msgs.msg import CompressedImage, Image, PointCloud2

from pedtrack_ros.core.calibration import check_depth_aligned
from pedtrack_ros.core.camera import Camera, Lens
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.calibration import LiveCalibration
from pedtrack_ros.ros.messages.tables import pose_in
from pedtrack_ros.ros.messages.wire import Header, decode, decode_record, encode_record
from pedtrack_ros.ros.node import StageNode
from pedtrack_ros.ros.odometry import LiveOdometry
from pedtrack_ros.ros.sync import Bundle
from pedtrack_ros.ros.transport.inbox import qos
from pedtrack_ros.sensors.images import decode_depth, decode_image

_IMAGES = {
    'left': (topics.LEFT, '/compressed'),
    'right': (topics.RIGHT, '/compressed'),
    'depth': (topics.DEPTH, '/compressedDepth'),
}
_LENS_MODELS = ('plumb_bob', 'rational_polynomial', 'equidistant')


@dataclass(frozen=True)
class Needs:
    """What a node wants in its Frames, besides the left image."""

    calibration: bool = True  # without it, the camera is right only as far as rectifying goes
    ranging: bool = False  # the right or the depth image
    poses: bool = False


class Sensors(Protocol):
    """Subscribes when it is made."""

    mode: str  # stereo, depth or mono
    left_topic: str

    @property
    def fixed_frame(self) -> str:
        """The frame of the latest pose from odometry."""

    def frame(self, bundle: Bundle) -> tuple[Frame, Header]:
        """Return the frame, not yet rectified, and the header for results in its optical frame."""


def open_sensors(node: StageNode, needs: Needs) -> Sensors:
    """Subscribe a node to its cameras."""
    return _Replayed(node, needs) if node.replayed else _Live(node, needs)


class _Live:
    def __init__(self, node: StageNode, needs: Needs) -> None:
        self._node, self._needs = node, needs
        config = node.config
        given = config.input
        images = {}
        self._topics: dict[str, str] = {}
        self._kinds: dict[str, type] = {}
        for side, (default, ending) in _IMAGES.items():
            name = node.resolve_topic_name(getattr(given, side) or default)
            images[side] = name.removesuffix(ending)
            self._topics[side] = images[side] + ending if config.ros.compressed else name
            self._kinds[side] = CompressedImage if self._topics[side].endswith(ending) else Image
        self.left_topic = self._topics['left']
        self._calibration = LiveCalibration(node, images, needs.calibration, needs.ranging)
        self._profile = qos(node.depth, config.ros.reliable_inputs)
        node.lead(self._kinds['left'], self.left_topic, self._profile)
        self._odometry = LiveOdometry(node) if needs.poses else None
        self.mode = ''
        self._enter('mono' if given.mode == 'auto' else given.mode)
        if given.mode == 'auto':
            node.surveys.insert(0, self._choose_mode)

    @property
    def fixed_frame(self) -> str:
        return self._odometry.poses.fixed_frame if self._odometry else ''

    def frame(self, bundle: Bundle) -> tuple[Frame, Header]:
        message = self._decode('left', bundle.left)
        try:
            left = decode_image(message)
        except InputError as error:
            raise InputError(f'{self.left_topic}: {error}') from None
        frame_id = message.header.frame_id.lstrip('/')
        camera = self._calibration.camera((left.shape[1], left.shape[0]))
        right = depth_m = None
        if self.mode == 'stereo' and (raw := bundle.parts.get('right')):
            right = self._node.part('right', self._right, raw, left)
        if self.mode == 'depth' and (raw := bundle.parts.get('depth')):
            depth_m = self._node.part('depth', self._depth, raw, camera, frame_id)
        poses = self._odometry.lookup(frame_id, bundle.stamp_ns) if self._odometry else (None, None)
        frame = Frame(bundle.index, bundle.stamp_ns, camera, left, right, depth_m, *poses)
        if self._node.config.camera.frame_axes == 'body':
            frame_id += '_optical'
        return frame, Header(bundle.stamp_ns, frame_id or 'camera')

    def _decode(self, side: str, raw: bytes) -> Any:
        return decode(raw, f'sensor_msgs/{self._kinds[side].__name__}')

    def _right(self, raw: bytes, left: np.ndarray) -> np.ndarray:
        right = decode_image(self._decode('right', raw), grey=True)
        if right.shape != left.shape[:2]:
            sizes = [f'{image.shape[1]}x{image.shape[0]}' for image in (right, left)]
            raise InputError(f'it is {sizes[0]}, but the left image is {sizes[1]}')
        self._node.health.watch(self._topics['right'], right)
        return right

    def _depth(self, raw: bytes, camera: Camera, frame_id: str) -> np.ndarray:
        message = self._decode('depth', raw)
        depth_m = decode_depth(message)
        size, frame_ids = (depth_m.shape[1], depth_m.shape[0]), (frame_id, message.header.frame_id)
        check_depth_aligned(camera, size, frame_ids, self._calibration.info('depth', size))
        return depth_m

    def _choose_mode(self) -> None:
        """Take the best that is published. A camera that then fails is missed, not replaced."""
        if self.mode != 'stereo' and self._node.count_publishers(self._topics['right']):
            self._enter('stereo')
        elif self.mode == 'mono' and self._node.count_publishers(self._topics['depth']):
            self._enter('depth')

    def _enter(self, mode: str) -> None:
        if 'depth' in self._node.sync.sources:
            self._node.sync.sources['depth'].expected = False
        self.mode = mode
        self._calibration.enter(mode)
        if self._needs.ranging and mode != 'mono':
            side = 'right' if mode == 'stereo' else 'depth'
            self._node.follow(side, self._kinds[side], self._topics[side], self._profile)


class _Replayed:
    """The player sends camera and poses as a record, so that nothing is rounded on the way."""

    mode = 'replay'

    def __init__(self, node: StageNode, needs: Needs) -> None:
        self.left_topic = node.resolve_topic_name(topics.LEFT)
        self.fixed_frame = node.config.fixed_frame
        node.lead(Image, topics.LEFT, qos(node.depth))
        node.follow('recorded', PointCloud2, topics.EXACT_RECORDED).required = True
        if needs.ranging:
            node.follow('right', Image, topics.RIGHT)
            node.follow('depth', Image, topics.DEPTH)

    def frame(self, bundle: Bundle) -> tuple[Frame, Header]:
        record = decode_record(bundle.parts['recorded'])
        left, right, depth = (
            raw and decode(raw, 'sensor_msgs/Image')
            for raw in (bundle.left, bundle.parts.get('right'), bundle.parts.get('depth'))
        )
        frame = Frame(
            int(record['index'][0]),
            bundle.stamp_ns,
            _recorded_camera(record),
            decode_image(left),
            decode_image(right) if right and right.height else None,
            decode_depth(depth) if depth and depth.height else None,
            pose_in(record, 'fixed_from_camera'),
            pose_in(record, 'base_from_camera'),
        )
        return frame, Header(bundle.stamp_ns, 'camera')


def encode_recorded(header: Header, frame: Frame) -> bytes:
    """Return the record of all but a frame's images."""
    values = {
        'index': frame.index,
        'camera': astuple(frame.camera)[:-1],
        'fixed_from_camera': frame.fixed_from_camera,
        'base_from_camera': frame.base_from_camera,
    }
    for side, lens in enumerate(frame.camera.lenses):
        values[f'lens{side}'] = (_LENS_MODELS.index(lens.model), *lens.k, *lens.r, *lens.p, *lens.d)
    return encode_record(header, values)


def _recorded_camera(record: dict[str, np.ndarray]) -> Camera:
    width, height, fx, fy, cx, cy, baseline_m, offset_px, calibrated = record['camera'].tolist()
    rows = [tuple(record[name].tolist()) for name in ('lens0', 'lens1') if name in record]
    lenses = tuple(Lens(_LENS_MODELS[int(n[0])], n[1:10], n[31:], n[10:19], n[19:31]) for n in rows)
    return Camera(
        int(width), int(height), fx, fy, cx, cy, baseline_m, offset_px, bool(calibrated), lenses
    )
