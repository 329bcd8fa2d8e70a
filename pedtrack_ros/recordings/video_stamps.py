"""The stamps that a video gives its own frames, whose rate may vary."""

import cv2

from pedtrack_ros.recordings.recording import FPS_LIMITS, rate_of

ROUNDING_NS = 10**6  # Matroska keeps milliseconds
RESTART_NS = 10**9  # a jump back this far is a new stream, joined to the one before
MAX_STATED_FPS = 500.0  # a header that states more may be giving the tick of its clock
PROBED_FRAMES = 12
TAIL_STEPS = 2  # the last frame is shown for a step, and the sound may go on a little


def position_ns(capture: cv2.VideoCapture) -> int:
    """Return the stamp of the frame just read. OpenCV gives 0 or nonsense where it has none."""
    position_ms = capture.get(cv2.CAP_PROP_POS_MSEC)
    return round(position_ms * 1e6) if 0 < position_ms < 1e13 else 0


def own_rate(capture: cv2.VideoCapture) -> tuple[float, str] | None:
    """Return a video's rate, and the words for where it comes from. This may read some frames."""
    stated = capture.get(cv2.CAP_PROP_FPS)
    if not FPS_LIMITS[0] <= stated <= MAX_STATED_FPS:
        found = rate_of([position_ns(capture) for _ in range(PROBED_FRAMES) if capture.grab()])
        if found and FPS_LIMITS[0] <= found <= MAX_STATED_FPS:
            return found, "from the video's stamps"
    return (stated, "from the video's header") if FPS_LIMITS[0] <= stated <= FPS_LIMITS[1] else None


class VideoStamps:
    """Turns the positions of one pass over a video into stamps from 0 that always advance."""

    def __init__(self, fps: float) -> None:
        self._fps = fps
        self._step_ns = round(1e9 / fps)
        self._last_ns = self._offset_ns = 0
        self._index: int | None = None

    @property
    def latest_end_s(self) -> float:
        """How long the video would be, at most, if the frame just read were its last."""
        return (self._last_ns + TAIL_STEPS * self._step_ns) / 1e9

    def next(self, index: int, position_ns: int) -> int:
        """Return a frame's stamp. At a steady rate, that is exactly its index over the rate."""
        even_ns = round(index * 1e9 / self._fps)
        if self._index is None:
            self._index, self._last_ns, self._offset_ns = index, even_ns, even_ns - position_ns
            return even_ns
        frames, stamp_ns = index - self._index, position_ns + self._offset_ns
        expected_ns = self._last_ns + frames * self._step_ns
        if position_ns and stamp_ns < self._last_ns - RESTART_NS:
            self._offset_ns = expected_ns - position_ns
        # Raw streams have no stamps, and up to OpenCV 4.6 a video's last few frames have none.
        if not position_ns or stamp_ns <= self._last_ns:
            stamp_ns = expected_ns
        if abs(stamp_ns - even_ns) <= ROUNDING_NS and even_ns > self._last_ns:
            stamp_ns = even_ns
        self._step_ns = max((stamp_ns - self._last_ns) // frames, 1)
        self._index, self._last_ns = index, stamp_ns
        return stamp_ns
