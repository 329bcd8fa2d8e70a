"""The camera, from CameraInfo topics: sent with each image, or once and latched, or late."""

from collections import deque
from functools import partial

from rclpy.qos import DurabilityPolicy
from sensor_msgs.msg import CameraInfo as CameraInfoMessage

from pedtrack_ros.core.calibration import CameraInfo, camera_from_info
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.ros import topics
from pedtrack_ros.ros.messages.wire import decode
from pedtrack_ros.ros.node import StageNode
from pedtrack_ros.ros.sync import Source
from pedtrack_ros.ros.transport.inbox import qos

_DEFAULT_TOPICS = {'left': topics.LEFT_INFO, 'right': topics.RIGHT_INFO, 'depth': topics.DEPTH_INFO}
_AFTER_STAMP = 12  # bytes into a serialized message


class LiveCalibration:
    """Keeps the last two calibrations of each camera, as images may lag a change of resolution."""

    def __init__(self, node: StageNode, images: dict[str, str], exact: bool, depth: bool) -> None:
        """Without `exact`, calibration is read only to rectify. With `depth`, that camera's too."""
        self._node, self._depth = node, depth
        rectify = node.config.input.rectify
        name = images['left'].lower().replace('unrect', '').replace('direct', '')
        self._raw = rectify == 'always' or (rectify == 'auto' and 'rect' not in name)
        self._exact = exact
        self._topics = {side: self._topic(side, image) for side, image in images.items()}
        self._infos: dict[str, deque[CameraInfo]] = {}
        self._required: list[str] = []
        self._last: dict[str, bytes] = {}
        self._latched: set[str] = set()
        self._cameras: dict[tuple, Camera] = {}
        node.surveys.append(self._find_latched)

    def enter(self, mode: str) -> None:
        """Subscribe to the calibrations that a mode needs."""
        sides = ['left', 'right'] if mode == 'stereo' and self._exact else ['left']
        self._required = sides if self._exact or self._raw else []
        for side in self._required + ['depth'] * (mode == 'depth' and self._depth):
            if side not in self._infos:
                self._infos[side] = deque(maxlen=2)
                self._subscribe(side, latched=False)
                if side != 'depth':
                    source = Source(self._topics[side], covers=partial(self._has, side))
                    self._node.sync.sources[f'{side} camera_info'] = source

    def info(self, side: str, size: tuple[int, int]) -> CameraInfo | None:
        """Return the newest calibration for this image size, or else the newest."""
        infos = self._infos.get(side)
        if not infos:
            return None
        return next((info for info in infos if (info.width, info.height) == size), infos[0])

    def camera(self, size: tuple[int, int]) -> Camera:
        """Return the camera for images of this width and height."""
        lacking = [self._topics[side] for side in self._required if not self._infos[side]]
        if lacking:
            raise InputError(f'waiting for the calibration on {" and ".join(lacking)}')
        left, right = self.info('left', size), self.info('right', size)
        key = left, right, size
        if key not in self._cameras:
            config = self._node.config
            # A webcam that was never calibrated sends zeros.
            if left is None or (not left.k[0] and config.input.mode == 'mono'):
                self._cameras = {key: Camera.assumed(*size, config.camera.hfov)}
            else:
                self._cameras = {key: camera_from_info(left, right, size, self._raw)}
        if self._exact and not self._cameras[key].calibrated:
            self._node.health.report('lens', 'no calibration, so metres rest on camera.hfov')
        return self._cameras[key]

    def _has(self, side: str, _stamp_ns: int) -> bool:
        return bool(self._infos[side])

    def _topic(self, side: str, image: str) -> str:
        """Unless it is remapped, camera_info lies beside the image, as in image_transport."""
        name = _DEFAULT_TOPICS[side]
        remapped = self._node.resolve_topic_name(name)
        if remapped != self._node.resolve_topic_name(name, only_expand=True):
            return remapped
        return image.rpartition('/')[0] + '/camera_info'

    def _subscribe(self, side: str, latched: bool) -> None:
        def take_camera_info(raw: bytes) -> None:
            if raw[_AFTER_STAMP:] != self._last.get(side):
                self._last[side] = raw[_AFTER_STAMP:]
                info = CameraInfo.from_message(decode(raw, 'sensor_msgs/CameraInfo'))
                if not self._infos[side] or info != self._infos[side][0]:
                    self._infos[side].appendleft(info)

        profile = qos(2, latched or self._node.config.ros.reliable_inputs, latched)
        self._node.listen(CameraInfoMessage, self._topics[side], take_camera_info, profile)

    def _find_latched(self) -> None:
        """Ask for a latched message only where there is one: other publishers would complain."""
        for side in self._infos.keys() - self._latched:
            publishers = self._node.get_publishers_info_by_topic(self._topics[side])
            kinds = [publisher.qos_profile.durability for publisher in publishers]
            if DurabilityPolicy.TRANSIENT_LOCAL in kinds:
                self._latched.add(side)
                self._subscribe(side, latched=True)
