"""Who hides whom, by depth order."""

from collections.abc import Sequence

import numpy as np

from pedtrack_ros.core.boxes import areas, intersections
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.tracking.target import Target
from pedtrack_ros.tracking.view import BOTTOM, NEAREST_M, RANGE

SOLID = 0.75  # share of a box's width that a body really covers


def solid_boxes(boxes: np.ndarray) -> np.ndarray:
    """Return the parts of boxes (N, 4) that hide what is behind them."""
    margin = (boxes[:, 2:3] - boxes[:, :1]) * (1 - SOLID) / 2
    return boxes + margin * (1, 0, -1, 0)


def mark_occlusion(targets: Sequence[Target], camera: Camera) -> None:
    """Set each target's occluders, and the shares of it that are hidden and outside the image."""
    if not targets:
        return
    boxes = solid_boxes(np.array([target.box for target in targets]))
    poses = np.array([target.pose for target in targets])
    ranged = np.array([target.ranged for target in targets])
    # Without measured range, lower feet are surer to be nearer than a taller box is.
    nearer = np.where(
        ranged & ranged[:, None],
        poses[:, RANGE] < poses[:, None, RANGE],
        poses[:, BOTTOM] > poses[:, None, BOTTOM],
    )
    size = np.maximum(areas(boxes), 1e-9)
    covered = intersections(boxes, boxes) / size[:, None] * nearer * [t.shown for t in targets]
    inside = intersections(boxes, np.array([[0, 0, camera.width, camera.height]]))[:, 0] / size
    inside *= poses[:, RANGE] > NEAREST_M
    clear = np.maximum(1 - covered.sum(axis=1), 0) * inside
    shares = zip(targets, covered > 0, clear.tolist(), inside.tolist(), strict=True)
    for target, hiding, clear_share, inside_share in shares:
        target.occluders = boxes[hiding]
        target.occlusion, target.outside = 1 - clear_share, 1 - inside_share
