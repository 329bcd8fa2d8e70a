"""Finds the labels that lie with a recording, and the results to compare with them."""

from pathlib import Path

import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.rows import KITTI_ROW, read_kitti_rows, read_mot_rows, read_rows

LABEL_FILES = ('labels.txt', 'gt/gt.txt', 'gt.txt')


def read_labels(path: Path) -> np.ndarray:
    """Return the MOT or KITTI rows of a file, or of the label file in a recording's folder."""
    if path.is_dir():
        files = [path / name for name in LABEL_FILES if (path / name).is_file()]
        if not files:
            raise InputError(f'{path}: holds no labels ({", ".join(LABEL_FILES)})')
        path = files[0]
    labels = read_rows(path)
    if not len(labels):
        raise InputError(f'{path}: holds no rows')
    return labels


def read_results(path: Path, labels: np.ndarray) -> np.ndarray:
    """Return the rows of a file or a results folder, in the labels' format."""
    if path.name == 'tracks.csv':  # the same rows lie beside it, in both formats
        path = path.parent
    if labels.dtype == KITTI_ROW:
        return read_kitti_rows(path / 'kitti.txt' if path.is_dir() else path)
    return read_mot_rows(path / 'mot.txt' if path.is_dir() else path)
