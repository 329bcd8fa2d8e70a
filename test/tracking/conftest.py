import numpy as np
import pytest

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.pose import BODY_FROM_OPTICAL, invert, mounting, transform
from pedtrack_ros.core.records import Frame
from pedtrack_ros.core.tables import GIVEN_3D, detections_from_boxes
from pedtrack_ros.detection.locate import locate
from pedtrack_ros.settings import configure
from pedtrack_ros.tracking.manager import TrackerManager


class Drive:
    """Feeds a manager the exact boxes of people, who are given as (x, y) or (x, y, height)."""

    camera = Camera(1280, 720, 700.0, 700.0, 640.0, 360.0)
    slope = 0.0

    def __init__(
        self, settings=None, in_3d=True, pitch=0.0, fps=10, mounted=True, height=None, cut=False
    ):
        self.manager = TrackerManager(configure(settings or {}))
        self.in_3d, self.dt, self.time_s, self.index = in_3d, 1 / fps, 100.0, 0
        self.mounted, self.cut = mounted, cut
        self.mount = mounting((0, 0, height or 1.5 + pitch / 5), (0, pitch, 0))

    def step(self, people, at=(0, 0), score=0.9, odometry=(0, 0), yaw=0.0):
        """`odometry` is the error of the reported position, or None without a report."""
        pose = mounting((0, 0, 0), (0, 0, yaw)) @ invert(BODY_FROM_OPTICAL) @ self.mount
        pose[:2, 3] += at
        table = None if people is None else self._detections(people, invert(pose), score)
        pose[:2, 3] += odometry or 0
        stamp = round(self.time_s * 1e9)
        mount = self.mount if self.mounted else None
        frame = Frame(self.index, stamp, self.camera, None, None, None, odometry and pose, mount)
        self.time_s, self.index = self.time_s + self.dt, self.index + 1
        return self.manager.step(frame, detections=table)

    def _detections(self, people, camera_from_fixed, score):
        heads = np.array([(*person, 1.7)[:3] for person in people]).reshape(-1, 3)
        heads[:, 2] += self.slope * heads[:, 0]
        feet = np.column_stack([heads[:, :2], self.slope * heads[:, 0]])
        feet, heads = transform(camera_from_fixed, feet), transform(camera_from_fixed, heads)
        (u, bottom), (head_u, top) = self.camera.project(feet).T, self.camera.project(heads).T
        u, half = (u + head_u) / 2, (0.27 if self.in_3d else 0.18) * (bottom - top)
        boxes = np.stack([u - half, top, u + half, bottom, 0 * u + score], 1)
        table = detections_from_boxes(boxes.clip(0, (1280, 720) * 2 + (1,)) if self.cut else boxes)
        if self.in_3d:
            table['x'], table['y'], table['z'], table['source'] = *feet.T, GIVEN_3D
        return locate(table, Frame(0, 0, self.camera), None, self.manager.config)


@pytest.fixture(scope='session')
def drive():
    return Drive
