"""Notices a camera that shows nothing, or the same picture again and again."""

import cv2
import numpy as np

BLIND_CONTRAST = 2.0  # grey levels between neighbouring samples; a capped lens has about 1
NOISE_CONTRAST = 15.0  # up to this much may be noise, since a covered camera raises its gain
BLIND_BLOCK_CONTRAST = 1.5  # between the means of blocks, in which noise cancels
FROZEN_FRAMES = 5  # sensor noise makes even two equal pictures most unlikely
SAMPLES_ACROSS = 64
FAULTS = {'blind': 'shows no texture', 'frozen': 'repeats one picture'}


class CameraWatch:
    """Is shown every image of one camera."""

    def __init__(self) -> None:
        self._before = np.empty(0, np.int16)
        self._repeats = 0

    def fault(self, image: np.ndarray) -> str:
        """Return a key of FAULTS, or '' while the camera sees."""
        stride = max(image.shape[1] // SAMPLES_ACROSS, 1)
        sample = image[::stride, ::stride].astype(np.int16)
        self._repeats = self._repeats + 1 if np.array_equal(sample, self._before) else 0
        self._before = sample
        contrast = _contrast(sample)
        if contrast < BLIND_CONTRAST:
            return 'blind'
        if contrast < NOISE_CONTRAST and _contrast(_blocks(image, stride)) < BLIND_BLOCK_CONTRAST:
            return 'blind'
        return 'frozen' if self._repeats >= FROZEN_FRAMES else ''


def _contrast(sample: np.ndarray) -> float:
    return np.abs(np.diff(sample, axis=1)).mean() if sample.shape[1] > 1 else np.inf


def _blocks(image: np.ndarray, side: int) -> np.ndarray:
    rows, columns = max(image.shape[0] // side, 1), image.shape[1] // side
    whole = image[: rows * side, : columns * side]  # whole blocks are much quicker
    return cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA).astype(np.int16)
