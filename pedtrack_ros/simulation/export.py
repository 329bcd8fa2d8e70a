"""Write simulated data: the truth beside a bag, and labelled views for a detector."""

from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.core.boxes import corners
from pedtrack_ros.core.records import Frame
from pedtrack_ros.simulation.truth import PERSON, Truth

LABELLED_VISIBILITY = 1 / 3  # people who show less than this are not labelled or scored
STILL_JPEG_QUALITY = 92


def write_truth(folder: Path, people: np.ndarray) -> None:
    """Write a PERSON table as truth.csv, and as MOT16 rows in gt/gt.txt."""
    names = PERSON.names or ()
    formats = ['%d' if PERSON[n].kind == 'u' else '%.6f' if n == 'stamp' else '%.4f' for n in names]
    np.savetxt(folder / 'truth.csv', people, formats, ',', header=','.join(names), comments='')
    (folder / 'gt').mkdir(exist_ok=True)
    rows = (
        f'{p["frame"] + 1},{p["id"]},{p["left"]:.2f},{p["top"]:.2f},{p["width"]:.2f},'
        f'{p["height"]:.2f},{p["visibility"] >= LABELLED_VISIBILITY:d},1,{p["visibility"]:.3f}\n'
        for p in people
    )
    (folder / 'gt' / 'gt.txt').write_text(''.join(rows))


def write_stills(folder: Path, views: Iterable[tuple[Frame, Truth]]) -> int:
    """Write images/*.jpg and YOLO labels/*.txt, and return the number of people labelled.

    A label is the whole body's box, cut only at the image's border.
    """
    for name in ('images', 'labels'):
        (folder / name).mkdir(parents=True, exist_ok=True)
    labelled = 0
    for index, (frame, truth) in enumerate(views):
        assert frame.left is not None
        _, jpeg = cv2.imencode('.jpg', frame.left, (cv2.IMWRITE_JPEG_QUALITY, STILL_JPEG_QUALITY))
        (folder / 'images' / f'{index:06d}.jpg').write_bytes(jpeg.tobytes())
        people = truth.people[truth.people['visibility'] >= LABELLED_VISIBILITY]
        # Truth counts from the first pixel's centre, YOLO from its corner.
        boxes = np.clip((corners(people) + 0.5) / np.tile(frame.left.shape[1::-1], 2), 0, 1)
        rows = np.hstack([(boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 2:] - boxes[:, :2]])
        np.savetxt(folder / 'labels' / f'{index:06d}.txt', rows, '0 %.6f %.6f %.6f %.6f')
        labelled += len(rows)
    return labelled
