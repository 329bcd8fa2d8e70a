"""The input checks: the smallest faults caught and how soon, false alarms, and CPU time.

python -m benchmarks.checks [faults] [sound]

The detector runs once on each recording, and the faults are put into the frames afterwards.
"""

import argparse
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from benchmarks.faults import (
    baseline_times,
    depth_moved,
    depth_times,
    odometry_times,
    right_moved,
    unmounted,
)
from benchmarks.sequences import DATA, ROOT
from pedtrack_ros.config import Config
from pedtrack_ros.core.records import Frame
from pedtrack_ros.core.tables import detections_from_boxes
from pedtrack_ros.detection.network import NetworkDetector
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.settings import configure
from pedtrack_ros.simulation.scene import simulate
from pedtrack_ros.stereo.audit import Audit

EVERY = 2  # the detector's boxes are given on every second frame, as by default at 10 Hz
WITHIN = 31  # frames: 3 s
REAL = {
    'kitti_0000': DATA / 'stereo' / 'kitti_0000',
    'eth_bahnhof': DATA / 'stereo' / 'eth_bahnhof',
    'sample': ROOT / 'rosbag_samples' / 'street',
}
SEEDS = {'street': 4, 'step_out': 4, 'crowd': 3, 'pavement': 3, 'fixed': 3, 'pole': 3, 'turn': 1}
SEEDS |= {'children': 2, 'child': 1, 'lorry': 2, 'empty': 2, 'approach': 1, 'sunny': 1}
Fault = Callable[[Frame, float, Frame], Frame]  # takes a frame, the size, and the first frame


def _by(change: Callable[..., Frame], name: str) -> Fault:
    return lambda frame, size, _: change(frame, **{name: size})


# Code, fault, whether it needs a depth camera, and sizes from the largest down.
FAULTS: list[tuple[str, str, Fault, bool, tuple[float, ...]]] = [
    ('depth_scale', 'depth times', _by(depth_times, 'factor'), True, (4, 2, 1.5, 1.3)),
    ('depth_scale', 'depth times', _by(depth_times, 'factor'), True, (0.1, 0.5, 0.7)),
    ('stereo_scale', 'baseline times', _by(baseline_times, 'factor'), False, (1.5, 1.3, 1.2)),
    ('stereo_scale', 'baseline times', _by(baseline_times, 'factor'), False, (0.5, 0.7, 0.8)),
    ('stereo_scale', 'columns, px', _by(right_moved, 'right'), False, (8, 5, 3)),
    ('stereo_scale', 'columns, px', _by(right_moved, 'right'), False, (-8, -5, -3)),
    ('stereo_rows', 'rows, px', _by(right_moved, 'down'), False, (20, 3, 2)),
    ('depth_alignment', 'across, of width', _by(depth_moved, 'right'), True, (0.06, 0.03, 0.02)),
    ('depth_alignment', 'down, of width', _by(depth_moved, 'down'), True, (0.04, 0.03)),
    ('depth_alignment', 'zoom', _by(depth_moved, 'zoom'), True, (0.7, 0.8, 0.9)),
    ('odometry', 'travel times', odometry_times, False, (-1, 0, 0.5, 0.7)),
    ('odometry', 'travel times', odometry_times, False, (3, 1.5, 1.3)),
]


def clip(name: str) -> list[Frame]:
    """Return a recording, or `scenario_seed`, with boxes and with both stereo and depth images."""
    frames: Iterable[Frame]
    if name in REAL:
        frames = map(with_matched_depth, open_recording(REAL[name]))
    else:
        scenario, seed = name.rsplit('_', 1)
        scene = simulate(scenario, int(seed), frames=65 if scenario == 'lorry' else 40)
        scene.with_depth = True
        frames = map(scene.frame, range(len(scene)))
    return with_boxes(frames)


def with_boxes(frames: Iterable[Frame]) -> list[Frame]:
    """Add the bundled network's boxes, so that it runs once however often the frames are used."""
    network, found = NetworkDetector(Config().detector), []
    for frame in frames:
        assert frame.left is not None
        boxes = None if len(found) % EVERY else detections_from_boxes(network.boxes(frame.left))
        found.append(replace(frame, detections=boxes, depth_unit=0.001))
    return found


