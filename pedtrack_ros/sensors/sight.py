"""Tells whether an empty list of people means that nobody is there."""

from pedtrack_ros.config import DetectorConfig

GRACE_S = 0.3  # for another node's detector, which may be slower than the camera


class Sight:
    """Is told of every frame. There is sight from a detection pass until the next is overdue."""

    def __init__(self) -> None:
        self._detected_ns: int | None = None
        self._skipped = 0

    def update(self, stamp_ns: int, detected: bool, failed: bool, config: DetectorConfig) -> bool:
        """Return whether there is sight. `failed` is for a faulty camera or a silent detector."""
        self._skipped = 0 if detected else self._skipped + 1
        if failed or detected:
            self._detected_ns = None if failed else stamp_ns
        if self._detected_ns is None:
            return False
        since_s = abs(stamp_ns - self._detected_ns) / 1e9
        return self._skipped < config.every or since_s <= config.interval + GRACE_S
