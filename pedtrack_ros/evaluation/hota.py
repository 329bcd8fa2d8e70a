"""HOTA, MOTA and IDF1, computed by TrackEval under MOTChallenge's or KITTI's rules."""

import contextlib
import io
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.tables import BOX
from pedtrack_ros.recordings.rows import KITTI_ROW

Scores = dict[str, float]


def score(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[list[Scores], Scores]:
    """Score (labels, tracks) pairs of MOT_ROW or KITTI_ROW tables: each, then all together."""
    try:
        import trackeval
    except ImportError:
        raise InputError(
            "scoring needs TrackEval: pip install '.[eval]' && pip install --no-deps trackeval"
        ) from None
    with contextlib.redirect_stdout(io.StringIO()):
        metrics = trackeval.metrics.HOTA(), trackeval.metrics.CLEAR(), trackeval.metrics.Identity()
        try:
            sequences = [_prepared(trackeval, *pair) for pair in pairs]
        except trackeval.utils.TrackEvalException as error:
            raise InputError(f'TrackEval refuses these rows: {error}') from None
    results = [[metric.eval_sequence(data) for data in sequences] for metric in metrics]
    together = [
        metric.combine_sequences(dict(enumerate(each)))
        for metric, each in zip(metrics, results, strict=True)
    ]
    return [_headline(*each) for each in zip(*results, strict=True)], _headline(*together)


def _headline(hota: dict, clear: dict, identity: dict) -> Scores:
    shares = {name: hota[name].mean() for name in ('HOTA', 'DetA', 'AssA')}
    shares |= {'MOTA': clear['MOTA'], 'IDF1': identity['IDF1']}
    counts = {'switches': clear['IDSW'], 'false': clear['CLR_FP'], 'missed': clear['CLR_FN']}
    return {name: 100 * float(share) for name, share in shares.items()} | {
        name: int(count) for name, count in counts.items()
    }


def _prepared(trackeval: Any, labels: np.ndarray, tracks: np.ndarray) -> dict:
    """Lay the rows out as the benchmark does, so that its own rules say what counts."""
    labels, tracks = _checked(labels, 'labels'), _checked(tracks, 'tracks')
    last = int(max(labels['frame'].max(initial=1), tracks['frame'].max(initial=1)))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = {'GT_FOLDER': name, 'TRACKERS_FOLDER': name, 'TRACKERS_TO_EVAL': ['ours']}
        config |= {'CLASSES_TO_EVAL': ['pedestrian']}
        if labels.dtype == KITTI_ROW:
            _write(folder / 'label_02/s.txt', [row[:-1] for row in labels.tolist()], ' ')
            _write(folder / 'ours/data/s.txt', tracks.tolist(), ' ')
            _write(folder / 'evaluate_tracking.seqmap.training', [('s', 'empty', 0, last + 1)], ' ')
            dataset = trackeval.datasets.Kitti2DBox(config)
        else:
            columns = ['frame', 'id', *BOX]
            _write(folder / 's/gt/gt.txt', labels[[*columns, 'score', 'class']].tolist(), ',')
            _write(folder / 'ours/data/s.txt', [(*r, 1) for r in tracks[columns].tolist()], ',')
            benchmark = 'MOT17' if (labels['class'] > 0).any() else 'MOT15'  # has no classes
            layout = {'BENCHMARK': benchmark, 'SKIP_SPLIT_FOL': True, 'SEQ_INFO': {'s': last}}
            dataset = trackeval.datasets.MotChallenge2DBox(config | layout)
        raw = dataset.get_raw_seq_data('ours', 's')
        return dataset.get_preprocessed_seq_data(raw, 'pedestrian')


def _checked(rows: np.ndarray, what: str) -> np.ndarray:
    """Return rows with ids counted from 0: TrackEval makes an array as long as the largest."""
    sides = ('left', 'top', 'right', 'bottom') if rows.dtype == KITTI_ROW else BOX
    broken = rows[~np.isfinite([rows[side] for side in sides]).all(axis=0)]
    if len(broken):
        raise InputError(f'a box of the {what} is not finite, in frame {broken[0]["frame"]}')
    rows, named = rows.copy(), rows['id'] >= 0
    regions = np.char.lower(rows['type']) == 'dontcare' if rows.dtype == KITTI_ROW else False
    if not (named | regions).all():
        raise InputError(f'the {what} have negative ids, as detections do; give tracked rows')
    rows['id'][named] = np.unique(rows['id'][named], return_inverse=True)[1]
    return rows


def _write(path: Path, rows: Sequence[tuple], separator: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(''.join(separator.join(map(str, row)) + '\n' for row in rows))
