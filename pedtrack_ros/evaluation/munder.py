"""The protocol of Munder, Schnörr and Gavrila: people ahead of a vehicle, matched in 3D."""

from collections.abc import Sequence

import numpy as np

from pedtrack_ros.recordings.rows import PERSON_TYPES

NEAR_M, FAR_M, SIDE_M = 10.0, 25.0, 4.0
LATERAL, LONGITUDINAL = 0.1, 0.3  # tolerances, as shares of the true distance

Run = tuple[np.ndarray, np.ndarray, np.ndarray | None]


def score(runs: Sequence[Run], fps: float = 10.0) -> dict[str, float]:
    """Score (labels, tracks, detections) triples of KITTI_ROW tables together.

    Rates are percentages by frame, and by trajectory with half (class A) or any (class B) of its
    entries matched. A tracking rate starts at a person's first detection, or without detections
    at their first track. False positives are per 1000 frames, and trajectories of them per minute.
    """
    people: list[np.ndarray] = []
    followed: list[np.ndarray] = []
    outputs: list[np.ndarray] = []
    frames = 0
    for labels, tracks, detections in runs:
        frames += int(max(labels['frame'].max(initial=0), tracks['frame'].max(initial=0))) + 1
        labels = labels[np.isin(np.char.lower(labels['type']), PERSON_TYPES)]
        found, true = _matched(labels, tracks)
        detected = found if detections is None else _matched(labels, detections)[0]
        wanted = required(labels)
        for person in np.unique(labels['id'][wanted]):
            entries = wanted & (labels['id'] == person)
            people.append(found[entries])
            if detected[entries].any():
                followed.append(found[entries][detected[entries].argmax() :])
        inside = _in_area(tracks)
        outputs += [true[inside & (tracks['id'] == i)] for i in np.unique(tracks['id'][inside])]
    minutes = frames / fps / 60
    return {
        **_rates('detection_rate', people),
        **_rates('tracking_rate', followed),
        'false_per_1000_frames': 1000 * sum(int((~hits).sum()) for hits in outputs) / frames,
        'false_a_per_minute': sum(bool(hits.mean() < 0.5) for hits in outputs) / minutes,
        'false_b_per_minute': sum(not hits.any() for hits in outputs) / minutes,
    }


def required(labels: np.ndarray) -> np.ndarray:
    """Tell which labels must be found. Riders and people outside the area may be, but need not."""
    return _in_area(labels) & (np.char.lower(labels['type']) == 'pedestrian')


def _in_area(rows: np.ndarray) -> np.ndarray:
    return (rows['z'] >= NEAR_M) & (rows['z'] <= FAR_M) & (np.abs(rows['x']) <= SIDE_M)


def _matched(labels: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which labels have a row within tolerance, and which rows a label; many to many."""
    found, true = np.zeros(len(labels), bool), np.zeros(len(rows), bool)
    for frame in np.unique(labels['frame']):
        i, j = labels['frame'] == frame, rows['frame'] == frame
        truth, output = labels[i][:, None], rows[j]
        close = np.abs(truth['x'] - output['x']) <= LATERAL * truth['z']
        close &= np.abs(truth['z'] - output['z']) <= LONGITUDINAL * truth['z']
        found[i], true[j] = close.any(axis=1), close.any(axis=0)
    return found, true


def _rates(name: str, trajectories: list[np.ndarray]) -> dict[str, float]:
    entries, count = max(sum(map(len, trajectories)), 1), max(len(trajectories), 1)
    return {
        name: 100 * sum(int(hits.sum()) for hits in trajectories) / entries,
        f'{name}_a': 100 * sum(bool(hits.mean() >= 0.5) for hits in trajectories) / count,
        f'{name}_b': 100 * sum(bool(hits.any()) for hits in trajectories) / count,
    }
