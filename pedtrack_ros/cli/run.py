"""`pedtrack run`: the four stages in one process, without ROS."""

import argparse
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from pedtrack_ros.cli import options
from pedtrack_ros.drawing.annotate import annotate
from pedtrack_ros.drawing.video import VideoFile
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.recordings.results import SUMMARY, TABLES, VIDEO, ResultWriter

_EGO_MOTION = {
    'odometry': 'odometry',
    'visual': 'visual odometry',
    'rotation': 'rotation seen in the images',
    'none': 'none (taken as standing still)',
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_tracking_arguments(parser)


def main(args: argparse.Namespace) -> int:
    """Track a recording and write the result files."""
    config = options.config_from(args)
    recording = options.recording_from(args, config)
    next(iter(recording))  # most faults show here, before any earlier result is replaced
    pipeline = Pipeline(config)
    writer = ResultWriter(args.out, args.force, recording.kitti_offset_m)
    ego: Counter[str] = Counter()
    complete = approximate = False
    started_s, started_cpu_s = time.perf_counter(), time.process_time()
    try:
        with ExitStack() as stack:
            video = None
            if args.video:
                video = stack.enter_context(
                    closing(VideoFile(writer.folder / VIDEO, recording.fps))
                )
            pipeline.warm_up()
            started_s, started_cpu_s = time.perf_counter(), time.process_time()
            for frame in options.with_progress(recording):
                tracks = pipeline.process(frame)
                writer.write(frame.index, tracks, frame.camera)
                ego[tracks.ego] += 1
                approximate |= not frame.camera.calibrated
                if video:
                    video.write(annotate(pipeline.frame or frame, tracks))
        complete = True
    finally:
        summary = writer.close(
            {
                'fps': round(writer.frames / (time.perf_counter() - started_s), 2),
                'cpu_ms_per_frame': round(
                    1e3 * (time.process_time() - started_cpu_s) / max(writer.frames, 1), 3
                ),
                'complete': complete,
                'input_fps': round(recording.fps, 3),
                'ego_motion': dict(ego.most_common()),
                'calibrated': not approximate,
                'ignored': dict(recording.counts + Counter(pipeline.counts)),
            }
        )
        if writer.frames:
            print(describe(summary, writer.folder))
    return 0


def describe(summary: dict[str, Any], folder: Path) -> str:
    """Return the summary of a run in a few lines."""
    sources = summary['ego_motion']
    motions = [
        _EGO_MOTION[name] + (f' on {count} of {summary["frames"]}' if len(sources) > 1 else '')
        for name, count in sources.items()
    ]
    lines = [
        f'{"Tracked" if summary["complete"] else "Stopped early:"} {summary["frames"]} frames '
        f'at {summary["fps"]:.1f} a second ({summary["cpu_ms_per_frame"]:.1f} ms of CPU each). '
        f'Tracks: {summary["tracks"]}.',
        f'Ego-motion: {"; ".join(motions)}.',
    ]
    if not summary['calibrated']:
        lines.append(
            'Metres are approximate: with no calibration (--calib), a usual lens is assumed.'
        )
    if summary['ignored']:
        counts = (f'{kind.replace("_", " ")}: {n}' for kind, n in summary['ignored'].items())
        lines.append(f'Ignored: {", ".join(counts)}.')
    files = [name for name in (*TABLES, SUMMARY, VIDEO) if (folder / name).exists()]
    return '\n'.join([*lines, f'Results in {folder}: {", ".join(files)}'])
