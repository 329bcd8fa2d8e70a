"""An MP4 file that is written a picture at a time."""

import math
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.video import name_for_opencv

# MPEG-4 part 2: OpenCV's wheels cannot encode H.264. Desktop players open it; browsers do not.
CODEC = 'mp4v'


class VideoFile:
    """The first picture sets the size; any of another size is fitted into it, undistorted."""

    def __init__(self, path: str | Path, fps: float) -> None:
        if not (math.isfinite(fps) and fps > 0):
            raise InputError(f'{path}: a video needs a frame rate above 0, not {fps:g}')
        # The codec's clock has 16 bits, so a rate such as 9.6432 Hz must be rounded.
        self._path, self._fps = Path(path), float(f'{fps:.4g}')
        self._name = name_for_opencv(self._path)
        self._writer: cv2.VideoWriter | None = None
        self._size = (0, 0)

    def write(self, image: np.ndarray) -> None:
        """Append a (H, W, 3) BGR picture."""
        height, width = image.shape[:2]
        if self._writer is None:
            self._size = (width + width % 2, height + height % 2)  # the codec needs even sides
            codec = cv2.VideoWriter.fourcc(*CODEC)
            writer = cv2.VideoWriter(self._name, codec, self._fps, self._size)
            if not writer.isOpened():
                raise InputError(f'{self._path}: cannot write a video; is its folder writable?')
            self._writer = writer
        scale = min(self._size[0] / width, self._size[1] / height)
        if not (0 <= self._size[0] - width <= 1 and 0 <= self._size[1] - height <= 1):
            width, height = max(round(width * scale), 1), max(round(height * scale), 1)
            image = cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA)
        x, y = self._size[0] - width, self._size[1] - height
        if x or y:
            image = cv2.copyMakeBorder(
                image, y // 2, y - y // 2, x // 2, x - x // 2, cv2.BORDER_CONSTANT
            )
        self._writer.write(image)

    def close(self) -> None:
        """Finish the file. If nothing was written there is none."""
        if self._writer is None:
            return
        self._writer.release()
        # OpenCV reports no failed write, and without its last bytes an MP4 file cannot be opened.
        if not cv2.VideoCapture(self._name).isOpened():
            self._path.unlink(missing_ok=True)
            raise InputError(f'{self._path}: cannot finish the video; is the disk full?')
