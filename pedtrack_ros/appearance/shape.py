"""People's outlines: a linear model for each pose cluster, and how the poses follow one another.

Body coordinates have their origin at the bottom centre of the person's box and its height as
their unit; x is right and y down, so the head is at y = -1. A placement (u, v, height_px, lean_rad)
puts them in an image, whose pixel (0, 0) spans 0 to 1. A positive lean moves the head right.
Outlines start at the head and run clockwise on the screen.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.model_files import load_model, save_model

VERSION = 1
STEP_S = 0.1  # the time that one step of the pose chain stands for

# The raster around a body on which regions are compared, in body coordinates.
CELL = 0.025
GRID_ROWS, GRID_COLUMNS = 48, 36
GRID_LEFT, GRID_TOP = -CELL * GRID_COLUMNS / 2, -1.1

Placement = np.ndarray | tuple[float, float, float, float]


@dataclass(frozen=True, eq=False)
class ShapeModel:
    """K pose clusters of outlines with P points. All arrays are float32."""

    means: np.ndarray  # (K, P, 2)
    modes: np.ndarray  # (K, M, P, 2), each one standard deviation long; zero beyond a cluster's own
    bounds: np.ndarray  # (K,) the Mahalanobis distance within which a shape is plausible
    prior: np.ndarray  # (K,)
    step_transition: np.ndarray  # (K, K) from row to column in STEP_S
    occupancy: np.ndarray  # (K, GRID_ROWS, GRID_COLUMNS) how often a cell lies in the silhouette
    widths: np.ndarray  # (K, 2) mean and standard deviation of the box's width

    @classmethod
    def load(cls, path: str | Path = '') -> 'ShapeModel':
        """Read a file from `pedtrack train shape`; the bundled one if the path is empty."""
        arrays = load_model(path, 'shape', VERSION, [field.name for field in fields(cls)])
        return cls.from_arrays(arrays, path)

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], source: str | Path) -> 'ShapeModel':
        """Return the model, once the sizes agree: the kernels do not check their indices."""
        k, m, p = (*arrays['modes'].shape, 0, 0, 0)[:3]
        sizes = {
            'means': (k, p, 2),
            'modes': (k, m, p, 2),
            'bounds': (k,),
            'prior': (k,),
            'step_transition': (k, k),
            'occupancy': (k, GRID_ROWS, GRID_COLUMNS),
            'widths': (k, 2),
        }
        return cls(**checked_arrays(arrays, sizes, source))

    def save(self, path: str | Path) -> None:
        """Write the model."""
        save_model(path, 'shape', VERSION, {f.name: getattr(self, f.name) for f in fields(self)})

    @property
    def clusters(self) -> int:
        """K."""
        return len(self.means)

    @property
    def mode_count(self) -> int:
        """M."""
        return int(self.modes.shape[1])

    @property
    def points(self) -> int:
        """P."""
        return int(self.means.shape[1])

    @cached_property
    def used_modes(self) -> list[int]:
        """How many of the M modes each cluster has."""
        return self.modes.any(axis=(2, 3)).sum(axis=1).tolist()

    @lru_cache(maxsize=64)  # noqa: B019 - models are few and small
    def transition(self, dt_s: float) -> np.ndarray:
        """Return the probabilities (K, K) that the row's pose is the column's after a time."""
        steps, part = divmod(max(dt_s, 0.0) / STEP_S, 1.0)
        step = self.step_transition.astype(float)
        step /= step.sum(axis=1, keepdims=True)
        rest = part * step + (1 - part) * np.eye(self.clusters)
        return np.linalg.matrix_power(step, int(steps)) @ rest

    def outlines(self, cluster: int, coefficients: np.ndarray) -> np.ndarray:
        """Return outlines (N, P, 2) in body coordinates, for coefficients (N, m) in sigmas."""
        coefficients = np.array(coefficients, np.float32, order='C')
        return deform(self.means[cluster], self.modes[cluster], coefficients)

    def contour(self, cluster: int, coefficients: np.ndarray, placement: Placement) -> np.ndarray:
        """Return the outline (P, 2) in pixels, for coefficients (m,)."""
        return place(self.outlines(cluster, coefficients[None])[0], placement)


@kernel
def deform(mean: np.ndarray, modes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return the mean (P, 2), moved along its first modes (M, P, 2) by coefficients (N, m)."""
    flat_mean, flat_modes = mean.reshape(-1), modes.reshape(len(modes), -1)
    flat = np.empty((len(coefficients), len(flat_mean)), np.float32)
    for n in range(len(flat)):
        for i in range(len(flat_mean)):
            flat[n, i] = flat_mean[i]
        for m in range(min(coefficients.shape[1], len(modes))):
            for i in range(len(flat_mean)):
                flat[n, i] += coefficients[n, m] * flat_modes[m, i]
    return flat.reshape(len(flat), len(mean), 2)


def place(points: np.ndarray, placement: Placement) -> np.ndarray:
    """Return the pixels (..., 2) of points (..., 2) in body coordinates."""
    u, v, height_px, lean_rad = placement
    cos, sin = height_px * math.cos(lean_rad), height_px * math.sin(lean_rad)
    return points.dot(np.array([[cos, sin], [-sin, cos]])) + np.array([u, v])


def box_placement(boxes: np.ndarray) -> np.ndarray:
    """Return the upright placements (..., 4) that fill boxes of left, top, right, bottom."""
    return boxes @ np.array([[0.5, 0, 0, 0], [0, 0, -1, 0], [0.5, 0, 0, 0], [0, 1, 1, 0]])


def checked_arrays(
    arrays: dict[str, np.ndarray], sizes: Mapping[str, tuple[int, ...]], source: str | Path
) -> dict[str, np.ndarray]:
    """Return a model file's arrays as float32, or refuse it if one has the wrong size."""
    for name, size in sizes.items():
        array = arrays[name]
        if array.shape != size or not array.size or array.dtype.kind not in 'fiu':
            raise InputError(f'{source}: damaged, {name} does not fit the rest; train it again')
    return {name: np.array(arrays[name], np.float32, order='C') for name in sizes}
