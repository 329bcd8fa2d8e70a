"""Writes frames as a ROS 2 bag, on the topics that the nodes listen to."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from pedtrack_ros.core.calibration import CameraInfo, info_from_camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.pose import invert
from pedtrack_ros.core.records import Frame

FIXED_FRAME, BASE_FRAME, CAMERA_FRAME = 'odom', 'base_link', 'left_camera_optical'

_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    _UNSET,
    _UNSET,
    QosLiveliness.AUTOMATIC,
    _UNSET,
    False,
)


def write_bag(path: str | Path, frames: Iterable[Frame], jpeg_quality: int | None = None) -> int:
    """Write a new bag folder, and return the number of frames in it.

    With a quality, pictures go to <topic>/compressed as JPEG. What was written before an
    interruption is a valid bag.
    """
    path = Path(path)
    if path.exists():
        raise InputError(f'{path} exists already; choose another name')
    if set(str(path)) & set('?#%'):  # rosbags hands it to SQLite as a URL
        raise InputError(f"{path}: a new bag's path cannot hold ?, # or %; choose another name")
    # Humble has no MCAP by default, and cannot parse the QoS of later metadata versions.
    writer = Writer(path, version=8)
    writer.set_custom_data('written_by', 'pedtrack_ros')
    count = 0
    try:
        writer.open()
        try:
            topics = _Topics(writer, jpeg_quality)
            for frame in frames:
                topics.write_frame(frame)
                count += 1
        finally:
            writer.close()
    except (OSError, sqlite3.Error) as error:
        raise InputError(f'{path}: cannot write the bag ({error})') from None
    return count


class _Topics:
    def __init__(self, writer: Writer, jpeg_quality: int | None) -> None:
        self._writer = writer
        self._quality = jpeg_quality
        self._store = get_typestore(Stores.ROS2_HUMBLE)
        self._connections: dict[str, Connection] = {}
        self._base_from_camera: np.ndarray | None = None
        self._previous: tuple[int, np.ndarray] | None = None
        self._stamp_ns = 0

    def write_frame(self, frame: Frame) -> None:
        self._stamp_ns = frame.stamp_ns
        if self._base_from_camera is None and frame.base_from_camera is not None:
            self._base_from_camera = frame.base_from_camera
            self._write('/tf_static', self._tf(BASE_FRAME, CAMERA_FRAME, frame.base_from_camera))
        if frame.fixed_from_camera is not None:
            self._write_pose(frame.fixed_from_camera)
        name = 'image_raw' if frame.camera.lenses else 'image_rect'
        images, infos = (frame.left, frame.right), info_from_camera(frame.camera)
        for side, image, info in zip(('left', 'right'), images, infos, strict=True):
            if image is None or info is None:
                continue
            if frame.camera.calibrated:
                self._write(f'/{side}/camera_info', self._info(info))
            if self._quality is None:
                encoding = 'bgr8' if image.ndim == 3 else 'mono8'
                self._write(f'/{side}/{name}', self._image(image, encoding))
            else:
                self._write(f'/{side}/{name}/compressed', self._jpeg(image, self._quality))
        if frame.depth_m is not None:
            self._write('/depth/image_rect', self._image(frame.depth_m.astype('<f4'), '32FC1'))

    def _write(self, topic: str, msg: Any) -> None:
        if topic not in self._connections:
            qos = [_LATCHED] if topic == '/tf_static' else []
            self._connections[topic] = self._writer.add_connection(
                topic, msg.__msgtype__, typestore=self._store, offered_qos_profiles=qos
            )
        data = self._store.serialize_cdr(msg, msg.__msgtype__)
        self._writer.write(self._connections[topic], self._stamp_ns, data)

    def _new(self, kind: str, *fields: Any) -> Any:
        return self._store.types[kind.replace('/', '/msg/')](*fields)

    def _header(self, frame_id: str = CAMERA_FRAME) -> Any:
        stamp = self._new('builtin_interfaces/Time', *divmod(self._stamp_ns, 1_000_000_000))
        return self._new('std_msgs/Header', stamp, frame_id)

    def _image(self, image: np.ndarray, encoding: str) -> Any:
        height, width = image.shape[:2]
        data = np.ascontiguousarray(image).view(np.uint8).ravel()
        step = len(data) // height
        return self._new(
            'sensor_msgs/Image', self._header(), height, width, encoding, 0, step, data
        )

    def _jpeg(self, image: np.ndarray, quality: int) -> Any:
        options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
        data = cv2.imencode('.jpg', image, options)[1].ravel()
        encoding = 'bgr8' if image.ndim == 3 else 'mono8'
        described = f'{encoding}; jpeg compressed {encoding}'
        return self._new('sensor_msgs/CompressedImage', self._header(), described, data)

    def _info(self, info: CameraInfo) -> Any:
        matrices = (np.array(values, float) for values in (info.d, info.k, info.r, info.p))
        roi = self._new('sensor_msgs/RegionOfInterest', 0, 0, 0, 0, False)
        fields = (self._header(), info.height, info.width, info.model, *matrices, 0, 0, roi)
        return self._new('sensor_msgs/CameraInfo', *fields)

    def _parts(self, pose: np.ndarray, position_kind: str) -> tuple[Any, Any]:
        turn = self._new('geometry_msgs/Quaternion', *Rotation.from_matrix(pose[:3, :3]).as_quat())
        return self._new(position_kind, *pose[:3, 3]), turn

    def _tf(self, parent: str, child: str, pose: np.ndarray) -> Any:
        transform = self._new(
            'geometry_msgs/Transform', *self._parts(pose, 'geometry_msgs/Vector3')
        )
        link = self._new('geometry_msgs/TransformStamped', self._header(parent), child, transform)
        return self._new('tf2_msgs/TFMessage', [link])

    def _write_pose(self, fixed_from_camera: np.ndarray) -> None:
        child, pose = CAMERA_FRAME, fixed_from_camera
        if self._base_from_camera is not None:
            child, pose = BASE_FRAME, pose @ invert(self._base_from_camera)
        rates = np.zeros((2, 3))
        if self._previous and self._previous[0] < self._stamp_ns:
            back = invert(pose) @ self._previous[1]
            moved = np.array([back[:3, 3], Rotation.from_matrix(back[:3, :3]).as_rotvec()])
            rates = moved * 1e9 / (self._previous[0] - self._stamp_ns)
        self._previous = self._stamp_ns, pose
        place = self._new('geometry_msgs/Pose', *self._parts(pose, 'geometry_msgs/Point'))
        twist = self._new(
            'geometry_msgs/Twist', *(self._new('geometry_msgs/Vector3', *r) for r in rates)
        )
        place = self._new('geometry_msgs/PoseWithCovariance', place, np.zeros(36))
        twist = self._new('geometry_msgs/TwistWithCovariance', twist, np.zeros(36))
        self._write(
            '/odom', self._new('nav_msgs/Odometry', self._header(FIXED_FRAME), child, place, twist)
        )
        self._write('/tf', self._tf(FIXED_FRAME, child, pose))
