"""Judge detectors on single images that were never trained on.

python -m benchmarks.detector [MODEL.onnx ...] compares the bundled network with those files.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.sequences import DATA
from pedtrack_ros.config import DetectorConfig
from pedtrack_ros.core.boxes import areas, corners, intersections, iou
from pedtrack_ros.detection.network import NetworkDetector
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.simulation.scene import simulate
from pedtrack_ros.training.detector.samples import Sample, image_paths, read_image
from pedtrack_ros.training.detector.scoring import average_precision, match

MONO = ('TUD-Stadtmitte', 'PETS09-S2L1', 'MOT16-11a')
PARTS = {'legs': (0.5, 1.05), 'trunk': (0.15, 0.6), 'head and shoulders': (-0.05, 0.4)}
PARTS_PER_SEQUENCE = 25
NEAR_SIZE = (640, 360)
STRIP_PX = 128
SCORES = (0.3, 0.5)
NONE = np.zeros((0, 4))


def mono(folder: Path) -> list[Sample]:
    """Take every tenth frame."""
    rows = np.loadtxt(folder / 'gt' / 'gt.txt', delimiter=',')
    rows[:, 4:6] += rows[:, 2:4]
    samples = []
    for frame in open_recording(folder):
        if frame.index % 10 == 0 and frame.left is not None:
            here = rows[rows[:, 0] == frame.index + 1]
            boxes = here[:, 2:6].clip(0, np.tile(frame.left.shape[1::-1], 2))
            samples.append(Sample(frame.left, boxes[here[:, 6] > 0], boxes[here[:, 6] == 0]))
    return samples


def parts(samples: list[Sample], part: tuple[float, float]) -> Iterator[Sample]:
    """Fill an image with a part of some of the people whose box meets no other."""
    chosen = []
    for sample in samples:
        everyone = np.vstack([sample.people, sample.ignored])
        for box in sample.people[(intersections(sample.people, everyone) > 0).sum(1) == 1]:
            top, bottom = box[1] + (box[3] - box[1]) * np.array(part)
            half = (bottom - top) * NEAR_SIZE[0] / NEAR_SIZE[1] / 2
            window = np.array([box[::2].mean() - half, top, box[::2].mean() + half, bottom])
            inside = window.min() >= 0 and (window[2:] < sample.image.shape[1::-1]).all()
            if inside and box[3] - box[1] >= 80:
                chosen.append((sample.image, box, window.round().astype(int)))
    for index in np.unique(np.linspace(0, len(chosen) - 1, PARTS_PER_SEQUENCE).astype(int)):
        image, box, (left, top, right, bottom) = chosen[index]
        box = (box - (left, top, left, top)) * NEAR_SIZE[1] / (bottom - top)
        near = cv2.resize(image[top:bottom, left:right], NEAR_SIZE)
        yield Sample(near, box.clip(0, NEAR_SIZE * 2)[None], NONE)


def kitti(path: Path, rows: list[list[str]]) -> Sample:
    """Read an image whose label rows start at the type."""

    def boxes(*kinds: str) -> np.ndarray:
        return np.array([row[4:8] for row in rows if row[0] in kinds], float).reshape(-1, 4)

    return Sample(read_image(path), boxes('Pedestrian'), boxes('Cyclist', 'Person_sitting'))


def strip(sample: Sample) -> Sample:
    """Cut out the rows about KITTI's horizon, keeping the people who mostly fit."""
    top = 180 - STRIP_PX // 2
    people, ignored = (boxes - (0, top, 0, top) for boxes in (sample.people, sample.ignored))
    fit = people[:, 3] < STRIP_PX + 8
    return Sample(
        sample.image[top : top + STRIP_PX], people[fit], np.vstack([ignored, people[~fit]])
    )


def rendered(scenario: str, seeds: int, indices: tuple[int, ...]) -> Iterator[Sample]:
    """Label what shows of each person."""
    for seed in range(seeds):
        scene = simulate(scenario, seed)
        for index in indices:
            image, truth = scene.frame(index, stereo=False).left, scene.truth(index)
            assert image is not None
            people = corners(truth.people).clip(0, NEAR_SIZE * 2)
            plain = (truth.people['visibility'] > 0.6) | (truth.people['range'] < 2)
            yield Sample(image, people[plain], people[~plain])


def cases(data: Path) -> dict[str, list[Sample]]:
    """Gather all the test images, by the name of their row."""
    sets = {name: mono(data / 'mono' / name) for name in MONO}
    for name, part in PARTS.items():
        sets[name] = [near for sequence in MONO for near in parts(sets[sequence], part)]
    labels, drive = data / 'stereo_pairs' / 'label_2', data / 'stereo' / 'kitti_0000'
    sets['stereo_pairs'] = [
        kitti(path, _rows(labels / f'{path.stem}.txt'))
        for path in image_paths(data / 'stereo_pairs' / 'image_2')
    ]
    rows = _rows(drive / 'labels.txt')
    sets['kitti_0000'] = [
        kitti(path, [row[2:] for row in rows if int(row[0]) == int(path.stem)])
        for path in image_paths(drive / 'image_02')[::6]
    ]
    for name in ('stereo_pairs', 'kitti_0000'):
        sets[f'{name}, strip'] = [strip(sample) for sample in sets[name]]
    sets['approach'] = list(rendered('approach', 20, (33, 60)))
    sets['sunny'] = list(rendered('sunny', 6, (0, 25, 50, 75)))
    return sets


def judge(detector: NetworkDetector, name: str, samples: list[Sample]) -> str:
    """Give AP at IoU 0.5, and at each of SCORES the people found and the boxes on nobody."""
    found = [detector.boxes(s.image, 1.0 if name.endswith('strip') else None) for s in samples]
    people = sum(len(sample.people) for sample in samples)
    best, strays, marks = [], [], []
    for boxes, sample in zip(found, samples, strict=True):
        best.extend(((iou(sample.people, boxes) >= 0.4) * boxes[:, 4]).max(1, initial=0))
        shared = intersections(boxes, np.vstack([sample.people, sample.ignored]))
        strays.extend(boxes[shared.sum(1) < 0.2 * areas(boxes), 4])
        marks += match(boxes, sample)
    scores, correct = np.array(marks).reshape(-1, 2).T
    hits, alarms = (
        '/'.join(str(sum(score >= least for score in some)) for least in SCORES)
        for some in (best, strays)
    )
    precision = average_precision(scores, correct > 0, max(people, 1))
    return f'AP {precision:.3f}, found {hits} of {people}, on nobody {alarms}'


def main() -> None:
    """Print a row for each set of images and each model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('models', nargs='*', metavar='MODEL')
    args = parser.parse_args()
    detectors = [NetworkDetector(DetectorConfig(model=model)) for model in ('', *args.models)]
    for name, samples in cases(DATA).items():
        for detector in detectors:
            model = detector.config.model or 'bundled'
            print(f'{name} ({len(samples)} images), {model}: {judge(detector, name, samples)}')


def _rows(path: Path) -> list[list[str]]:
    return [line.split() for line in path.read_text().splitlines() if line.strip()]


if __name__ == '__main__':
    main()
