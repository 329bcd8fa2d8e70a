"""`pedtrack replay`: a recording through the four ROS 2 nodes, each a process of its own."""

import argparse
import importlib.util
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pedtrack_ros.cli import options, run
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame, Tracks
from pedtrack_ros.drawing.annotate import annotate
from pedtrack_ros.drawing.video import VideoFile
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.recordings import Recording
from pedtrack_ros.recordings.recording import FPS_LIMITS
from pedtrack_ros.recordings.results import VIDEO, ResultWriter
from pedtrack_ros.stereo import Rectifier

if TYPE_CHECKING:
    from pedtrack_ros.ros.player import Player

AHEAD = 3  # frames; enough to keep the stereo, detector and tracker nodes busy at once


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_tracking_arguments(parser)
    parser.add_argument(
        '--rate',
        metavar='HZ',
        type=float,
        help='play at this rate, as a camera would, even if frames are dropped '
        "(default: the recording's rate, or slower if the nodes need it)",
    )
    parser.add_argument('--loop', metavar='N', type=int, default=1, help='play N times in all')


def main(args: argparse.Namespace) -> int:
    """Play a recording, and write the tracks that come back."""
    if args.rate is not None and not FPS_LIMITS[0] <= args.rate <= FPS_LIMITS[1]:
        raise InputError(f'--rate must be from {FPS_LIMITS[0]} to {FPS_LIMITS[1]:g}: {args.rate:g}')
    if args.loop < 1:
        raise InputError(f'--loop must be at least 1, not {args.loop}')
    if importlib.util.find_spec('rclpy') is None:
        print(
            'ROS 2 (rclpy) is not installed, so the four stages run in one process: '
            'once, and as fast as they can.',
            file=sys.stderr,
        )
        return run.main(args)
    from pedtrack_ros.ros.replay import replay

    config = options.config_from(args)
    recording = options.recording_from(args, config)
    if next(iter(recording)).left is None:
        raise InputError('replay needs images; use `pedtrack run` for detections alone')
    Pipeline(config)  # a bad model file shows here, before any earlier result is replaced
    results = _Results(args, recording)
    print('Starting four ROS 2 nodes; the first time, they compile for a minute.', file=sys.stderr)
    with results.stack, replay(config, results.write, bool(args.detections)) as (player, _):
        results.begin(player)
        ahead = None if args.rate else min(AHEAD, config.ros.queue)
        player.play(looped(recording, args.loop), args.rate or recording.fps, ahead)
        player.finish()
        results.complete = True
    return 0


def looped(recording: Recording, times: int) -> Iterator[Frame]:
    """Yield the frames so many times. Their numbers go on, but their stamps start again."""
    first = 0
    for _ in range(times):
        for frame in options.with_progress(recording):
            yield replace(frame, index=first + frame.index)
        first += frame.index + 1


class _Results:
    """The result files. Leaving `stack` closes them, with a summary of what there is."""

    def __init__(self, args: argparse.Namespace, recording: Recording) -> None:
        self.complete = False
        self.stack = ExitStack()
        self._recording = recording
        self._writer = ResultWriter(args.out, args.force, recording.kitti_offset_m)
        self._player: Player | None = None
        self._ego: Counter[str] = Counter()
        self._calibrated = True
        self.stack.callback(self._close)
        self._video = VideoFile(self._writer.folder / VIDEO, recording.fps) if args.video else None
        if self._video:
            self.stack.enter_context(closing(self._video))

    def begin(self, player: 'Player') -> None:
        self._player = player
        self._started = self._ended = time.perf_counter(), time.process_time()

    def write(self, frame: Frame, tracks: Tracks) -> None:
        self._writer.write(frame.index, tracks, frame.camera)
        self._ego[tracks.ego] += 1
        self._calibrated &= frame.camera.calibrated
        if self._video:
            self._video.write(annotate(Rectifier().process(frame), tracks))
        self._ended = time.perf_counter(), time.process_time()

    def _close(self) -> None:
        if not (self._player and self._writer.frames):
            self._writer.close({'complete': False})
            return
        summary = self._writer.close(self._summary(self._player))
        print(run.describe(summary, self._writer.folder))
        print(
            f'Four nodes: {summary["dropped"]} of {summary["frames"]} frames dropped; latency '
            f'{summary["latency_ms_p50"]:.0f} ms (95% within {summary["latency_ms_p95"]:.0f} ms).'
        )

    def _summary(self, player: 'Player') -> dict[str, Any]:
        wall_s, cpu_s = np.subtract(self._ended, self._started)
        nodes = player.statuses.of
        cpu_by_s = {'player': cpu_s} | {name: float(nodes[name]['cpu_s']) for name in sorted(nodes)}
        cpu_by_ms = {name: round(1e3 * s / self._writer.frames, 3) for name, s in cpu_by_s.items()}
        incomplete = max(int(status['incomplete']) for status in nodes.values())
        p50, p95 = np.round(1e3 * np.percentile(player.latencies_s, (50, 95)), 1)
        return {
            'frames': player.played,
            'fps': round(self._writer.frames / wall_s, 2),
            'cpu_ms_per_frame': round(sum(cpu_by_ms.values()), 3),
            'dropped': max(player.played - player.complete, incomplete),
            'latency_ms_p50': p50,
            'latency_ms_p95': p95,
            'cpu_ms_by_process': cpu_by_ms,
            'complete': self.complete,
            'input_fps': round(self._recording.fps, 3),
            'ego_motion': dict(self._ego.most_common()),
            'calibrated': self._calibrated,
            'ignored': dict(self._recording.counts + player.statuses.ignored()),
        }
