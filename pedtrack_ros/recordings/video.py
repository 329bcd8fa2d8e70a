"""A video file as a single camera."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import cv2

from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.recordings.calibration_files import find_calibration, read_calibration
from pedtrack_ros.recordings.clock import Clock
from pedtrack_ros.recordings.layout import find_stamps
from pedtrack_ros.recordings.recording import FPS_LIMITS, Recording, size_of

VIDEO_SUFFIXES = (
    *('.avi', '.mp4', '.m4v', '.mov', '.mkv', '.webm', '.mpg', '.mpeg', '.wmv', '.flv', '.ogv'),
    *('.ts', '.mts', '.3gp', '.h264', '.h265', '.mjpg', '.mjpeg', '.y4m', '.gif'),
)
MAX_BAD_RUN = 300  # reads that fail in a row: OpenCV does not tell a damaged frame from the end


def name_for_opencv(path: Path) -> str:
    """Return an absolute path, which FFmpeg cannot mistake for a URL or a pipeline."""
    name = str(path.resolve())
    if any('\ud800' <= letter <= '\udfff' for letter in name):  # OpenCV would crash
        raise InputError(f"{name}: a video's path must be valid UTF-8; rename it")
    return name


class VideoRecording(Recording):
    """Frames of a video. With a `folder`, the calibration, stamps and seqinfo.ini there count."""

    def __init__(
        self,
        path: Path,
        config: Config,
        calib: Path | None,
        fps: float | None,
        folder: Path | None = None,
    ) -> None:
        calib = calib or (folder and find_calibration(folder))
        super().__init__(path, config, read_calibration(calib) if calib else None)
        if config.input.mode not in ('auto', 'mono'):
            raise InputError(
                f'{path}: input.mode is {config.input.mode}, but a video is one camera'
            )
        capture = self._open()
        self._length = max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0)
        stated = capture.get(cv2.CAP_PROP_FPS)
        capture.release()
        valid = FPS_LIMITS[0] <= stated <= FPS_LIMITS[1]
        own_rate = (stated, "from the video's header") if valid else None
        self._clock = Clock(folder or path, fps, folder and find_stamps(folder), own_rate)
        self._clock.warn_if_short(self._length)
        self.fps = self._clock.fps
        self.facts = {'kind': 'video', 'rate': self._clock.description, 'odometry': 'none'}

    def _open(self) -> cv2.VideoCapture:
        name = name_for_opencv(self.path)
        capture = cv2.VideoCapture()
        if hasattr(cv2, 'CAP_PROP_N_THREADS'):  # from OpenCV 4.7
            capture.open(name, cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, self.config.threads])
        if not capture.isOpened() and not capture.open(name):
            raise InputError(f'{self.path}: damaged, or not a video that OpenCV can read')
        return capture

    def __len__(self) -> int:
        return self._length

    def _frames(self) -> Iterator[Frame]:
        capture, read = self._open(), 0
        try:
            for index in itertools.count():
                found, image = capture.read()
                if found:
                    for lost in range(read, index):
                        self._skip('bad_images', f'{self.path}: frame {lost} is damaged')
                    read = index + 1
                    camera = self._camera_by_file(size_of(image), False, self.path.name)
                    yield Frame(index, self._clock.stamp_ns(index), camera, image)
                elif index >= min(read + MAX_BAD_RUN, self._length):
                    break
        finally:
            capture.release()
        if read < self._length - 1:  # some containers only estimate their length
            self._skip('cut_files', f'{self.path} ends after {read} of {self._length} frames')
