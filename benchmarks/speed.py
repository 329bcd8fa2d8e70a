"""CPU time a frame in one process, stage by stage, beside the peer stack.

    python -m benchmarks.speed [INPUT]... [--yolo yolo11n.xml]

The peer needs `openvino`, `trackers`, and YOLO11n as int8 OpenVINO.
Without INPUT: the KITTI drive if it is there, and a simulated one with ten people in view.
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.peer_stack import PeerStack
from benchmarks.sequences import STEREO
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.recordings import Recording, open_recording
from pedtrack_ros.recordings.bag_writer import write_bag
from pedtrack_ros.recordings.parameter_files import read_parameter_file
from pedtrack_ros.recordings.results import ResultWriter
from pedtrack_ros.settings import configure
from pedtrack_ros.simulation.scene import simulate

ROUNDS = 3  # the contenders take turns, so that a busy moment hits them alike


def timed(owner: Any, method: str, name: str, spent: Counter) -> None:
    function = getattr(owner, method)

    def wrapper(*arguments: Any) -> Any:
        start = time.process_time()
        result = function(*arguments)
        spent[name] += time.process_time() - start
        return result

    setattr(owner, method, wrapper)


def ours(recording: Recording, preset: str = '') -> Counter:
    spent, pipeline = Counter(), Pipeline(configure(read_parameter_file(preset) if preset else {}))
    pipeline.warm_up()
    timed(pipeline.stereo, 'process', 'stereo', spent)
    timed(pipeline.stereo, 'follow', 'odometry', spent)
    timed(pipeline.detector, 'process', 'detector', spent)
    timed(pipeline.tracker, 'step', 'edges and tracker', spent)
    with tempfile.TemporaryDirectory() as folder:
        writer = ResultWriter(folder)
        timed(writer, 'write', 'writing', spent)
        start = time.process_time()
        for frame in recording:
            writer.write(frame.index, pipeline.process(frame), frame.camera)
        spent['decoding'] = time.process_time() - start - spent.total()
        writer.close({})
    return spent


def peer(recording: Recording, model: Path) -> Counter:
    first = next(iter(recording))
    spent, stack = (
        Counter(),
        PeerStack(model, (first.camera.width, first.camera.height), recording.fps),
    )
    stack.process(first)
    for method, name in (('match', 'stereo'), ('detect', 'detector'), ('track', 'tracker')):
        timed(stack, method, name, spent)
    start = time.process_time()
    for frame in recording:
        stack.process(frame)
    spent['decoding'] = time.process_time() - start - spent.total()
    return spent


def compare(name: str, recording: Recording, model: Path | None) -> None:
    contenders = {'peer': lambda: peer(recording, model)} if model else {}
    contenders['pedtrack'] = lambda: ours(recording)
    contenders['low_power'] = lambda: ours(recording, 'low_power')
    rounds = [{key: run() for key, run in contenders.items()} for _ in range(ROUNDS)]
    print(f'{name}: CPU ms a frame, median of {ROUNDS} rounds')
    for key in contenders:
        runs = sorted((one[key] for one in rounds), key=Counter.total)
        spent, ms = runs[ROUNDS // 2], 1e3 / len(recording)
        line = f'  {key:<10} {spent.total() * ms:5.1f}'
        if model:
            line += (
                f'  {np.median([one[key].total() / one["peer"].total() for one in rounds]):.2f}x'
            )
        shares = (f'{part} {s * ms:.1f} ({s / spent.total():.0%})' for part, s in spent.items())
        print(line, ' ', ', '.join(shares), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('inputs', nargs='*', type=Path, metavar='INPUT')
    parser.add_argument('--yolo', type=Path, help="the peer's model; without it, only ours runs")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    for path in args.inputs or [STEREO.path] * STEREO.path.is_dir():
        compare(path.name, open_recording(path), args.yolo)
    if not args.inputs:
        with tempfile.TemporaryDirectory() as folder:
            scene, bag = simulate('crowd', size=(1242, 375), frames=60), Path(folder) / 'crowd'
            write_bag(bag, map(scene.frame, range(len(scene))), 90)
            compare('simulated crowd', open_recording(bag), args.yolo)


if __name__ == '__main__':
    main()
