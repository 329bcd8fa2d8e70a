"""What the cascade finds in single frames, and its time, on one thread.

python benchmarks/cascade.py DATA [--every N] [--model FILE]

DATA holds stereo/ and mono/ sequences with MOT or KITTI labels. A box counts from a score of 0.5.
It finds a scored person at IoU 0.5, and is a false alarm if it has under 0.2 with every label.
"""

import argparse
import time
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.config import Config, DetectorConfig
from pedtrack_ros.core.boxes import iou
from pedtrack_ros.detection.cascade import CascadeDetector
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.stereo import StereoDepth


def read_labels(folder: Path) -> np.ndarray:
    """Return rows of frame (from 0), left, top, right, bottom, and whether it is scored."""
    if (folder / 'labels.txt').exists():
        rows = [line.split() for line in (folder / 'labels.txt').read_text().splitlines()]
        kinds = {'Pedestrian': 1, 'Cyclist': 1, 'Person': 0, 'DontCare': 0}
        return np.array([[r[0], *r[6:10], kinds[r[2]]] for r in rows if r[2] in kinds], float)
    rows = np.loadtxt(folder / 'gt' / 'gt.txt', delimiter=',')
    return np.column_stack([rows[:, 0] - 1, rows[:, 2:4], rows[:, 2:4] + rows[:, 4:6], rows[:, 6]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('data', type=Path)
    parser.add_argument('--every', type=int, default=20, help='of the mono frames')
    parser.add_argument('--model', default='')
    args = parser.parse_args()
    cv2.setNumThreads(1)
    config = Config(detector=DetectorConfig(model=args.model))
    detector, features, stereo = CascadeDetector(config), EdgeFeatures(config), StereoDepth(config)
    detector.warm_up()
    for folder in [*sorted(args.data.glob('stereo/*')), *sorted(args.data.glob('mono/*'))]:
        labels, found, false, seconds = read_labels(folder), [], [], []
        for frame in open_recording(folder, fps=10):
            if frame.right is None and frame.index % args.every:
                continue
            depth, edges = stereo.process(frame), features.process(frame.left)
            assert edges.distance.size  # made on first use, and not the cascade's work
            began = time.process_time()
            rows = detector.boxes(frame, depth, edges)
            seconds.append(time.process_time() - began)
            here = labels[labels[:, 0] == frame.index]
            overlap = iou(here[:, 1:5], rows[rows[:, 4] >= 0.5])
            found += list(overlap[here[:, 5] > 0].max(axis=1, initial=0) >= 0.5)
            false.append((overlap.max(axis=0, initial=0) < 0.2).sum())
        print(
            f'{folder.name:15} {len(false):3} frames: found {np.mean(found):.0%} of {len(found)}, '
            f'{np.mean(false):.2f} false a frame, {1e3 * np.mean(seconds):.0f} ms'
        )


if __name__ == '__main__':
    main()