def with_matched_depth(frame: Frame) -> Frame:
    """Add a depth image from OpenCV's matcher, with the holes and fat edges of a depth camera."""
    assert frame.left is not None and frame.right is not None
    search = 96 if frame.camera.width > 1000 else 48
    matcher = cv2.StereoSGBM.create(
        0, search, 5, 200, 800, 0, 0, 10, 60, 2, cv2.STEREO_SGBM_MODE_SGBM_3WAY
    )
    greys = [
        i if i.ndim == 2 else cv2.cvtColor(i, cv2.COLOR_BGR2GRAY) for i in (frame.left, frame.right)
    ]
    left, right = (cv2.copyMakeBorder(i, 0, 0, search, 0, cv2.BORDER_REPLICATE) for i in greys)
    disparity = matcher.compute(left, right)[:, search:] / 16
    depth_m = frame.camera.fx * frame.camera.baseline_m / np.maximum(disparity, 1)
    return replace(frame, depth_m=np.where(disparity > 2.5, depth_m, 0).astype(np.float32))


def problems(frames: Iterable[Frame], depth: bool) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the stamp and the problems of each frame."""
    mode = 'depth' if depth else 'stereo'
    pipeline = Pipeline(configure({'detector.every': EVERY, 'input.mode': mode}))
    for frame in frames:
        pipeline.sense(frame)
        yield frame.stamp_ns, pipeline.problems


def smallest(frames: list[Frame], code: str, fault: Fault, sizes: Iterable, depth: bool) -> str:
    """Return the last size before one is missed or misnamed, and the seconds until it is named."""
    caught = '-'
    for size in sizes:
        run = problems((fault(frame, size, frames[0]) for frame in frames[:WITHIN]), depth)
        stamp_ns, named = next(((stamp_ns, named) for stamp_ns, named in run if named), (0, {}))
        if list(named) != [code]:
            return caught + ''.join(f' ({size:g} as {other})' for other in named)
        caught = f'{size:g} in {(stamp_ns - frames[0].stamp_ns) / 1e9:.1f} s'
    return caught


def come_and_go(frames: list[Frame], code: str, fault: Fault, size: float, depth: bool) -> str:
    """Return how soon a fault is named that begins at the worst time, and how soon withdrawn."""
    begins, ends = 3, 3 + WITHIN
    faulty = [fault(f, size, frames[begins]) for f in frames[begins:ends]]
    run = problems(frames[:begins] + faulty + frames[ends : ends + WITHIN], depth)
    stamps = [stamp_ns for stamp_ns, named in run if code in named]
    if not stamps:
        return '-'
    delays_ns = stamps[0] - frames[begins].stamp_ns, stamps[-1] - frames[ends - 1].stamp_ns
    return ' / '.join(f'{delay / 1e9:.1f}' for delay in delays_ns)


def report_faults() -> None:
    clips = {name: clip(name) for name in ('sample', 'kitti_0000', 'empty_1', 'fixed_1')}
    clips['sample, unmounted'] = [unmounted(frame) for frame in clips['sample']]
    print('| code | fault |', ' | '.join(clips), '| in mid-run: named / withdrawn, s |')
    for code, what, fault, depth, sizes in FAULTS:
        cells = [
            ''
            if code == 'odometry' and name in ('fixed_1', 'sample, unmounted')
            else smallest(frames, code, fault, sizes, depth)
            for name, frames in clips.items()
        ]
        cells.append(f'{sizes[1]:g}: {come_and_go(clips["sample"], code, fault, sizes[1], depth)}')
        print(f'| `{code}` | {what} |', ' | '.join(cells), '|', flush=True)


def report_sound() -> None:
    spent_s, update = [], Audit.update

    def timed(*arguments: Any, **options: Any) -> None:
        start = time.process_time()
        update(*arguments, **options)
        spent_s.append(time.process_time() - start)

    Audit.update = timed  # type: ignore[method-assign]
    simulated = [f'{name}_{seed + 1}' for name, seeds in SEEDS.items() for seed in range(seeds)]
    runs, alarms, by_sensor = 0, 0, {False: [], True: []}
    for name in [*REAL, *simulated]:
        frames = clip(name)
        for depth in by_sensor:
            spent_s.clear()
            named = {text for _, now in problems(frames, depth) for text in now.values()}
            runs, alarms = runs + 1, alarms + bool(named)
            by_sensor[depth] += spent_s
            if named or name in ('kitti_0000', 'sample'):
                print(
                    name, 'depth' if depth else 'stereo', f'{1e3 * np.mean(spent_s):.2f} ms', *named
                )
    print(f'false alarms in {alarms} of {runs} runs, of which {2 * len(simulated)} are simulated')
    for depth, times_s in by_sensor.items():
        print(f'CPU, {"depth" if depth else "stereo"}: {1e3 * np.mean(times_s):.2f} ms a frame')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('parts', nargs='*', default=['faults', 'sound'])
    cv2.setNumThreads(1)
    for part in parser.parse_args().parts:
        {'faults': report_faults, 'sound': report_sound}[part]()


if __name__ == '__main__':
    main()
