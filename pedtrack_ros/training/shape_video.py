"""Silhouettes from a fixed camera, by background subtraction."""

from collections.abc import Iterable, Iterator
from itertools import count, islice

import cv2
import numpy as np

from pedtrack_ros.core.boxes import iou
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.training.shape import Silhouette
from pedtrack_ros.training.shape_sources import LEAST_HEIGHT_PX, cut_out

_BACKGROUND_FRAMES = 25  # spread over the recording; their median shows nobody
_LEAST_CHANGE = 18  # grey levels, above the noise of compressed video
_SHADOW_DARKEST, _SHADOW_TINT = 0.6, 8  # a shadow dims the background, and keeps its colour
_MOST_CHANGED = 0.3  # of a frame; more means that the camera or the light has moved
_SAME_PERSON_IOU = 0.3


def moving_silhouettes(frames: Iterable[Frame], frame_count: int) -> Iterator[Silhouette]:
    """Yield what moves before a fixed camera, linked into tracks. The frames are read twice."""
    background = _background(frames, frame_count)
    new_track, unusable = count(), 0
    boxes, first_ns = np.zeros((0, 4)), None
    tracks: list[int] = []
    video = object()  # keeps these tracks apart from another recording's
    for frame in frames:
        first_ns = frame.stamp_ns if first_ns is None else first_ns
        changed = _foreground(frame.left, background)
        if changed is None:
            unusable += 1
            if unusable > frame_count / 2:
                raise InputError('the camera moves; background subtraction needs a fixed one')
            continue
        _, labels, stats, _ = cv2.connectedComponentsWithStats(changed)
        tall = 1 + np.flatnonzero(stats[1:, cv2.CC_STAT_HEIGHT] >= LEAST_HEIGHT_PX)
        now = np.hstack([stats[tall, :2], stats[tall, :2] + stats[tall, 2:4]]).astype(float)
        overlap = iou(now, boxes) > _SAME_PERSON_IOU
        overlap &= overlap.sum(axis=0) == 1  # where a blob splits, nobody knows who is who
        tracks = [tracks[row.argmax()] if row.sum() == 1 else next(new_track) for row in overlap]
        boxes = now
        for label, track in zip(tall, tracks, strict=True):
            yield from cut_out(labels == label, (video, track), (frame.stamp_ns - first_ns) / 1e9)


def _background(frames: Iterable[Frame], frame_count: int) -> np.ndarray:
    spread = islice(frames, 0, None, max(frame_count // _BACKGROUND_FRAMES, 1))
    images = [frame.left for frame in spread if frame.left is not None]
    if not images:
        raise InputError('the recording has no images to take silhouettes from')
    images = [image for image in images if image.shape == images[0].shape]
    return np.atleast_3d(np.median(images, axis=0).astype(np.float32))


def _foreground(image: np.ndarray | None, background: np.ndarray) -> np.ndarray | None:
    """Return the uint8 mask of what has changed, or None if the frame cannot be compared."""
    if image is None or np.atleast_3d(image).shape != background.shape:
        return None
    image = np.atleast_3d(image)
    changed = np.maximum.reduce(cv2.split(np.abs(image - background))) > _LEAST_CHANGE
    if changed.mean() > _MOST_CHANGED:
        return None
    if image.shape[2] > 1:
        now, usual = image[changed], background[changed]
        gain = now.sum(axis=1) / (usual.sum(axis=1) + 1)
        tint = np.abs(now - gain[:, None] * usual).max(axis=1)
        changed[changed] = (gain < _SHADOW_DARKEST) | (gain > 1) | (tint > _SHADOW_TINT)
    mask = cv2.morphologyEx(changed.view(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 3), np.uint8))
    return cv2.medianBlur(mask, 3)
