"""What the location prior does for tracking: learned on the earlier half, HOTA on the later."""

import itertools
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.common import PETS, mono_sequence
from benchmarks.papers.prediction import TRAJECTORY_FPS
from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import corners
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.records import Frame
from pedtrack_ros.core.tables import BOX, detections_from_boxes
from pedtrack_ros.detection.locate import locate
from pedtrack_ros.evaluation import hota
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.recordings.rows import MOT_ROW, read_mot_rows
from pedtrack_ros.settings import configure
from pedtrack_ros.tracking.manager import TrackerManager
from pedtrack_ros.training import prior

MOTIONS = ('zero_order', 'constant_velocity', 'location_prior')
PETS_EVERY = (1, 4)  # frames between detections


def run(data: Path | None) -> dict[str, Any]:
    """Return each scene's HOTA with each motion model."""
    if data is None:
        return {}
    recording, labels = mono_sequence(data, PETS)
    scores = compare(recording, labels, recording.fps, PETS_EVERY)
    results = {f'PETS, det.txt on one frame in {n}': scores[n] for n in PETS_EVERY}
    for path in sorted((data / 'trajectories').glob('*.txt')):
        labels = read_mot_rows(path)
        scores = compare(_boxes_alone(labels), labels, TRAJECTORY_FPS, (1,))
        results[f'{path.stem}, labelled boxes as detections'] = scores[1]
    return results


def compare(
    frames: Iterable[Frame], labels: np.ndarray, fps: float, everies: tuple[int, ...]
) -> dict[int, list[float]]:
    """Return the HOTA of each motion model, by the frames between detections."""
    half, features = int(labels['frame'].max()) // 2, EdgeFeatures(Config())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / 'prior.npz'
        prior.fit(prior.lasting_walks(labels[labels['frame'] <= half], fps)).save(path)
        settings = {'tracker.prior': path, 'tracker.ego': 'none'}
        managers = {
            (every, motion): TrackerManager(configure(settings | {'tracker.motion': motion}))
            for every, motion in itertools.product(everies, MOTIONS)
        }
    rows: dict[tuple, list] = {key: [] for key in managers}
    for frame in itertools.islice(frames, half, None):
        edges = None if frame.left is None else features.process(frame.left)
        found = locate(frame.detections, frame, None, Config())
        for (every, motion), manager in managers.items():
            tracks = manager.step(frame, None, edges, None if frame.index % every else found).table
            boxes = tracks[['id', *BOX]].tolist()
            rows[every, motion] += [(frame.index + 1, *box, 1, -1, 1) for box in boxes]
    later = labels[labels['frame'] > half]
    each, _ = hota.score([(later, np.array(found, MOT_ROW)) for found in rows.values()])
    scores = dict(zip(rows, each, strict=True))
    return {every: [scores[every, motion]['HOTA'] for motion in MOTIONS] for every in everies}


def _boxes_alone(labels: np.ndarray) -> Iterator[Frame]:
    """Yield frames without images, whose detections are the labels without their ids."""
    boxes = np.column_stack([corners(labels), np.full(len(labels), 0.9)])
    camera = Camera.assumed(*np.ceil(boxes[:, 2:4].max(axis=0)).astype(int), Config().camera.hfov)
    for index in range(labels['frame'].max()):
        found = detections_from_boxes(boxes[labels['frame'] == index + 1])
        yield Frame(index, round(index * 1e9 / TRAJECTORY_FPS), camera, detections=found)


def table(results: dict[str, Any]) -> Iterator[list]:
    """Yield the rows to print."""
    yield ['HOTA', *MOTIONS]
    for name, scores in results.items():
        yield [name, *(f'{score:.1f}' for score in scores)]
