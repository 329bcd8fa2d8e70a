"""Thins a fast camera evenly. Only stamps decide, so that separate nodes keep the same frames."""

import math
import statistics
from collections import deque

SLACK = 0.15  # a camera this much faster than the limit still counts as being at it
HISTORY, LEAST_HISTORY = 32, 8  # stamps from which the camera's period is taken
SECOND_NS = 1_000_000_000
LEAD_NS = 5_000_000  # a triggered camera's stamps lie on whole seconds, and jitter to either side


class Thinning:
    """Keeps every nth frame, counted from the first of each whole second."""

    def __init__(self, max_rate_hz: float) -> None:
        self.every = 1
        self.period_ns = 0.0  # the camera's
        self._max_rate_hz = max_rate_hz
        self._stamps_ns: deque[int] = deque(maxlen=HISTORY)
        self._number = 0  # of the latest frame, within its second

    def keeps(self, stamp_ns: int) -> bool:
        """Take the next frame's stamp, and tell whether that frame is to be used."""
        if not self._max_rate_hz:
            return True
        self._stamps_ns.append(stamp_ns)
        stamps = list(self._stamps_ns)
        if len(stamps) < LEAST_HISTORY:
            return True
        # Over two frames, as drivers that stamp on arrival give short and long steps in turn.
        spans_ns = [later - earlier for earlier, later in zip(stamps, stamps[2:], strict=False)]
        self.period_ns = statistics.median(spans_ns) / 2
        if self.period_ns <= 0:
            self.every = 1
            return True
        was, excess = self.every, SECOND_NS / self.period_ns / self._max_rate_hz
        self.every = max(math.ceil(excess - SLACK), 1)
        second, since_ns = divmod(stamp_ns + LEAD_NS, SECOND_NS)
        if self.every != was or second != (stamps[-2] + LEAD_NS) // SECOND_NS:
            self._number = int(since_ns / self.period_ns)
        else:  # frames that were lost on the way count too: another node may have had them
            lost = min(round((stamp_ns - stamps[-1 - n]) / self.period_ns) - n for n in (1, 2))
            self._number += 1 + max(lost, 0)
        return self._number % self.every == 0
