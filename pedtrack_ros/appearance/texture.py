"""What a person looks like once their shape is taken out: is it a person, and the same one?"""

import logging
import math
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial import Delaunay

from pedtrack_ros.appearance.chamfer import read_only
from pedtrack_ros.appearance.receptive_fields import (
    ARRAYS,
    PATCH_CELL,
    PATCH_COLUMNS,
    PATCH_LEFT,
    PATCH_ROWS,
    PATCH_TOP,
    FieldNetwork,
)
from pedtrack_ros.appearance.shape import ShapeModel, checked_arrays
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.model_files import load_model, save_model

VERSION = 1
log = logging.getLogger(__name__)

_CELLS = PATCH_CELL * (np.indices((PATCH_COLUMNS, PATCH_ROWS)).T.reshape(-1, 2) + 0.5)
_CELLS += (PATCH_LEFT, PATCH_TOP)
# Points around the body, which follow its affine motion and so carry the surround along.
_FRAME = np.array([(x, y) for x in (-0.5, 0.5) for y in np.linspace(-1.2, 0.2, 5)])


class ShapeWarp:
    """Piecewise-affine warps from any outline to the mean outlines (K, P, 2) of the poses."""

    def __init__(self, means: np.ndarray) -> None:
        self.means = means
        self._meshes = [_mesh(mean.astype(float)) for mean in means]
        self.inside = np.array(
            [
                [cv2.pointPolygonTest(mean, cell, False) > 0 for cell in _CELLS.tolist()]
                for mean in means
            ]
        ).reshape(-1, PATCH_ROWS, PATCH_COLUMNS)

    def __call__(self, image: np.ndarray, cluster: int, contour: np.ndarray) -> np.ndarray:
        """Return grey levels (PATCH_ROWS * PATCH_COLUMNS,) for a contour (P, 2) in pixels."""
        extend, corners, shares = self._meshes[cluster]
        pixels = read_only(image).reshape(*image.shape[:2], -1)
        return _sample(pixels, extend @ contour, corners, shares)


class TextureModel:
    """The warp, and a classifier for each pose cluster."""

    def __init__(self, means: np.ndarray, network: FieldNetwork) -> None:
        self.warp = ShapeWarp(means)
        self.network = network

    @classmethod
    def load(cls, path: str | Path = '', shapes: ShapeModel | None = None) -> 'TextureModel':
        """Read a file from `pedtrack train texture`; the bundled one if the path is empty.

        If it was trained with other shapes than those given, all poses get its average classifier.
        """
        arrays = load_model(path, 'texture', VERSION, ('means', *ARRAYS))
        size = (*arrays['means'].shape, 0, 0)[:2]
        means = checked_arrays(arrays, {'means': (*size, 2)}, path)['means']
        network = FieldNetwork.from_arrays(arrays, len(means), path)
        if shapes is not None and not np.array_equal(shapes.means, means):
            log.warning('the texture model is for other shapes; `pedtrack train texture` fits it')
            means = shapes.means
            average = np.full((len(means), size[0]), 1 / size[0], np.float32)
            network = FieldNetwork(
                network.fields, average @ network.outputs, average @ network.offsets
            )
        return cls(means, network)

    def save(self, path: str | Path) -> None:
        """Write the model."""
        save_model(path, 'texture', VERSION, {'means': self.warp.means, **self.network.arrays()})

    def score(self, cluster: int, vector: np.ndarray) -> float:
        """Return the log likelihood ratio of a person against clutter, for a warped texture."""
        return float(self.network.logits(vector[None], cluster)[0])

    def similarity(
        self, cluster_a: int, vector_a: np.ndarray, cluster_b: int, vector_b: np.ndarray
    ) -> float:
        """Return the ZNCC within the silhouette, or of its vertical profile if the poses differ."""
        inside, by_row = self.warp.inside, bool(cluster_a != cluster_b)
        return _zncc(vector_a, inside[cluster_a], vector_b, inside[cluster_b], by_row)


def _mesh(mean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the matrix from a contour to all vertices, and each cell's three and their shares."""
    if not np.abs(mean).max() < 10:
        raise InputError('the texture model is damaged: its outlines are not of people')
    affine = np.insert(_FRAME, 2, 1, axis=1) @ np.linalg.pinv(np.insert(mean, 2, 1, axis=1))
    triangles = Delaunay(np.vstack([mean, _FRAME]))
    found = triangles.find_simplex(_CELLS)
    to_shares = triangles.transform[found]
    shares = np.einsum('nij,nj->ni', to_shares[:, :2], _CELLS - to_shares[:, 2])
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
    corners = triangles.simplices[found].astype(np.uint32)
    return np.vstack([np.eye(len(mean)), affine]), corners, np.ascontiguousarray(shares)


@kernel
def _sample(
    image: np.ndarray, vertices: np.ndarray, corners: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Interpolate green between four pixels, which lie further apart on a large person."""
    rows, columns, channels = image.shape
    green = min(1, channels - 1)
    frame_height = vertices[-1, 1] - vertices[-5, 1]
    gap = int(min(max(1.0, 0.4 * PATCH_CELL * frame_height + 0.5), rows))
    vector = np.empty(len(corners), np.float32)
    for n in range(len(corners)):
        x = y = -0.5
        for i in range(3):
            x += shares[n, i] * vertices[corners[n, i], 0]
            y += shares[n, i] * vertices[corners[n, i], 1]
        x, y = (min(x, columns - 1) if x > 0 else 0.0), (min(y, rows - 1) if y > 0 else 0.0)
        left, top = max(int(x - (gap - 1) / 2), 0), max(int(y - (gap - 1) / 2), 0)
        right, bottom = min(left + gap, columns - 1), min(top + gap, rows - 1)
        across, down = (x - left) / gap, (y - top) / gap
        upper = (1 - across) * image[top, left, green] + across * image[top, right, green]
        lower = (1 - across) * image[bottom, left, green] + across * image[bottom, right, green]
        vector[n] = (1 - down) * upper + down * lower
    return vector


@kernel
def _zncc(
    a: np.ndarray, inside_a: np.ndarray, b: np.ndarray, inside_b: np.ndarray, by_row: bool
) -> float:
    count = sum_a = sum_b = aa = bb = ab = 0.0
    span = PATCH_COLUMNS if by_row else 1
    flat_a, flat_b = inside_a.reshape(-1), inside_b.reshape(-1)
    for start in range(0, len(flat_a), span):
        x = y = cells_a = cells_b = 0.0
        for i in range(start, start + span):
            x, cells_a = x + a[i] * flat_a[i], cells_a + flat_a[i]
            y, cells_b = y + b[i] * flat_b[i], cells_b + flat_b[i]
        if cells_a and cells_b:
            x, y = x / cells_a, y / cells_b
            count, sum_a, sum_b = count + 1, sum_a + x, sum_b + y
            aa, bb, ab = aa + x * x, bb + y * y, ab + x * y
    spread = (aa - sum_a**2 / count) * (bb - sum_b**2 / count)
    return (ab - sum_a * sum_b / count) / math.sqrt(spread) if spread > 1e-3 else 0.0
