"""Merges whole tables of tracks, in the order in which their frames were taken."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.merging.merger import Merger, Report

_log = logging.getLogger(__name__)

MAX_FRAMES = 10**7
USUAL_FPS = 10.0


@dataclass(frozen=True)
class Run:
    """One camera's results. A frame without people has no row, and so no stamp."""

    name: str
    table: np.ndarray  # of TRACK, by frame
    frames: int = 0  # how many were tracked, if that is known
    fps: float = 0.0  # likewise


def merge_runs(runs: Sequence[Run], merger: Merger) -> Iterator[tuple[int, np.ndarray]]:
    """Check the runs; then give each frame's number and people, by the first run's frames.

    A frame uses no report that is more than `input.sync_tolerance` later than itself.
    """
    clocks = [_Clock(run) for run in runs if len(run.table)]
    if not clocks:
        return iter(())
    first = clocks[0]
    for clock in clocks[1:]:
        first.borrow_from(clock)
    spans = sorted((clock.span() for clock in clocks), key=lambda span: span[0])
    for (start_s, _), end_s in zip(spans[1:], np.maximum.accumulate(spans)[:, 1], strict=False):
        if start_s - end_s > merger.config.tracker.memory:
            raise InputError(
                f'one run starts {start_s - end_s:.0f} s after the others have ended; '
                'merge only what was recorded together, on one clock'
            )
    if (early_s := first.span()[0] - spans[0][0]) > merger.config.merge.timeout:
        _log.warning(
            'the frames are those of %s, so the %.1f s before it starts are left out; '
            'name the earliest run first', first.run.name, early_s,
        )  # fmt: skip
    return _play(clocks, first.frames_until(max(end_s for _, end_s in spans)), merger)


def _play(
    clocks: list['_Clock'], frames: np.ndarray, merger: Merger
) -> Iterator[tuple[int, np.ndarray]]:
    due = sorted(
        (stamp_s, index, frame)
        for index, clock in enumerate(clocks)
        for frame, stamp_s in enumerate(clock.stamps(np.arange(clock.frames)).tolist())
    )[::-1]
    stamps = clocks[0].stamps(frames).tolist()
    for frame, stamp_s in zip(frames.tolist(), stamps, strict=True):
        while due and due[-1][0] <= stamp_s + merger.config.input.sync_tolerance:
            taken_s, index, number = due.pop()
            merger.add(Report(clocks[index].run.name, taken_s, clocks[index].rows(number)))
        yield frame, merger.merged(stamp_s)[0]


class _Clock:
    """The stamp of every frame of a run: from its rows, and between or beyond them by its rate."""

    def __init__(self, run: Run) -> None:
        self.run, self._numbers = run, run.table['frame'].astype(int)
        self.frames = max(run.frames, int(self._numbers[-1]) + 1)
        self._known, first = np.unique(self._numbers, return_index=True)
        self._stamps = run.table['stamp'][first]
        if self.frames > MAX_FRAMES:
            raise InputError(f'{run.name}: has {self.frames} frames, and the limit is {MAX_FRAMES}')
        wrong = ~np.isfinite(self._stamps) | (np.diff(self._stamps, prepend=-np.inf) < 0)
        if wrong.any():
            raise InputError(
                f'{run.name}: the stamp of frame {self._known[wrong][0]} is not a number or goes '
                'back, as when a bag loops; track and merge each pass apart'
            )
        span_s = self._stamps[-1] - self._stamps[0]
        self._period_s = span_s / np.ptp(self._known) if span_s else 1 / (run.fps or USUAL_FPS)

    def rows(self, frame: int) -> np.ndarray:
        return self.run.table[slice(*np.searchsorted(self._numbers, (frame, frame + 1)))]

    def stamps(self, frames: np.ndarray) -> np.ndarray:
        beyond = frames - np.clip(frames, self._known[0], self._known[-1])
        return np.interp(frames, self._known, self._stamps) + beyond * self._period_s

    def span(self) -> tuple[float, float]:
        first_s, last_s = self.stamps(np.array([0, self.frames - 1]))
        return first_s, last_s

    def borrow_from(self, other: '_Clock') -> None:
        """Take the stamps of a camera that is in step, for the frames where this saw nobody."""
        _, mine, theirs = np.intersect1d(self._known, other._known, return_indices=True)
        apart_s = self._stamps[mine] - other._stamps[theirs]
        if not len(apart_s):
            apart_s = self.stamps(other._known) - other._stamps
        if np.abs(apart_s).max() < self._period_s / 10:
            self._known, first = np.unique(np.append(self._known, other._known), return_index=True)
            self._stamps = np.append(self._stamps, other._stamps)[first]

    def frames_until(self, end_s: float) -> np.ndarray:
        """Return the frame numbers, which go on at this rate for as long as any camera does."""
        frames = self.frames + int((end_s - self.span()[1]) / self._period_s + 1e-3)
        if frames > MAX_FRAMES:
            raise InputError(f'{self.run.name}: its rate would make over {MAX_FRAMES} frames')
        return np.arange(frames)
