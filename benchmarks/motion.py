"""Speed error, honest covariances and the warning: on KITTI's labels and in simulation.

python -m benchmarks.motion [--seeds N]
"""

import argparse

import cv2
import numpy as np

from benchmarks.sequences import KITTI
from pedtrack_ros.core.pose import rigid
from pedtrack_ros.core.records import Tracks
from pedtrack_ros.evaluation import kinematics
from pedtrack_ros.evaluation.labels import read_labels
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.simulation.scenarios import STEP_OUT_S
from pedtrack_ros.simulation.scene import simulate

KITTI_GATE_M = 0.4
SIMULATED_GATE_M = 2.0  # stereo's error grows with range; a tight gate would flatter the ellipse


def show(name: str, pairs: list[tuple[np.ndarray, np.ndarray]], labels: int) -> None:
    truth, tracks = map(np.concatenate, zip(*pairs, strict=True))
    scores = '  '.join(f'{k} {v:.3f}' for k, v in kinematics.score(truth, tracks).items())
    print(f'{name}: {len(truth)} of {labels} labels matched  {scores}', flush=True)


def on_kitti() -> None:
    pairs, labels = [], 0
    for one in KITTI:
        recording, pipeline = one.open(), Pipeline()
        offset = rigid(np.eye(3), recording.kitti_offset_m)
        results = {frame.index: pipeline.process(frame) for frame in recording}
        poses = {index: tracks.fixed_from_camera @ offset for index, tracks in results.items()}
        truth = kinematics.truth_from_kitti(read_labels(one.path), poses, one.fps)
        table = np.concatenate([tracks.table for tracks in results.values()])
        pairs.append(kinematics.match(truth, table, KITTI_GATE_M))
        labels += len(truth)
    show('kitti_tracks', pairs, labels)


def drive(scenario: str, seed: int, frames: int) -> tuple[np.ndarray, list[Tracks]]:
    pipeline, people, results = Pipeline(), [], []
    for frame, truth in simulate(scenario, seed, frames=frames):
        people.append(truth.people)
        results.append(pipeline.process(frame))
    return np.concatenate(people), results


def in_simulation(seeds: range) -> None:
    pairs, labels = [], 0
    for seed in seeds:
        truth, results = drive('street', seed, 60)
        table = np.concatenate([tracks.table for tracks in results])
        pairs.append(kinematics.match(truth, table, SIMULATED_GATE_M))
        labels += len(truth)
    show('simulated streets', pairs, labels)
    for seed in seeds:
        raised = [tracks.warning for tracks in drive('step_out', seed, round(STEP_OUT_S * 10))[1]]
        lead_s = np.argmin(raised[::-1] + [False]) / 10  # the warning must last until the step
        false = sum(tracks.warning for tracks in drive('pavement', seed, 60)[1])
        print(f'seed {seed}: warned {lead_s:.1f} s ahead; {false} of 60 pavement frames warn')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seeds', type=int, default=5)
    seeds = range(10, 10 + parser.parse_args().seeds)
    cv2.setNumThreads(1)
    on_kitti()
    in_simulation(seeds)


if __name__ == '__main__':
    main()
