"""Boxes of people and of clutter in labelled images, for the texture model and the cascade."""

from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.core.boxes import areas, intersections, iou
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.training.detector.samples import Sample, read_source

LEAST_HEIGHT_PX = 40
LEAST_PEOPLE = 10
_ASPECT = (0.22, 0.55)  # width over height of someone who stands or walks
_MOST_OVERLAPPED = 0.4
_CLUTTER_IOU, _CLUTTER_IGNORED = 0.25, 0.3
_JITTER = 0.015  # of each side, in body heights: about a detector's error


def read_samples(folders: Iterable[Path]) -> tuple[list[Sample], list[Sample]]:
    """Return the images for training and those held out, from folders in the YOLO layout."""
    sources = [read_source(folder, 1.0) for folder in folders]
    training = [sample for source in sources for sample in source.training]
    people = sum(len(upright_people(sample)) for sample in training)
    if people < LEAST_PEOPLE:
        raise InputError(
            f'{people} whole, upright people at least {LEAST_HEIGHT_PX} px tall are labelled, and '
            f'{LEAST_PEOPLE} is the least: labels/NAME.txt needs rows of "0 cx cy w h"'
        )
    return training, [sample for source in sources for sample in source.held_out]


def upright_people(sample: Sample) -> np.ndarray:
    """Return the boxes (N, 4) that seem to show a whole, upright person."""
    boxes = sample.people
    width, height = (boxes[:, 2:] - boxes[:, :2]).T
    in_front = boxes[:, 3] > boxes[:, 3:]
    covered = (intersections(boxes, boxes) * in_front).sum(axis=1) / areas(boxes)
    inside = (boxes[:, :2] > 1).all(1) & (
        boxes[:, 2:] < np.array(sample.image.shape[1::-1]) - 2
    ).all(1)
    upright = (_ASPECT[0] * height < width) & (width < _ASPECT[1] * height)
    return boxes[inside & upright & (height >= LEAST_HEIGHT_PX) & (covered < _MOST_OVERLAPPED)]


def is_clutter(sample: Sample, boxes: np.ndarray) -> np.ndarray:
    """Tell which boxes (N, 4) match nobody, and are not in a region to ignore."""
    unknown = intersections(boxes, sample.ignored).sum(axis=1) / areas(boxes)
    overlap = iou(boxes, sample.people).max(axis=1, initial=0)
    return (overlap < _CLUTTER_IOU) & (unknown < _CLUTTER_IGNORED)


def random_clutter(sample: Sample, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return at most so many person-shaped boxes (N, 4) that match nobody."""
    rows, columns = sample.image.shape[:2]
    height = LEAST_HEIGHT_PX * (0.7 * rows / LEAST_HEIGHT_PX) ** rng.random(count)
    width = height * rng.triangular(_ASPECT[0], 0.37, _ASPECT[1], count)
    left, top = rng.random(count) * (columns - width), rng.random(count) * (rows - height)
    boxes = np.column_stack([left, top, left + width, top + height])
    return boxes[is_clutter(sample, boxes)]


def jittered(boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return boxes (N, 4) as a detector might give them."""
    return boxes + rng.normal(0, _JITTER, boxes.shape) * (boxes[:, 3] - boxes[:, 1])[:, None]


def varied(sample: Sample, mirror: bool, rng: np.random.Generator) -> Sample:
    """Return the sample, perhaps mirrored, at a size down to where its people are still usable."""
    heights = np.diff(upright_people(sample)[:, 1::2])
    least = min(1.2 * LEAST_HEIGHT_PX / np.median(heights), 1.0) if len(heights) else 1.0
    scale = max(least, 0.3) ** rng.random()
    image = cv2.resize(sample.image, None, fx=scale, fy=scale)
    people, ignored = sample.people * scale, sample.ignored * scale
    if mirror:
        image, flip = cv2.flip(image, 1), np.array([image.shape[1], 0] * 2)
        people, ignored = (flip + b[:, [2, 1, 0, 3]] * (-1, 1, -1, 1) for b in (people, ignored))
    return Sample(image, people, ignored)
