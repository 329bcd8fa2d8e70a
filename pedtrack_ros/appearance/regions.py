"""Which cells around a body look like the person, by their colour and their depth.

Edges alone cannot tell a person's outline from the clutter behind it. Colours are learned afresh
from each image: those inside the expected silhouette against those around it.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from pedtrack_ros.appearance.chamfer import hidden
from pedtrack_ros.appearance.shape import CELL, GRID_COLUMNS, GRID_LEFT, GRID_ROWS, GRID_TOP
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import Depth

# Tuned for overlap with COCO, Penn-Fudan and rendered masks; see benchmarks/silhouettes.py.
_COLOUR_FLOOR = 2.0  # cells added to each bin, so that a rare colour says little
_CHROMA_BIN = 0.6  # grey levels, for each unit of the patch's mean tone
_SURROUND = 4.0  # a cell in the silhouette counts as this many around it, where there are more
_OTHER_BANDS = 1.0  # weight of the colours seen at other heights of the body
_OFF_DEPTH = -1.5  # log odds of a cell that is clearly behind or before the person
_ON_DEPTH = 0.4  # and of one at their range; less, since stereo fattens people

_BANDS = 4  # of rows: shirt and trousers differ, and so do wall and pavement
_LUMA_BINS, _CHROMA_BINS = 10, 7
_BODY_DEPTH_M = 0.6  # how far limbs reach from the trunk, along the line of sight
_DISPARITY_NOISE_PX = 0.7
_NO_IMAGE = np.zeros((1, 1), np.uint8)


@dataclass(frozen=True, eq=False)
class Regions:
    """The grid (GRID_ROWS, GRID_COLUMNS) around one body."""

    pixel_from_cell: np.ndarray  # (2, 3) from a cell's index to a pixel's
    stretch: float  # how much wider than high a cell is
    width: float  # of the person's box in body heights; 0 if unknown
    expected: np.ndarray  # how likely a cell is to show the person, before looking
    patch: np.ndarray  # (..., channels) uint8, the image
    seen: np.ndarray  # inside the image, and not behind someone else
    colour: np.ndarray  # log odds of the person
    depth: np.ndarray  # the same


def read_regions(
    expected: np.ndarray,
    placement: np.ndarray,
    stretch: float,
    width: float,
    occluders: np.ndarray,
    image: np.ndarray | None,
    depth: Depth | None,
) -> Regions:
    """Return what an image and its depth show at a placement; without them, the odds are even."""
    by_colour, by_depth = np.zeros((2, GRID_ROWS, GRID_COLUMNS), np.float32)
    if depth is not None:
        to_map = _pixel_from_cell(placement, stretch, depth.step)
        seen = _seen(to_map, depth.disparity.shape[:2], occluders / depth.step)
        disparity = _nearest(np.require(depth.disparity, np.float32, ['C', 'W']), to_map, seen)
        focal_baseline = float(depth.focal_baseline)
        _add_depth(disparity, expected, focal_baseline, _ON_DEPTH, _OFF_DEPTH, by_depth)
    image = _NO_IMAGE if image is None else image
    to_image = _pixel_from_cell(placement, stretch, 1)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    patch = cv2.warpAffine(image, to_image, (GRID_COLUMNS, GRID_ROWS), flags=flags)
    patch = patch.reshape(GRID_ROWS, GRID_COLUMNS, -1)
    seen = _seen(to_image, image.shape[:2], occluders)
    bins, likely = _colour_bins(patch, seen, _CHROMA_BIN), expected * (by_depth >= 0)
    _add_colour(bins, seen, likely, _COLOUR_FLOOR, _OTHER_BANDS, _SURROUND, by_colour)
    return Regions(to_image, stretch, width, expected, patch, seen, by_colour, by_depth)


@kernel
def _pixel_from_cell(placement: np.ndarray, stretch: float, step: int) -> np.ndarray:
    """Return the affine map (2, 3) from a cell's index to a pixel's index."""
    height = placement[2] / step
    cos, sin = height * math.cos(placement[3]), height * math.sin(placement[3])
    x, y = (GRID_LEFT + CELL / 2) * stretch, GRID_TOP + CELL / 2
    affine = np.empty((2, 3))
    affine[0, 0], affine[0, 1] = cos * CELL * stretch, -sin * CELL
    affine[1, 0], affine[1, 1] = sin * CELL * stretch, cos * CELL
    affine[0, 2] = placement[0] / step + cos * x - sin * y - 0.5
    affine[1, 2] = placement[1] / step + sin * x + cos * y - 0.5
    return affine


@kernel
def _seen(affine: np.ndarray, size: tuple[int, int], occluders: np.ndarray) -> np.ndarray:
    seen = np.empty((GRID_ROWS, GRID_COLUMNS), np.bool_)
    for row in range(GRID_ROWS):
        for column in range(GRID_COLUMNS):
            x = affine[0, 0] * column + affine[0, 1] * row + affine[0, 2]
            y = affine[1, 0] * column + affine[1, 1] * row + affine[1, 2]
            inside = (x >= 0) & (x <= size[1] - 1) & (y >= 0) & (y <= size[0] - 1)
            seen[row, column] = inside and not hidden(x + 0.5, y + 0.5, occluders)
    return seen


@kernel
def _nearest(source: np.ndarray, affine: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return each seen cell's pixel, and 0 for the others."""
    cells = np.zeros((GRID_ROWS, GRID_COLUMNS), np.float32)
    for row in range(GRID_ROWS):
        for column in range(GRID_COLUMNS):
            if seen[row, column]:
                x = affine[0, 0] * column + affine[0, 1] * row + affine[0, 2]
                y = affine[1, 0] * column + affine[1, 1] * row + affine[1, 2]
                cells[row, column] = source[np.uint32(y + 0.5), np.uint32(x + 0.5)]
    return cells


