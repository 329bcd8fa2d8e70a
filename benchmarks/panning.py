"""Do people keep their ids while the camera looks away?

A narrow virtual camera pans to and fro across each wide recording, by a homography.

python -m benchmarks.panning [--own-detector] [--period S] [--set KEY=VALUE]...
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from benchmarks.hard_cases import pairs_of
from benchmarks.sequences import MONO, Labelled, report
from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import areas, corners
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.records import Frame
from pedtrack_ros.core.tables import BOX
from pedtrack_ros.evaluation.labels import read_labels
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.settings import configure

WIDTH, HEIGHT, SWING_DEG = 0.45, 0.86, 14.0  # the view's share of the recording; its yaw each way
IN_VIEW = 0.5  # a box with less than this inside the view is neither a label nor a detection


def lens(camera: Camera) -> np.ndarray:
    return np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])


def in_view(table: np.ndarray, homography: np.ndarray, camera: Camera) -> np.ndarray:
    """Return the rows whose box the view shows, cut at its border."""
    left, top, right, bottom = corners(table).T
    u, v = (left + right) / 2, (top + bottom) / 2
    sides = np.array([[left, u, right, u], [v, top, v, bottom], np.ones((4, len(u)))])
    x, y, z = np.tensordot(homography, sides, 1)
    whole = np.column_stack([x[0] / z[0], y[1] / z[1], x[2] / z[2], y[3] / z[3]])
    boxes = whole.clip(0, (camera.width, camera.height) * 2)
    table = table.copy()
    for name, values in zip(BOX, (*boxes.T[:2], *(boxes.T[2:] - boxes.T[:2])), strict=True):
        table[name] = values
    return table[areas(boxes) > IN_VIEW * areas(whole)]


def panned(one: Labelled, period_s: float, given: bool) -> Iterator[tuple[Frame, np.ndarray]]:
    """Yield each frame of the virtual camera, with its labels."""
    labels = read_labels(one.path)
    for frame in one.open(given):
        wide = frame.camera
        width, height = round(WIDTH * wide.width), round(HEIGHT * wide.height)
        camera = replace(wide, width=width, height=height, cx=width / 2, cy=height / 2)
        yaw = np.radians(SWING_DEG) * np.sin(2 * np.pi * frame.index / one.fps / period_s)
        turn = cv2.Rodrigues(np.array([0, yaw, 0]))[0]
        homography = lens(camera) @ turn @ np.linalg.inv(lens(wide))
        left = cv2.warpPerspective(frame.left, homography, (width, height))
        found = in_view(frame.detections, homography, camera) if given else None
        here = in_view(labels[labels['frame'] == frame.index + 1], homography, camera)
        yield replace(frame, camera=camera, left=left, detections=found), here


def track(one: Labelled, config: Config, period_s: float, given: bool) -> list[np.ndarray]:
    """Return the labels, the tracks, and the same boxes with the labels' ids."""
    pipeline, parts = Pipeline(config), []
    pipeline.tracker.outlines = False
    for frame, labels in panned(one, period_s, given):
        table = in_view(pipeline.process(frame).table, np.eye(3), frame.camera)
        rows = np.zeros(len(table), labels.dtype)
        rows['frame'], rows['score'] = frame.index + 1, 1
        for name in ('id', *BOX):
            rows[name] = table[name]
        perfect, (i, j) = rows.copy(), pairs_of(corners(labels), rows, 0.5)
        perfect['id'] += 10**6
        perfect['id'][j] = labels['id'][i]
        parts.append((labels, rows, perfect))
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--own-detector', action='store_true')
    parser.add_argument('--period', type=float, default=5.0, help='of the pan, in seconds')
    parser.add_argument('--set', action='append', default=[], metavar='KEY=VALUE')
    args = parser.parse_args()
    cv2.setNumThreads(1)
    config = configure(dict(setting.split('=', 1) for setting in args.set))
    runs = [track(one, config, args.period, not args.own_detector) for one in MONO]
    report('panning', [(labels, rows) for labels, rows, _ in runs])
    report('the same boxes with perfect ids', [(labels, perfect) for labels, _, perfect in runs])


if __name__ == '__main__':
    main()
