"""How a video's pictures are meant to be shown: turned, and with pixels of some shape.

OpenCV's versions disagree on whether to turn them, and which way, so MP4 and MOV are read here.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np

# (a, b, c, d): the stored pixel (x, y) shows at (a x + c y, b x + d y), shifted and scaled.
Turn = tuple[int, int, int, int]
_CLOCKWISE = {0: (1, 0, 0, 1), 90: (0, 1, -1, 0), 180: (-1, 0, 0, -1), 270: (0, -1, 1, 0)}


def turn_of(path: Path, capture: cv2.VideoCapture) -> Turn:
    """Return the turn that a video's header asks for."""
    with path.open('rb') as file:
        turn = _track_turn(file, (0, path.stat().st_size))
    if turn and (swaps_sides(turn) or min(turn[0], turn[3]) < 0):
        return turn
    degrees = int(capture.get(cv2.CAP_PROP_ORIENTATION_META))
    if cv2.__version__.startswith('4.6.'):  # it alone counts anticlockwise
        degrees = -degrees
    return _CLOCKWISE.get(degrees % 360, _CLOCKWISE[0])


def pixel_aspect(capture: cv2.VideoCapture) -> float:
    """Return a stored pixel's width over its height; 1 if that is unknown, absurd or all but 1."""
    width, height = capture.get(cv2.CAP_PROP_SAR_NUM), capture.get(cv2.CAP_PROP_SAR_DEN)
    aspect = width / height if height > 0 else 1.0
    return aspect if 0.25 <= aspect <= 4 and abs(aspect - 1) > 0.005 else 1.0


def swaps_sides(turn: Turn) -> bool:
    """Tell whether rows become columns."""
    return abs(turn[1]) > abs(turn[0])


def turned(image: np.ndarray, turn: Turn) -> np.ndarray:
    """Return a stored picture as it is shown."""
    across, b, c, down = turn
    if swaps_sides(turn):
        image, across, down = cv2.transpose(image), c, b
    if across < 0 or down < 0:
        image = cv2.flip(image, 1 if down >= 0 else 0 if across >= 0 else -1)
    return image


def _track_turn(file: BinaryIO, whole: tuple[int, int]) -> Turn | None:
    """Read the matrix of the first track that has a width, as ISO 14496-12 lays it out."""
    for movie in _boxes(file, whole, b'moov'):
        for track in _boxes(file, movie, b'trak'):
            for start, end in _boxes(file, track, b'tkhd'):
                if end - start >= 84:
                    file.seek(end - 44)
                    a, b, _, c, d, *_, width, _ = struct.unpack('>11i', file.read(44))
                    if width:
                        return a, b, c, d
    return None


def _boxes(file: BinaryIO, span: tuple[int, int], name: bytes) -> Iterator[tuple[int, int]]:
    """Yield where the contents of each box of that name start and end."""
    at, end = span
    while at + 16 <= end:
        file.seek(at)
        size, kind, long_size = struct.unpack('>I4sQ', file.read(16))
        head, size = (16, long_size) if size == 1 else (8, size or end - at)
        if not head <= size <= end - at:
            return
        if kind == name:
            yield at + head, at + size
        at += size