@kernel
def _add_depth(
    disparity: np.ndarray,
    expected: np.ndarray,
    focal_baseline: float,
    on_depth: float,
    off_depth: float,
    evidence: np.ndarray,
) -> None:
    """Count for the cells at the trunk's median depth, and against the others."""
    trunk = np.empty(GRID_ROWS * GRID_COLUMNS, np.float32)
    count = 0
    for row in range(0, GRID_ROWS, 2):
        for column in range(0, GRID_COLUMNS, 2):
            if expected[row, column] > 0.8 and disparity[row, column] > 0:
                trunk[count] = disparity[row, column]
                count += 1
    if count < 8:
        return
    median = 0.0
    for i in range(count):
        below = 0
        for j in range(count):
            below += trunk[j] < trunk[i]
        if 2 * below <= count:
            median = max(median, trunk[i])
    tolerance = _DISPARITY_NOISE_PX + median * median * _BODY_DEPTH_M / focal_baseline
    for row in range(GRID_ROWS):
        for column in range(GRID_COLUMNS):
            if disparity[row, column] > 0:
                excess = abs(disparity[row, column] - median) / tolerance - 1
                evidence[row, column] += on_depth + (off_depth - on_depth) * min(
                    max(excess, 0.0), 1.0
                )


@kernel
def _colour_bins(patch: np.ndarray, seen: np.ndarray, chroma_bin: float) -> np.ndarray:
    """Return each cell's colour bin. Bins follow the patch's contrast, so that shade is no loss."""
    green, red = (1, 2) if patch.shape[2] >= 3 else (0, 0)
    pixels, flat_seen = patch.reshape(-1, patch.shape[2]), seen.reshape(-1)
    luma = np.empty(len(pixels), np.float32)
    count, total, squares = np.float32(1e-3), np.float32(0), np.float32(0)
    for i in range(len(pixels)):
        # The root spends more bins on dark tones, where most clothes are.
        luma[i] = np.sqrt(np.float32(pixels[i, 0] + 2 * pixels[i, green] + pixels[i, red]))
        weight = np.float32(flat_seen[i])
        count += weight
        total += weight * luma[i]
        squares += weight * luma[i] * luma[i]
    mean = total / count
    per_luma = _LUMA_BINS / (4.5 * math.sqrt(max(float(squares / count - mean * mean), 0.3)))
    per_chroma = 1 / (chroma_bin * (mean + 1))
    bins = np.empty(len(pixels), np.uint16)
    for i in range(len(pixels)):
        tone = min(max((luma[i] - mean) * per_luma + _LUMA_BINS / 2, 0), _LUMA_BINS - 1)
        warm = (np.float32(pixels[i, red]) - pixels[i, green]) * per_chroma + _CHROMA_BINS / 2
        cold = (np.float32(pixels[i, 0]) - pixels[i, green]) * per_chroma + _CHROMA_BINS / 2
        warm, cold = min(max(warm, 0), _CHROMA_BINS - 1), min(max(cold, 0), _CHROMA_BINS - 1)
        bins[i] = (int(tone) * _CHROMA_BINS + int(warm)) * _CHROMA_BINS + int(cold)
    return bins.reshape(seen.shape)


@kernel
def _add_colour(
    bins: np.ndarray,
    seen: np.ndarray,
    expected: np.ndarray,
    floor: float,
    other_bands: float,
    surround: float,
    evidence: np.ndarray,
) -> None:
    """Add how much more often each cell's colour lies in the silhouette than outside it."""
    counts = np.zeros((_BANDS + 1, _LUMA_BINS * _CHROMA_BINS**2, 2), np.float32)
    for row in range(GRID_ROWS):
        band = row * _BANDS // GRID_ROWS
        for column in range(GRID_COLUMNS):
            if seen[row, column]:
                b, inside = bins[row, column], expected[row, column]
                counts[band, b, 0] += inside
                counts[band, b, 1] += 1 - inside
                counts[_BANDS, b, 0] += inside
                counts[_BANDS, b, 1] += 1 - inside
    for row in range(GRID_ROWS):
        band = row * _BANDS // GRID_ROWS
        for column in range(GRID_COLUMNS):
            if seen[row, column]:
                b = bins[row, column]
                person = surround * (counts[band, b, 0] + other_bands * counts[_BANDS, b, 0])
                around = counts[band, b, 1] + other_bands * counts[_BANDS, b, 1]
                # A bounded stand-in for the logarithm of their ratio.
                evidence[row, column] += 2 * (person - around) / (person + around + floor)
