"""A video file, of one camera or of two side by side."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.calibration import same_shape
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.recordings.calibration_files import find_calibration, read_calibration
from pedtrack_ros.recordings.clock import Clock
from pedtrack_ros.recordings.layout import find_stamps, read_seqinfo
from pedtrack_ros.recordings.recording import Recording
from pedtrack_ros.recordings.video_header import pixel_aspect, swaps_sides, turn_of, turned
from pedtrack_ros.recordings.video_stamps import VideoStamps, own_rate, position_ns
from pedtrack_ros.sensors.images import size_of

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
        if config.input.mode == 'depth':
            raise InputError(f'{path}: input.mode is depth, but a video holds no depth')
        capture = self._open()
        self._length = max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0)
        self._turn, self._aspect = turn_of(path, capture), pixel_aspect(capture)
        self._stated_fps, rate = capture.get(cv2.CAP_PROP_FPS), own_rate(capture)
        capture.release()
        self._clock = Clock(folder or path, fps, folder and find_stamps(folder), rate)
        self._own_fps = rate[0] if rate else self._clock.fps
        overridden = fps or len(self._clock.stamps_ns) > 1
        self._own_stamps = not (overridden or 'framerate' in read_seqinfo(folder or path))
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
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        return capture

    def __len__(self) -> int:
        return self._length

    def _frames(self) -> Iterator[Frame]:
        capture, read = self._open(), 0
        stamps = VideoStamps(self._own_fps)
        try:
            for index in itertools.count():
                found, image = capture.read()
                if found:
                    for lost in range(read, index):
                        self._skip('bad_images', f'{self.path}: frame {lost} is damaged')
                    read = index + 1
                    own_ns = self._clock.stamp_ns(0) + stamps.next(index, position_ns(capture))
                    stamp_ns = own_ns if self._own_stamps else self._clock.stamp_ns(index)
                    yield self._frame(index, stamp_ns, image)
                elif index >= min(read + MAX_BAD_RUN, self._length):
                    break
        finally:
            capture.release()
        # Some containers only estimate their length, as their duration times the stated rate.
        if max(read, stamps.latest_end_s * self._stated_fps) < self._length - 1:
            self._skip('cut_files', f'{self.path} ends after {read} of {self._length} frames')

    def _frame(self, index: int, stamp_ns: int, stored: np.ndarray) -> Frame:
        stretch = self._aspect != 1 and self._wants_square_pixels(stored)
        if stretch:
            stored = cv2.resize(stored, self._square_size(stored))
        left, right = self._views(turned(stored, self._turn))
        if right is None and self.config.input.mode == 'stereo':
            raise InputError(
                f'{self.path}: input.mode is stereo, but a video is one camera, unless it holds '
                'two views side by side and --calib describes both'
            )
        camera = self._camera_by_file(size_of(left), right is not None, self.path.name)
        if not (stretch or camera.calibrated):
            tall = 1 / self._aspect if swaps_sides(self._turn) else self._aspect
            camera = replace(camera, fy=camera.fx * tall)
        return Frame(index, stamp_ns, camera, left, right)

    def _square_size(self, stored: np.ndarray) -> tuple[int, int]:
        return max(round(stored.shape[1] * self._aspect), 1), stored.shape[0]

    def _wants_square_pixels(self, stored: np.ndarray) -> bool:
        """The detector misses squeezed people. But a user's files may be in the stored pixels."""
        if self.calibration is None:
            return self.detections is None
        width, height = self._square_size(stored)
        shown = (height, width) if swaps_sides(self._turn) else (width, height)
        calibrated = self.calibration.left.image_size
        return min(calibrated) > 0 and same_shape(shown, calibrated)
