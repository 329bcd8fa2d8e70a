"""Tracking accuracy on the labelled recordings.

    python -m benchmarks.tracking [PART]... [--set KEY=VALUE]...

`peers` needs the PyPI package `trackers`.
"""

import argparse
from typing import Any

import numpy as np

from benchmarks.sequences import BUSY_KITTI, MONO, STEREO, Labelled, report
from pedtrack_ros.core.boxes import corners, intersections, iou
from pedtrack_ros.core.tables import BOX
from pedtrack_ros.evaluation import hota
from pedtrack_ros.evaluation.labels import read_labels
from pedtrack_ros.recordings.parameter_files import read_parameter_file
from pedtrack_ros.recordings.rows import KITTI_ROW, MOT_ROW

SIDES = ('left', 'top', 'right', 'bottom')
THRESHOLDS = (0.3, 0.4, 0.5, 0.6, 0.7)
SEEDS = range(5)
Settings = dict[str, Any]


def given(settings: Settings) -> None:
    """With the recordings' own detections."""
    report('mono', [one.track(settings) for one in MONO])
    report('kitti 0013, 0016', [one.track(settings) for one in BUSY_KITTI])


def cues(settings: Settings) -> None:
    """Each cue off, with every detection and with two a second."""
    for names in ('shape,texture,depth', 'texture,depth', 'shape,depth', 'none'):
        chosen = settings | {'tracker.cues': names}
        report(f'mono, cues={names}', [one.track(chosen) for one in MONO])
        pairs = [one.track(chosen | {'detector.every': round(one.fps / 2)}) for one in MONO]
        report(f'mono at 2 Hz, cues={names}', pairs)


def samplers(settings: Settings) -> None:
    """Detections on every fifth frame; the mean over seeds."""
    for sampler, count in (('sobol', 64), ('halton', 64), ('random', 64), ('random', 128)):
        chosen = {'tracker.sampler': sampler, 'tracker.particles': count, 'detector.every': 5}
        runs = ([one.track(settings | chosen | {'seed': seed}) for one in MONO] for seed in SEEDS)
        scores = [hota.score(pairs)[1]['HOTA'] for pairs in runs]
        error = np.std(scores, ddof=1) / np.sqrt(len(scores))
        print(f'{count} {sampler}: HOTA {np.mean(scores):.2f} +- {error:.2f}', flush=True)


def detector(settings: Settings) -> None:
    """With our own detector."""
    report('mono, own detector', [one.track(settings, False) for one in MONO])
    labels, rows = STEREO.track(settings, False)
    people = labels[np.isin(labels['type'], ('Pedestrian', 'Cyclist', 'DontCare'))]
    same_frame = rows['frame'][:, None] == people['frame']
    touching = intersections(kitti_boxes(rows), kitti_boxes(people)) * same_frame
    stray = np.count_nonzero(touching.max(axis=1, initial=0) == 0)
    found = (iou(kitti_boxes(rows), kitti_boxes(people)) * same_frame).max(axis=0, initial=0) > 0.5
    print(f'kitti_0000: {stray} of {len(rows)} rows overlap no labelled person or DontCare region')
    for person in np.unique(people['id'][people['type'] != 'DontCare']):
        own = people['id'] == person
        print(f'  {people["type"][own][0]} {person}: tracked in {found[own].sum()} of {own.sum()}')


def low_power(settings: Settings) -> None:
    """The preset, with our own detector."""
    detector(read_parameter_file('low_power') | settings)


def peers(settings: Settings) -> None:
    """ByteTrack, OC-SORT and BoT-SORT on the same detections, each at its best threshold."""
    for name, recordings in (('mono', MONO), ('kitti 0013, 0016', BUSY_KITTI)):
        for kind in ('ByteTrack', 'OCSORT', 'BoTSORT'):
            runs = {t: [peer_rows(one, kind, t) for one in recordings] for t in THRESHOLDS}
            best = max(runs, key=lambda threshold: hota.score(runs[threshold])[1]['HOTA'])
            report(f'{name}, {kind} at {best}', runs[best])


def peer_rows(one: Labelled, kind: str, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    import supervision
    import trackers

    options = {'frame_rate': one.fps, 'high_conf_det_threshold': threshold}
    if kind != 'OCSORT':
        options['track_activation_threshold'] = threshold + 0.1
    tracker, rows = getattr(trackers, f'{kind}Tracker')(**options), []
    for frame in one.open():
        table = frame.detections
        found = supervision.Detections(corners(table), confidence=table['score'].astype(float))
        tracked = tracker.update(found, frame.left if kind == 'BoTSORT' else None)
        for box, identity in zip(tracked.xyxy, tracked.tracker_id, strict=True):
            rows += [(frame.index, identity, *box)] if identity >= 0 else []
    labels, (index, ids, left, top, right, bottom) = read_labels(one.path), np.transpose(rows)
    table = np.zeros(len(rows), labels.dtype)
    if labels.dtype == KITTI_ROW:
        table['type'], names, values = 'Pedestrian', SIDES, (left, top, right, bottom)
    else:
        names, values = BOX, (left, top, right - left, bottom - top)
    table['frame'], table['id'] = index + (labels.dtype == MOT_ROW), ids
    for name, value in zip(names, values, strict=True):
        table[name] = value
    return labels, table


def kitti_boxes(rows: np.ndarray) -> np.ndarray:
    return np.stack([rows[side] for side in SIDES], axis=1)


def main() -> None:
    parts = {part.__name__: part for part in (given, cues, samplers, detector, low_power, peers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('parts', nargs='*', metavar='PART', help=', '.join(parts))
    parser.add_argument('--set', action='append', default=[], metavar='KEY=VALUE')
    args = parser.parse_args()
    for name in args.parts or ['given', 'detector']:
        parts[name](dict(setting.split('=', 1) for setting in args.set))


if __name__ == '__main__':
    main()
