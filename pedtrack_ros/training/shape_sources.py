"""Silhouettes from MOTS masks, COCO outlines, mask images, a fixed camera, or the simulator."""

import json
import re
from collections.abc import Hashable, Iterator
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.simulation.training_data import silhouette_tracks
from pedtrack_ros.training.shape import Silhouette

LEAST_HEIGHT_PX = 60  # smaller masks have no legs to speak of
_MOTS_PEDESTRIAN = '2'
_MOST_PIXELS = 10**8


def cut_out(mask: np.ndarray, track: Hashable = None, time_s: float = 0.0) -> Iterator[Silhouette]:
    """Yield the person in an image's mask, unless they are small or cut by the border."""
    mask = np.ascontiguousarray(mask > 0).view(np.uint8)
    left, top, width, height = cv2.boundingRect(mask)
    clear = min(left, top, mask.shape[1] - left - width, mask.shape[0] - top - height) > 0
    if clear and height >= LEAST_HEIGHT_PX:
        yield Silhouette(mask[top : top + height, left : left + width].copy(), track, time_s)


def read_masks(path: Path, fps: float) -> Iterator[Silhouette]:
    """Yield the silhouettes of a MOTS .txt, a COCO .json or a .png, or of a folder of them."""
    if not path.exists():
        raise InputError(f'{path}: no such file or folder')
    files = sorted(path.rglob('*')) if path.is_dir() else [path]
    files = [file for file in files if file.suffix.lower() in ('.txt', '.json', '.png')]
    if not files:
        raise InputError(f'{path}: no MOTS .txt, COCO .json or .png masks; for footage use --video')
    for file in files:
        if file.suffix.lower() == '.txt':
            for frame, person, mask in mots_masks(file):
                yield from cut_out(mask, (file, person), frame / fps)
        elif file.suffix.lower() == '.json':
            for _, mask in coco_masks(file):
                yield from cut_out(mask)
        else:
            yield from _instance_image(file, fps)


def mots_masks(path: Path) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield frame, id and mask (H, W) of each pedestrian in rows `frame id class h w rle`."""
    for number, line in enumerate(path.read_text('utf-8-sig', 'replace').splitlines(), 1):
        if not line.strip():
            continue
        try:
            frame, person, kind, height, width, code = line.split()
            if kind == _MOTS_PEDESTRIAN:
                yield int(frame), int(person), _decode_runs(code, int(height), int(width))
        except (ValueError, OverflowError) as error:
            raise InputError(
                f'{path}, line {number}: not "frame id class height width rle" ({error})'
            ) from None


def coco_masks(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the image's file name and the mask (H, W) of each person drawn as polygons."""
    try:
        coco = json.loads(path.read_bytes())
        images = {image['id']: image for image in coco['images']}
        people = {kind['id'] for kind in coco['categories'] if kind['name'] == 'person'}
        for note in coco['annotations']:
            polygons = note.get('segmentation')
            if note['category_id'] in people and polygons and isinstance(polygons, list):
                image = images[note['image_id']]
                mask = np.zeros((image['height'], image['width']), np.uint8)
                for polygon in polygons:
                    mask |= fill(np.reshape(polygon, (-1, 2)), mask.shape)
                yield image['file_name'], mask
    except (ValueError, KeyError, TypeError, AttributeError, MemoryError, cv2.error) as error:
        raise InputError(f'{path}: not COCO annotations with outlines ({error!r:.80})') from None


def fill(outline_px: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Return the uint8 mask (H, W) of the pixels that an outline (P, 2) covers by half or more."""
    zoom = 4  # OpenCV also fills the border's pixels, which would fatten a small person
    mask = np.zeros(size[:2], np.uint8)
    low = np.clip(np.floor(outline_px.min(axis=0)), 0, size[1::-1]).astype(int)
    high = np.clip(np.ceil(outline_px.max(axis=0)), 0, size[1::-1]).astype(int)
    width, height = high - low
    if width and height:
        large = np.zeros((height * zoom, width * zoom), np.uint8)
        cv2.fillPoly(large, [np.floor((outline_px - low) * zoom).astype(np.int32)], (255,))
        share = cv2.resize(large, (width, height), interpolation=cv2.INTER_AREA)
        mask[low[1] : high[1], low[0] : high[0]] = share > 128
    return mask


def simulated(people: int, seed: int = 0) -> Iterator[Silhouette]:
    """Yield two seconds of each of so many rendered walkers."""
    fps = 10.0
    for person, masks in enumerate(silhouette_tracks(people, 20, fps, seed=seed)):
        for frame, mask in enumerate(masks):
            yield from cut_out(np.pad(mask, 1), ('simulated', person), frame / fps)


def _decode_runs(code: str, height: int, width: int) -> np.ndarray:
    """Decode COCO's run lengths: signed groups of 5 bits, each relative to the last but one."""
    runs: list[int] = []
    value = shift = 0
    for bits in (ord(letter) - 48 for letter in code):
        value |= (bits & 31) << shift
        shift += 5
        if not bits & 32:
            value -= (bits & 16) << (shift - 4)
            runs.append(value + runs[-2] if len(runs) > 2 else value)
            value = shift = 0
    if sum(runs) != height * width or min(runs, default=-1) < 0 or sum(runs) > _MOST_PIXELS:
        raise ValueError('the runs do not fill the image')
    values = (np.arange(len(runs)) % 2).astype(np.uint8)
    return cv2.transpose(np.repeat(values, runs).reshape(width, height))


def _instance_image(path: Path, fps: float) -> Iterator[Silhouette]:
    """Each value but 0 is one person, the same through a folder; the name ends with the frame."""
    image = cv2.imread(str(path), cv2.IMREAD_ANYDEPTH)
    if image is None:
        raise InputError(f'{path}: not a readable image; remove or replace it')
    frame = re.search(r'\d+$', path.stem)
    for person in np.unique(image[image > 0]):
        track = (path.parent, int(person)) if frame else None
        yield from cut_out(image == person, track, int(frame[0]) / fps if frame else 0.0)
