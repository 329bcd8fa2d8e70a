"""Read the labels that public data sets come with, as rows of class and points in pixels."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.training.detector.samples import IGNORE, PERSON, UPRIGHT_ASPECT, Row, read_labels

THING = 1
MIN_BLOB_PX = 16  # lower blobs of a mask are too coarse to give a box
# Takes an image's path under its folder, its width and its height. Gives None for an image that it
# does not list, which may well show people.
Reader = Callable[[Path, int, int], list[Row] | None]


def open_labels(path: Path, mask_values: list[int], unflagged_crowds: bool) -> Reader:
    """Choose the reader for a COCO file, or for a folder of class masks or of YOLO rows."""
    if path.is_file():
        by_name = _coco(path)
        return lambda image, *_: by_name.get(image.name)
    if not path.is_dir():
        raise InputError(f'{path}: no such file or folder')
    if mask_values:
        return partial(_mask, path, mask_values)
    if not any(path.rglob('*.txt')):
        raise InputError(f'{path}: holds no YOLO labels; for class masks, add --mask-values')
    return partial(_yolo, path, unflagged_crowds)


def _coco(path: Path) -> dict[str, list[Row]]:
    try:
        content = json.loads(path.read_bytes())
        names = {image['id']: Path(image['file_name']).name for image in content['images']}
        rows: dict[str, list[Row]] = {name: [] for name in names.values()}
        people = {kind['id'] for kind in content['categories'] if kind['name'] == 'person'}
        for item in content['annotations']:
            left, top, width, height = item['bbox']
            points = np.array([[left, top], [left + width, top + height]], float)
            parts, crowd = item.get('segmentation'), item.get('iscrowd')
            if isinstance(parts, list) and len(parts) == 1:  # several: something hides a part
                points = np.reshape(parts[0], (-1, 2)).astype(float)
            if item['category_id'] in people:
                rows[names[item['image_id']]].append((IGNORE if crowd else PERSON, points))
            elif len(points) > 2:
                rows[names[item['image_id']]].append((THING, points))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f'{path}: not a COCO annotation file ({error!r})') from None
    return rows


def _yolo(folder: Path, unflagged_crowds: bool, image: Path, width: int, height: int) -> list[Row]:
    rows = read_labels(folder / image.with_suffix('.txt'), width, height)
    if unflagged_crowds and len(rows) > 1:
        corners = rows[-1][1]
        if np.abs(corners - corners.round()).max() < 0.004:
            rows[-1] = IGNORE, corners
    return rows


def _mask(folder: Path, values: list[int], image: Path, width: int, height: int) -> list[Row]:
    """Take upright blobs of the first value for people. Other blobs may be groups or riders."""
    path = folder / image.with_suffix('.png')
    mask = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) if path.is_file() else None
    if mask is None or mask.shape != (height, width):
        raise InputError(f'{path}: needs to be a mask of {width}x{height}, as its image is')
    rows = []
    for value in values:
        blobs = (mask == value).astype(np.uint8)
        for contour in cv2.findContours(blobs, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            left, top, wide, tall = cv2.boundingRect(contour)
            if value == values[0] and tall >= max(UPRIGHT_ASPECT * wide, MIN_BLOB_PX):
                rows.append((PERSON, contour[:, 0] + 0.5))
            else:
                rows.append((IGNORE, np.array([[left, top], [left + wide, top + tall]], float)))
    return rows
