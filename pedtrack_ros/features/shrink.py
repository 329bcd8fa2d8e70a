"""Small grey copies of an image, on the pixel grid of Depth and EdgeDistance."""

import math

import cv2
import numpy as np


def step_to_fit(shape: tuple[int, ...], pixels: int) -> int:
    """Return the least whole factor that shrinks an image to at most so many pixels."""
    height, width = shape[:2]
    return max(1, min(math.ceil(math.sqrt(height * width / pixels)), height, width))


def shrink(image: np.ndarray, step: int) -> np.ndarray:
    """Return the grey mean (H // step, W // step) of each block of a BGR or grey image."""
    height, width = image.shape[0] // step, image.shape[1] // step
    grey = image[: height * step, : width * step]
    if grey.ndim == 3:
        grey = cv2.cvtColor(grey, cv2.COLOR_BGR2GRAY)
    if step % 2 == 0 and step > 2:  # OpenCV halves several times faster than it quarters
        half = cv2.resize(grey, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return shrink(half, step // 2)
    if step == 3:  # OpenCV's area filter is slow for thirds
        return cv2.blur(grey, (3, 3))[1::3, 1::3].copy()
    return cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA)
