"""People with their masks, varied as cameras and trackers vary them."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.appearance.chamfer import NO_OCCLUDERS
from pedtrack_ros.appearance.refine import look_around
from pedtrack_ros.appearance.segmenter import network_input
from pedtrack_ros.appearance.shape import GRID_COLUMNS, GRID_ROWS, ShapeModel, box_placement
from pedtrack_ros.simulation.training_data import stills
from pedtrack_ros.training.detector.effects import recolour
from pedtrack_ros.training.detector.samples import PERSON, labelled_images
from pedtrack_ros.training.shape_sources import fill

LEAST_HEIGHT_PX = 48
_KEPT_HEIGHT_PX = 110  # the grid has 40 cells to a body's height
_LEAST_FILL = 0.15  # of the box; less is a stray limb
_NEW_BACKGROUND, _SWAPPED_CHANNELS, _OCCLUDED, _CUT = 0.3, 0.4, 0.15, 0.07


def labelled_people(folder: Path) -> Iterator[tuple[Path, np.ndarray]]:
    """Yield the image's path and a BGRA crop for each person with an outline, in YOLO layout."""
    for path, image, rows in labelled_images(folder):
        for kind, outline in rows:
            if kind == PERSON and len(outline) > 2:
                yield from ((path, crop) for crop in _crop(image, fill(outline, image.shape)))


def rendered_people(views: int, seed: int) -> Iterator[np.ndarray]:
    """Yield a BGRA crop of each person who is mostly visible in so many simulated views."""
    for frame, truth in stills(views, seed) if views else ():
        assert frame.left is not None
        for person in truth.people[truth.people['visibility'] > 0.5]:
            yield from _crop(frame.left, (truth.instances == person['id']).view(np.uint8))


def _crop(image: np.ndarray, mask: np.ndarray) -> Iterator[np.ndarray]:
    left, top, width, height = cv2.boundingRect(mask)
    if (
        height >= LEAST_HEIGHT_PX
        and np.count_nonzero(mask) > _LEAST_FILL * width * height
        and 8 * width > height
    ):
        side, end = max(6 * height // 10 - width // 2, 8 * width // 10), height // 4
        part = np.s_[
            max(top - end, 0) : top + height + end, max(left - side, 0) : left + width + side
        ]
        scale = min(_KEPT_HEIGHT_PX / height, 1)
        crop = np.dstack([image[part], 255 * mask[part]])
        yield cv2.resize(crop, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def box_of(crop: np.ndarray) -> np.ndarray:
    """Return left, top, right and bottom of a crop's person."""
    left, top, width, height = cv2.boundingRect((crop[..., 3] > 127).view(np.uint8))
    return np.array([left, top, left + max(width, 1), top + max(height, 1)], float)


def example(
    crop: np.ndarray, box: np.ndarray, shapes: ShapeModel, occluders: np.ndarray = NO_OCCLUDERS
) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's input for a box, and each cell's true share of person."""
    image, placement = np.ascontiguousarray(crop[..., :3]), box_placement(box)
    regions, _ = look_around(shapes, placement, shapes.prior, box[2] - box[0], occluders, image)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = GRID_COLUMNS, GRID_ROWS
    truth = cv2.warpAffine(crop[..., 3], regions.pixel_from_cell, size, flags=flags)
    return network_input(regions), truth / np.float32(255)


def varied_example(
    crop: np.ndarray, other: np.ndarray, shapes: ShapeModel, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return an example from a changed crop, in a loose box. `other` may lend its background."""
    crop = _varied(crop, other, rng)
    left, top, right, bottom = box = box_of(crop)
    width, height = right - left, bottom - top
    across = 0.02 * height + 0.04 * width
    box += rng.uniform(0.2, 1.6) * rng.normal(0, (across, 0.02 * height, across, 0.03 * height))
    box[2:] = np.maximum(box[2:], box[:2] + 2)
    # What others or the image's border hide is still wanted, since the box holds it.
    chance, occluders = rng.random(), NO_OCCLUDERS
    if chance < _OCCLUDED:
        x = (left + right) / 2 + rng.choice([-1, 1]) * rng.uniform(0.1, 0.45) * height
        upper = top + rng.uniform(-0.2, 0.3) * height
        occluders = np.array([[x - 0.15 * height, upper, x + 0.15 * height, bottom + height]])
    elif chance < _OCCLUDED + _CUT:
        occluders = np.array([[-1e3, top + rng.uniform(0.5, 1) * height, 1e4, 1e4]])
    return example(crop, box, shapes, occluders)


def _varied(crop: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rows, columns = crop.shape[:2]
    turn = cv2.getRotationMatrix2D((columns / 2, rows / 2), rng.normal(0, 4), 1)
    if rng.random() < 0.5:
        turn[0] = (0, 0, columns - 1) - turn[0]
    crop = cv2.warpAffine(crop, turn, (columns, rows), borderMode=cv2.BORDER_REPLICATE)
    scale = min(rng.uniform(55, 200) / rows, 1)
    crop = cv2.resize(crop, None, fx=scale * np.exp(rng.uniform(-0.2, 0.12)), fy=scale)
    image, mask = cv2.cvtColor(crop, cv2.COLOR_BGRA2BGR), crop[..., 3]
    if rng.random() < _NEW_BACKGROUND:  # shifted, so that its person stands beside ours
        zoom = 1.2 * len(mask) / len(other)
        x = mask.shape[1] / 2 + zoom * other.shape[1] * rng.uniform(-0.35, 0.2)
        move = np.array([[zoom, 0, x], [0, zoom, -0.2 * len(mask) * rng.random()]])
        behind = cv2.warpAffine(other, move, mask.shape[::-1], borderMode=cv2.BORDER_REFLECT)
        alpha = mask / np.float32(255)
        image = cv2.blendLinear(image, cv2.cvtColor(behind, cv2.COLOR_BGRA2BGR), alpha, 1 - alpha)
    if rng.random() < _SWAPPED_CHANNELS:
        image = cv2.transform(image, np.eye(3)[rng.permutation(3)])
    return cv2.merge([recolour(image, rng), mask])
