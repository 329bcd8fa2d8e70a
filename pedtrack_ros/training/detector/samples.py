"""Labelled images, read from folders in the YOLO layout and kept in memory.

A folder holds `images/NAME.jpg` and `labels/NAME.txt`, at any depth. A label row is
`class cx cy w h`, or `class x1 y1 x2 y2 ...` for an outline, as shares of the image's size.
Class 0 is a person and class -1 a region to ignore, such as a crowd. Outlines of any class are also
cut out, to be pasted into other images. An image without labels shows nobody.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.core.errors import InputError

PERSON = 0
IGNORE = -1
IMAGE_SUFFIXES = ('.jpg', '.jpeg', '.png', '.bmp', '.pgm', '.webp')
HELD_OUT_ONE_IN = 25
MAX_PIXELS = 640 * 480  # larger images are shrunk, since crops seldom need more detail
MIN_CUTOUT_PX = 60
# Height over width from which a box is taken to be a whole, standing person.
UPRIGHT_ASPECT = 2.0
# A class, and (K, 2) points in pixels: an outline, or a box's two corners.
Row = tuple[int, np.ndarray]


@dataclass(frozen=True)
class Sample:
    """A BGR image with (N, 4) boxes of left, top, right, bottom."""

    image: np.ndarray
    people: np.ndarray
    ignored: np.ndarray
    outlines: tuple[np.ndarray | None, ...] = ()  # (K, 2) for each person, where known


@dataclass(frozen=True)
class Source:
    """What one folder gives. Cut-outs are BGRA."""

    share: float
    training: list[Sample]
    held_out: list[Sample]
    cut_people: list[np.ndarray]
    cut_things: list[np.ndarray]


def read_source(folder: Path, share: float) -> Source:
    """Read a folder, holding out a few images."""
    source = Source(share, [], [], [], [])
    for path, image, rows in labelled_images(folder):
        sample = _sample(image, rows)
        if is_held_out(path):
            source.held_out.append(sample)
            continue
        source.training.append(sample)
        for kind, outline in rows:
            width, height = np.ptp(outline, axis=0)
            if len(outline) < 3 or height < MIN_CUTOUT_PX or kind == IGNORE:
                continue
            if kind != PERSON:
                if not _touches(outline, boxes_of(rows, PERSON)):
                    source.cut_things.append(_cut_out(image, outline))
            elif height > UPRIGHT_ASPECT * width:
                source.cut_people.append(_cut_out(image, outline))
    if not source.training:
        raise InputError(f'no training images in {folder}/images: its few are all held out')
    return source


def labelled_images(
    folder: Path,
) -> Iterator[tuple[Path, np.ndarray, list[Row]]]:
    """Yield each image's path, its BGR pixels, and its label rows."""
    paths = image_paths(folder / 'images')
    if not paths:
        raise InputError(f'no training images in {folder}/images: give a folder in the YOLO layout')
    for path in paths:
        image = read_image(path)
        labels = folder / 'labels' / path.relative_to(folder / 'images').with_suffix('.txt')
        yield path, image, read_labels(labels, image.shape[1], image.shape[0])


def image_paths(folder: Path) -> list[Path]:
    """List the images at any depth of a folder."""
    return sorted(path for path in folder.rglob('*') if path.suffix.lower() in IMAGE_SUFFIXES)


def read_image(path: Path) -> np.ndarray:
    """Read BGR pixels."""
    image = cv2.imread(str(path))
    if image is None:
        raise InputError(f'{path} is not a readable image: remove or replace it')
    return image


def is_held_out(path: Path) -> bool:
    """Tell by a hash of its name whether an image is kept out of training."""
    return zlib.crc32(path.stem.encode()) % HELD_OUT_ONE_IN == 0


def read_labels(path: Path, width: int, height: int) -> list[Row]:
    """Read a YOLO label file. One that does not exist has no rows."""
    rows = []
    for line in path.read_text().splitlines() if path.exists() else []:
        if not line.strip():
            continue
        try:
            kind, *numbers = line.split()
            points = np.array(numbers, np.float32).reshape(-1, 2)
            if len(points) < 2 or not (np.abs(points) < 3).all():
                raise ValueError(line)
            if len(points) == 2:
                points = np.stack([points[0] - points[1] / 2, points[0] + points[1] / 2])
            rows.append((int(kind), points.clip(0, 1) * (width, height)))
        except ValueError:
            raise InputError(
                f'{path}: "{line[:40]}" is not "class cx cy w h" in shares of the image size'
            ) from None
    return rows


def boxes_of(rows: list[Row], wanted: int) -> np.ndarray:
    """Give the (N, 4) boxes of the rows of one class."""
    found = [(*points.min(0), *points.max(0)) for kind, points in rows if kind == wanted]
    return np.array(found, np.float32).reshape(-1, 4)


def _touches(outline: np.ndarray, boxes: np.ndarray) -> bool:
    return bool(((boxes[:, :2] < outline.max(0)) & (boxes[:, 2:] > outline.min(0))).all(1).any())


def _sample(image: np.ndarray, rows: list[Row]) -> Sample:
    scale = (MAX_PIXELS / image[..., 0].size) ** 0.5
    if scale < 0.9:
        how = cv2.INTER_AREA if scale < 0.5 else cv2.INTER_LINEAR
        image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=how)
        rows = [(kind, points * scale) for kind, points in rows]
    rows = [row for row in rows if np.ptp(row[1], axis=0).min() >= 1]
    outlines = tuple(points if len(points) > 2 else None for kind, points in rows if kind == PERSON)
    return Sample(image, boxes_of(rows, PERSON), boxes_of(rows, IGNORE), outlines)


def _cut_out(image: np.ndarray, outline: np.ndarray) -> np.ndarray:
    points = np.round(outline).astype(np.int32)
    (left, top), (right, bottom) = points.min(0), points.max(0)
    patch = image[top:bottom, max(min(left, right - 1), 0) : max(right, 1)]
    mask = np.zeros(patch.shape[:2], np.uint8)
    cv2.fillPoly(mask, [points - points.min(0)], (255,))
    return np.dstack([patch, cv2.blur(mask, (3, 3))])
