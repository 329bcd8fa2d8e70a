"""Folders of colour and depth pictures: TUM's RGB-D layout, or plain ones."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.text import read_fields

TUM_UNIT_M = 1 / 5000
MAX_OFFSET_S = 0.02  # as in TUM's own tools: the two cameras of a Kinect are not synchronised

Stamped = list[tuple[int, Path]]  # nanoseconds and picture, in order of time


def read_list(path: Path) -> Stamped:
    """Return the rows of rgb.txt or depth.txt: seconds, then a file name."""
    rows: Stamped = []
    for line_number, fields in read_fields(path):
        if not rows and not re.search(r'\d', ''.join(fields)):
            continue  # a header
        if len(fields) < 2 or not re.fullmatch(r'\d{1,10}(\.\d{0,20})?', fields[0]):
            raise InputError(
                f'{path}, line {line_number}: {" ".join(fields)[:60]!r} is not seconds and a '
                'file name, as in "1305031102.175304 rgb/1305031102.175304.png"'
            )
        name = ' '.join(fields[1:]).replace('\\', '/')
        rows.append((int(Decimal(fields[0]) * 10**9), path.parent / name))
    if not rows:
        raise InputError(f'{path}: lists no images')
    return sorted(set(rows))


def stamped_by_name(files: list[Path]) -> Stamped | None:
    """Return the files with their stamps, if all are named by seconds or nanoseconds since 1970."""
    if not all(re.fullmatch(r'1\d{9}\.\d+|1\d{18}', file.stem) for file in files):
        return None
    return sorted((int(Decimal(f.stem) * (10**9 if '.' in f.stem else 1)), f) for f in files)


def pair_by_stamp(colour: Stamped, depth: Stamped, tolerance_s: float) -> dict[int, Path]:
    """Return, by the colour picture's index, the nearest depth picture if it is near enough."""
    tolerance_s = max(tolerance_s, MAX_OFFSET_S)
    wanted, given = (np.array([ns / 1e9 for ns, _ in side]) for side in (colour, depth))
    nearest = np.searchsorted((given[1:] + given[:-1]) / 2, wanted)
    offsets_s = np.abs(given[nearest] - wanted)
    if offsets_s.min() > tolerance_s:
        raise InputError(
            f'{depth[0][1].parent}: no depth image is within {tolerance_s:g} s of a colour image, '
            f'the nearest being {offsets_s.min():.3g} s off; raise input.sync_tolerance, or '
            '--set input.mode=mono'
        )
    return {int(i): depth[nearest[i]][1] for i in np.flatnonzero(offsets_s <= tolerance_s)}
