"""A video file as a single camera."""

import itertools
import logging
from collections.abc import Iterator
from pathlib import Path

import cv2

from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.recordings.calibration_files import read_calibration
from pedtrack_ros.recordings.recording import FPS_LIMITS, USUAL_FPS, Recording, size_of

log = logging.getLogger(__name__)

VIDEO_SUFFIXES = (
    *('.avi', '.mp4', '.m4v', '.mov', '.mkv', '.webm', '.mpg', '.mpeg', '.wmv', '.flv', '.ogv'),
    *('.ts', '.mts', '.3gp', '.h264', '.h265', '.mjpg', '.mjpeg', '.y4m', '.gif'),
)


class VideoRecording(Recording):
    """Frames of a video, stamped by its frame rate."""

    def __init__(self, path: Path, config: Config, calib: Path | None, fps: float | None) -> None:
        super().__init__(path, config, read_calibration(calib) if calib else None)
        if config.input.mode not in ('auto', 'mono'):
            raise InputError(
                f'{path}: input.mode is {config.input.mode}, but a video is one camera'
            )
        capture = self._open()
        self._length = max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0)
        stated = capture.get(cv2.CAP_PROP_FPS)
        capture.release()
        if not fps and not FPS_LIMITS[0] <= stated <= FPS_LIMITS[1]:
            log.warning('%s has no frame rate; assuming %g Hz. Give --fps', path, USUAL_FPS)
            stated = USUAL_FPS
        self.fps = fps or stated
        origin = 'as given' if fps else "from the video's header"
        self.facts = {'kind': 'video', 'rate': f'{self.fps:.4g} Hz, {origin}', 'odometry': 'none'}

    def _open(self) -> cv2.VideoCapture:
        # An absolute path cannot be mistaken for a URL or a pipeline.
        name = str(self.path.resolve())
        capture = cv2.VideoCapture()
        if hasattr(cv2, 'CAP_PROP_N_THREADS'):  # from OpenCV 4.7
            capture.open(name, cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, self.config.threads])
        if not capture.isOpened() and not capture.open(name):
            raise InputError(f'{self.path}: damaged, or not a video that OpenCV can read')
        return capture

    def __len__(self) -> int:
        return self._length

    def _frames(self) -> Iterator[Frame]:
        info = self.calibration.left if self.calibration else None
        capture = self._open()
        try:
            for index in itertools.count():
                found, image = capture.read()
                if not found:
                    break
                camera = self._camera(info, None, size_of(image), self.path.name)
                yield Frame(index, round(index * 1e9 / self.fps), camera, image)
        finally:
            capture.release()
        if index < self._length - 1:  # some containers only estimate their length
            self._skip('cut_files', f'{self.path} ends after {index} of {self._length} frames')
