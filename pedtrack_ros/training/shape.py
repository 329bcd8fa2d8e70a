"""Learn the shape model from silhouettes."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.cluster.vq import kmeans, vq

from pedtrack_ros.appearance.shape import (
    CELL,
    GRID_COLUMNS,
    GRID_LEFT,
    GRID_ROWS,
    GRID_TOP,
    STEP_S,
    ShapeModel,
)
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.training.shape_outlines import is_whole_person, mirrored, trace

EXPLAINED_VARIANCE = 0.95  # these two are Munder's
WITHIN_BOUND = 0.9
LEAST_PER_CLUSTER = 5
_KEPT = 0.92  # those farthest from any cluster are mostly partly hidden, or badly cut out
_MOST_PER_TRACK = 60  # so that someone who stays long does not become a pose
_STAY_UNTRACKED = 0.6  # in one step, where no tracks tell; about what street masks give


@dataclass(frozen=True)
class Silhouette:
    """One person in one image, hidden by nothing that the source knows of."""

    mask: np.ndarray  # uint8 of 0 and 1, cropped to the person's box
    track: Hashable = None  # the same for one person throughout a video
    time_s: float = 0.0


def train_shape(
    silhouettes: Iterable[Silhouette], clusters: int = 12, seed: int = 0
) -> tuple[ShapeModel, int]:
    """Return the model, and how many of the silhouettes were whole people."""
    whole = [s for s in silhouettes if is_whole_person(s.mask)]
    if len(whole) < LEAST_PER_CLUSTER * clusters:
        raise InputError(
            f'{len(whole)} whole, upright silhouettes are too few for {clusters} poses, which need '
            f'{LEAST_PER_CLUSTER * clusters}; give more, or lower --clusters'
        )
    rng = np.random.default_rng(seed)
    outlines = np.array([trace(s.mask) for s in whole])
    tracks = _tracks(whole)
    chosen = np.ones(len(whole), bool)
    for track in tracks:
        chosen[rng.permutation(track)[_MOST_PER_TRACK:]] = False
    examples = np.concatenate([outlines[chosen], mirrored(outlines[chosen])])
    centres, groups = _cluster(examples, clusters, seed)
    means, modes, bounds = zip(*map(_subspace, groups), strict=True)
    padded = np.zeros((len(groups), max(map(len, modes)), *means[0].shape))
    for row, own in zip(padded, modes, strict=True):
        row[: len(own)] = own
    prior = np.array([len(group) for group in groups]) / sum(map(len, groups))
    poses = [vq(o.reshape(len(o), -1), centres)[0] for o in (outlines, mirrored(outlines))]
    times_s = np.array([s.time_s for s in whole])
    sequences = [(pose[track], times_s[track]) for pose in poses for track in tracks]
    widths = [np.ptp(group[..., 0], axis=1) for group in groups]
    arrays = {
        'means': np.array(means),
        'modes': padded,
        'bounds': np.array(bounds),
        'prior': prior,
        'step_transition': pose_transitions(sequences, prior),
        'occupancy': np.array([_occupancy(group) for group in groups]),
        'widths': np.array([(width.mean(), width.std()) for width in widths]),
    }
    return ShapeModel.from_arrays(arrays, 'the trained model'), len(whole)


def align(outlines: np.ndarray) -> np.ndarray:
    """Return outlines (N, P, 2) moved, turned and scaled onto their mean: weighted Procrustes.

    Points that vary little weigh most, so that a swinging leg does not move the trunk.
    """
    shapes = aligned = outlines[..., 0] + 1j * outlines[..., 1]
    mean = shapes.mean(axis=0)  # stays fixed, which keeps the body coordinates
    for _ in range(3):
        weights = 1 / (aligned.var(axis=0) + 1e-4)
        weights /= weights.sum()
        centred, target = shapes - (shapes @ weights)[:, None], mean - mean @ weights
        similarity = (centred.conj() * target) @ weights / (np.abs(centred) ** 2 @ weights)
        aligned = centred * similarity[:, None] + mean @ weights
    return np.stack([aligned.real, aligned.imag], axis=-1)


def pose_transitions(
    sequences: Iterable[tuple[np.ndarray, np.ndarray]], prior: np.ndarray
) -> np.ndarray:
    """Return the Markov matrix (K, K) for STEP_S, from tracks of poses and their times."""
    same = np.eye(len(prior))
    counts = 5 * (_STAY_UNTRACKED * same + (1 - _STAY_UNTRACKED) * prior)  # no change is ruled out
    for poses, times_s in sequences:
        later = np.minimum(np.searchsorted(times_s, times_s + 0.6 * STEP_S), len(poses) - 1)
        steps = (times_s[later] - times_s) / STEP_S
        near = (steps >= 0.6) & (steps <= 2.1)
        np.add.at(counts, (poses[near], poses[later[near]]), 1)
        # A gap that is not quite one step changes the time spent in the pose, not the moves.
        np.add.at(counts, (poses[near], poses[near]), steps[near] - 1)
    counts = np.maximum(counts, 1e-3)
    return counts / counts.sum(axis=1, keepdims=True)


def _tracks(silhouettes: list[Silhouette]) -> list[np.ndarray]:
    """Return the indices of each track's silhouettes, in order of time."""
    tracks: dict[Hashable, list[int]] = {}
    for index in sorted(range(len(silhouettes)), key=lambda i: silhouettes[i].time_s):
        if silhouettes[index].track is not None:
            tracks.setdefault(silhouettes[index].track, []).append(index)
    return [np.array(track) for track in tracks.values()]


def _cluster(outlines: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the centres and the members of the clusters, narrowest first, without outliers."""
    flat = outlines.reshape(len(outlines), -1)
    apart = vq(flat, kmeans(flat, count, iter=2, seed=seed)[0])[1]
    flat = flat[apart <= np.quantile(apart, _KEPT)]
    centres = kmeans(flat, count, iter=5, seed=seed)[0]
    centres = centres[np.argsort(np.ptp(centres[:, ::2], axis=1))]
    labels = vq(flat, centres)[0]
    groups = [flat[labels == k].reshape(-1, *outlines.shape[1:]) for k in range(len(centres))]
    return centres, groups


def _subspace(outlines: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a cluster's mean (P, 2), its modes (m, P, 2) and its Mahalanobis bound."""
    aligned = align(outlines)
    mean = aligned.mean(axis=0)
    flat = (aligned - mean).reshape(len(aligned), -1)
    scores, lengths, directions = np.linalg.svd(flat, full_matrices=False)
    variance = np.cumsum(lengths**2)
    count = int(np.searchsorted(variance, EXPLAINED_VARIANCE * variance[-1])) + 1
    modes = directions[:count] * lengths[:count, None] / np.sqrt(len(flat))
    distances = np.linalg.norm(scores[:, :count], axis=1) * np.sqrt(len(flat))
    return mean, modes.reshape(count, -1, 2), float(np.quantile(distances, WITHIN_BOUND))


def _occupancy(outlines: np.ndarray) -> np.ndarray:
    zoom = 8
    total = np.zeros((GRID_ROWS * zoom, GRID_COLUMNS * zoom), np.float32)
    for outline in (outlines - (GRID_LEFT, GRID_TOP)) * zoom / CELL:
        total += cv2.fillPoly(np.zeros(total.shape, np.uint8), [outline.astype(np.int32)], (1,))
    share = total.reshape(GRID_ROWS, zoom, GRID_COLUMNS, zoom).mean(axis=(1, 3)) / len(outlines)
    return np.round(share * 256) / 256  # packs better
