"""From single findings, which are noisy, to a problem that is named and withdrawn."""

_FINDINGS = 3


class Verdict:
    """Changes only after several findings, over some time, have spoken against it."""

    def __init__(self, hold_s: float) -> None:
        self.text = ''  # the problem as first named, so that every report has the same words
        self._hold_s = hold_s
        self._against = 0
        self._since_s = 0.0

    @property
    def pending(self) -> bool:
        """Whether the latest findings speak against it, so that more are wanted soon."""
        return self._against > 0

    def note(self, stamp_s: float, finding: str | None) -> None:
        """Take a problem's text, or '' for sound input, or None if nothing could be told."""
        if finding is None:
            self._against = max(self._against - 1, 0)
        elif bool(finding) == bool(self.text):
            self._against //= 2  # one stray finding does not undo many
        else:
            self._since_s = min(self._since_s, stamp_s) if self._against else stamp_s
            self._against += 1
            if self._against >= _FINDINGS and stamp_s - self._since_s > self._hold_s:
                self.text, self._against = finding, 0
