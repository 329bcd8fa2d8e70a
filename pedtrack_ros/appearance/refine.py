"""Fit the shape model to an image: choose the pose, then move the outline within the model."""

import math
from dataclasses import dataclass

import numpy as np

from pedtrack_ros.appearance import chamfer
from pedtrack_ros.appearance.active_contour import refine_outline
from pedtrack_ros.appearance.regions import Regions, read_regions
from pedtrack_ros.appearance.shape import Placement, ShapeModel, deform
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import Depth, EdgeDistance

# Tuned for overlap with COCO, Penn-Fudan and rendered masks; see benchmarks/silhouettes.py.
_POSE_EDGE_WEIGHT = 18.0  # log probability of a pose for each unit of chamfer distance
_POSE_REGION_WEIGHT = 0.06  # and for each unit of log odds that its silhouette covers
_WIDTH_SD = 0.04  # of a given width, in body heights
_SHAPE_MEMORY = 0.5  # share of the last frame's deformation that is expected again
# No walker is this wide. Someone who sits, or shows only their trunk, gets a stretched outline.
_NARROWEST, _WIDEST = 0.3, 0.62
_STRETCH_PER_WIDTH = 5.0


@dataclass(frozen=True)
class ShapeFit:
    """An outline that the image supports."""

    cluster: int
    coefficients: np.ndarray  # (M,) in standard deviations
    placement: np.ndarray  # (4,) refined
    pose_probabilities: np.ndarray  # (K,)
    distance: float  # chamfer distance of the contour, 0 to 1
    outline: np.ndarray  # (P, 2) in body coordinates
    contour: np.ndarray  # (P, 2) px, the likeliest
    mean_contour: np.ndarray  # (P, 2) px, averaged over the poses
    regions: Regions  # its stretch is how much wider than the model's shape the contours are


def fit_shape(
    model: ShapeModel,
    edges: EdgeDistance,
    placement: Placement,
    pose_prior: np.ndarray,
    occluders: np.ndarray = chamfer.NO_OCCLUDERS,
    previous: ShapeFit | None = None,
    width_px: float | None = None,
    image: np.ndarray | None = None,
    depth: Depth | None = None,
) -> ShapeFit:
    """Return the best outline near a placement, given the poses' probabilities (K,) beforehand.

    Nothing inside the occluders' boxes (B, 4) counts. The width of the person's box, the image
    (uint8, BGR or grey) and the depth each make the outline better.
    """
    start, boxes = np.array(placement, float), chamfer.as_boxes(occluders)
    start[2] = max(start[2], 1.0)
    distance, step = chamfer.read_only(edges.distance), float(edges.step)
    regions, poses = look_around(model, start, pose_prior, width_px, boxes, image, depth)
    width, stretch, evidence = regions.width, regions.stretch, regions.colour + regions.depth
    means = _stretched(model.means, stretch)
    view = distance, step, boxes
    apart = chamfer.outline_distances(means, start[None], *view)
    _weigh_by_image(poses, model.occupancy, evidence, apart, _POSE_EDGE_WEIGHT, _POSE_REGION_WEIGHT)

    cluster = int(poses.argmax())
    used, bound = model.used_modes[cluster], float(model.bounds[cluster])
    modes = _stretched(model.modes[cluster, :used], stretch)
    coefficients = np.zeros(model.mode_count, np.float32)
    if previous is not None and previous.cluster == cluster:
        coefficients += _SHAPE_MEMORY * previous.coefficients
    coefficients[:used], refined = refine_outline(
        means[cluster], modes, bound, coefficients[:used], width, start, *view, evidence, stretch
    )
    outline = deform(means[cluster], modes, coefficients[None])
    contour, mean_contour = _contours(outline[0], means, poses, cluster, refined)
    fit_distance = float(chamfer.outline_distances(outline, refined[None], *view)[0])
    return ShapeFit(
        cluster,
        coefficients,
        refined,
        poses,
        fit_distance,
        outline[0],
        contour,
        mean_contour,
        regions,
    )


def look_around(
    model: ShapeModel,
    placement: np.ndarray,
    pose_prior: np.ndarray,
    width_px: float | None,
    occluders: np.ndarray,
    image: np.ndarray | None,
    depth: Depth | None = None,
) -> tuple[Regions, np.ndarray]:
    """Return the regions at a placement, and the poses' probabilities given the box's width."""
    width = float(width_px / placement[2]) if width_px else 0.0
    stretch = max(min(1 + _STRETCH_PER_WIDTH * (width - _WIDEST), width / _NARROWEST), 1.0)
    poses = np.array(pose_prior, float).reshape(model.clusters)
    _weigh_by_width(poses, model.widths, width / stretch, _WIDTH_SD)
    expected = _expect(model.occupancy, poses)
    return read_regions(expected, placement, stretch, width, occluders, image, depth), poses


def _stretched(points: np.ndarray, stretch: float) -> np.ndarray:
    return points if stretch == 1 else points * np.array([stretch, 1], np.float32)


@kernel
def _weigh_by_width(poses: np.ndarray, widths: np.ndarray, width: float, width_sd: float) -> None:
    for k in range(len(poses)):
        poses[k] += 1e-9
        if width > 0:  # heavy tails: a box may be cut, or hold a bag or a bicycle
            variance = widths[k, 1] ** 2 + width_sd**2
            poses[k] /= (1 + (width - widths[k, 0]) ** 2 / (7 * variance)) ** 4
    _normalise(poses)


@kernel
def _weigh_by_image(
    poses: np.ndarray,
    occupancy: np.ndarray,
    evidence: np.ndarray,
    distances: np.ndarray,
    edge_weight: float,
    region_weight: float,
) -> None:
    for k in range(len(poses)):
        columns = np.zeros(evidence.shape[1], np.float32)  # a sum for each runs as vectors
        for row in range(len(evidence)):
            for column in range(len(columns)):
                columns[column] += evidence[row, column] * occupancy[k, row, column]
        covered = columns.sum()
        poses[k] *= math.exp(region_weight * covered - edge_weight * distances[k])
    _normalise(poses)


@kernel
def _normalise(weights: np.ndarray) -> None:
    total = weights.sum()
    for k in range(len(weights)):
        weights[k] /= total


@kernel
def _expect(occupancy: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """Return how likely each cell is to lie in the silhouette."""
    expected = np.zeros(occupancy.shape[1:], np.float32)
    flat, flat_occupancy = expected.reshape(-1), occupancy.reshape(len(poses), -1)
    for k in range(len(poses)):
        weight = np.float32(poses[k])
        for i in range(len(flat)):
            flat[i] += weight * flat_occupancy[k, i]
    return expected


@kernel
def _contours(
    outline: np.ndarray, means: np.ndarray, poses: np.ndarray, cluster: int, placement: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the refined outline in pixels, and its average with the other poses' means."""
    cos, sin = placement[2] * math.cos(placement[3]), placement[2] * math.sin(placement[3])
    contour, mean_contour = np.empty((len(outline), 2)), np.zeros((len(outline), 2))
    for k in range(len(poses)):
        source = outline if k == cluster else means[k]
        for i in range(len(outline)):
            u = placement[0] + cos * source[i, 0] - sin * source[i, 1]
            v = placement[1] + sin * source[i, 0] + cos * source[i, 1]
            mean_contour[i, 0] += poses[k] * u
            mean_contour[i, 1] += poses[k] * v
            if k == cluster:
                contour[i, 0], contour[i, 1] = u, v
    return contour, mean_contour
