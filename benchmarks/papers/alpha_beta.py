"""The baseline of Munder's Table II: detections strung together by an alpha-beta filter."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

ALPHA, BETA = 0.6, 0.25
GATE_M, GATE_OF_RANGE = 1.0, 0.05


@dataclass
class _Track:
    place: np.ndarray  # (3,) in the fixed frame
    step: np.ndarray  # (3,) in one frame
    hits: int = 1
    misses: int = 0


def alpha_beta(
    frames: list[tuple[np.ndarray, np.ndarray]], confirm: int, coast: int
) -> list[np.ndarray]:
    """Track (camera's origin (3,), detections (N, 3)) pairs; return each frame's places (M, 3).

    A track shows from its `confirm`th detection, and ends after `coast` frames without one.
    """
    tracks: list[_Track] = []
    shown = []
    for origin, found in frames:
        for track in tracks:
            track.place, track.misses = track.place + track.step, track.misses + 1
        places = np.array([track.place for track in tracks]).reshape(-1, 3)
        gates = GATE_M + GATE_OF_RANGE * np.linalg.norm(found - origin, axis=1)
        apart = np.linalg.norm((places[:, None] - found)[..., :2], axis=2) / gates
        free = set(range(len(found)))
        for i, j in zip(*linear_sum_assignment(np.minimum(apart, 1)), strict=True):
            if apart[i, j] < 1:
                track, residual = tracks[i], found[j] - tracks[i].place
                track.place = track.place + ALPHA * residual
                track.step = track.step + BETA * residual / track.misses
                track.hits, track.misses = track.hits + 1, 0
                free.remove(j)
        tracks = [track for track in tracks if track.misses <= coast * (track.hits >= confirm)]
        tracks += [_Track(found[j], np.zeros(3)) for j in sorted(free)]
        shown.append(np.array([t.place for t in tracks if t.hits >= confirm]).reshape(-1, 3))
    return shown
