"""When each frame of a folder or a video was taken."""

import logging
import re
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.layout import seqinfo_number
from pedtrack_ros.recordings.recording import FPS_LIMITS, USUAL_FPS, rate_of
from pedtrack_ros.recordings.text import is_cut_at, read_fields

log = logging.getLogger(__name__)

_DATE = re.compile(
    r'(\d{4})[-/](\d\d?)[-/](\d\d?)[ T](\d\d?):(\d\d):(\d\d)(\.\d+)? ?(Z|[-+]\d\d:?\d\d)?'
)


class Clock:
    """Takes the rate from `fps`, the file of stamps, seqinfo.ini in `path`, or `own_rate`.

    `own_rate` is the format's rate, with the words for where that comes from.
    """

    def __init__(
        self, path: Path, fps: float | None, stamps: Path | None, own_rate: tuple[float, str] | None
    ) -> None:
        self.stamps_ns = _read_stamps(stamps) if stamps else []
        self._stamps = stamps
        self._known = 1 if fps else len(self.stamps_ns)  # a given rate keeps only the first stamp
        if stamps and not self.stamps_ns:
            log.warning('%s holds no stamps', stamps)
        self.fps, origin = (fps, 'as given') if fps else self._rate(path, own_rate)
        self.description = f'{self.fps:.4g} Hz, {origin}'

    def stamp_ns(self, index: int) -> int:
        """Return a frame's stamp. Frames after the last known one follow at the rate."""
        known = max(min(index, self._known - 1), 0)
        known_ns = self.stamps_ns[known] if self.stamps_ns else 0
        return known_ns + round((index - known) * 1e9 / self.fps)

    def warn_if_short(self, frames: int) -> None:
        """Warn if the stamps are in use, and end before so many frames."""
        if 1 < self._known < frames:
            log.warning(
                '%s ends after %d stamps; later frames follow at %.4g Hz',
                self._stamps,
                self._known,
                self.fps,
            )

    def _rate(self, path: Path, own_rate: tuple[float, str] | None) -> tuple[float, str]:
        if rate := rate_of(self.stamps_ns):
            return rate, 'from the stamps'
        if len(self.stamps_ns) > 1:
            raise InputError(f'{self._stamps}: the stamps never advance; give --fps')
        if rate := seqinfo_number(path, 'frameRate', FPS_LIMITS):
            return rate, 'from seqinfo.ini'
        if not own_rate:
            log.warning('%s has no frame rate; assuming %g Hz. Give --fps', path, USUAL_FPS)
        return own_rate or (USUAL_FPS, 'assumed')


def _read_stamps(path: Path) -> list[int]:
    """Return nanoseconds for lines of seconds, or of date and time (UTC unless they say)."""
    stamps, lines = [], list(read_fields(path))
    if len(lines) > 1 and not re.search(r'\d', ''.join(lines[0][1])):
        del lines[0]  # a header
    for line_number, fields in lines:
        text = re.sub(r'(:\d\d) (\d+)$', r'\1.\2', ' '.join(fields))
        try:
            stamps.append(_nanoseconds(text))
        except (ValueError, ArithmeticError):
            if not (stamps and is_cut_at(path, line_number)):
                raise InputError(
                    f'{path}, line {line_number}: {text[:40]!r} is neither seconds nor a time '
                    'like 2011-09-26 13:04:32.345'
                ) from None
    return stamps


def _nanoseconds(text: str) -> int:
    if match := _DATE.fullmatch(text):
        year, month, day, hour, minute, second = map(int, match.groups()[:6])
        time = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
        zone = datetime.strptime(match[8] or 'Z', '%z').utcoffset() or timedelta()
        seconds = int((time - zone).timestamp()) + Decimal(match[7] or 0)
    else:
        seconds = Decimal(text)
    if not 0 <= seconds < 2**31:
        raise ValueError(text)
    return int(seconds * 10**9)
