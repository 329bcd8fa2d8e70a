"""Notices a camera that shows nothing, or the same picture again and again."""

import numpy as np

BLIND_CONTRAST = 2.0  # grey levels between neighbouring samples; a capped lens has about 1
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
        if sample.shape[1] > 1 and np.abs(np.diff(sample, axis=1)).mean() < BLIND_CONTRAST:
            return 'blind'
        return 'frozen' if self._repeats >= FROZEN_FRAMES else ''
