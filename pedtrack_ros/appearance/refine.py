"""Fit the shape model to an image: choose the pose, then move the outline within the model."""

import math
from dataclasses import dataclass

import numpy as np

from pedtrack_ros.appearance import chamfer
from pedtrack_ros.appearance.active_contour import refine_outline
from pedtrack_ros.appearance.regions import region_evidence
from pedtrack_ros.appearance.shape import Placement, ShapeModel
from pedtrack_ros.core.jit import kernel
from pedtrack_ros.core.records import ORIENTATIONS, Depth, EdgeDistance

# Tuned for silhouette overlap on COCO outlines; benchmarks/silhouettes.py measures the result.
_POSE_EDGE_WEIGHT = 12.0  # log probability of a pose for each unit of chamfer distance
_POSE_REGION_WEIGHT = 0.06  # and for each unit of log odds that its silhouette covers
_WIDTH_SD = 0.04  # of a given width, in body heights
_SHAPE_MEMORY = 0.5  # share of the last frame's deformation that is expected again


@dataclass(frozen=True)
class ShapeFit:
    """An outline that the image supports."""

    cluster: int
    coefficients: np.ndarray  # (M,) in standard deviations
    placement: np.ndarray  # (4,) refined
    pose_probabilities: np.ndarray  # (K,)
    distance: float  # chamfer distance of the contour, 0 to 1
    contour: np.ndarray  # (P, 2) px, the likeliest
    mean_contour: np.ndarray  # (P, 2) px, averaged over the poses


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
    width = width_px / start[2] if width_px else 0.0
    prior = np.array(pose_prior, float).reshape(model.clusters)
    expected = _expect(model.occupancy, model.widths, width, _WIDTH_SD, prior)
    evidence = region_evidence(expected, start, boxes, image, depth)
    view = start, distance, step, boxes, evidence
    poses = _weigh_poses(
        model.means, model.occupancy, prior, *view, _POSE_EDGE_WEIGHT, _POSE_REGION_WEIGHT
    )
    cluster = int(poses.argmax())
    coefficients = np.zeros(model.mode_count, np.float32)
    if previous is not None and previous.cluster == cluster:
        coefficients += _SHAPE_MEMORY * previous.coefficients
    refined = refine_outline(model, cluster, coefficients, width, _WIDTH_SD, *view)
    contour, mean_contour, fit_distance = _outlines(
        model.means, model.modes, poses, cluster, coefficients, refined, distance, step, boxes
    )
    return ShapeFit(cluster, coefficients, refined, poses, fit_distance, contour, mean_contour)


def warm_up(model: ShapeModel) -> None:
    """Compile, or load from the cache, every kernel of `fit_shape` and `chamfer_distances`."""
    edges = EdgeDistance(np.zeros((8, 8, ORIENTATIONS), np.uint8), 1)
    depth = Depth(np.ones((8, 8), np.float32), 1, 1.0, 16.0)
    placement, image = np.array([4.0, 7, 6, 0]), np.zeros((8, 8), np.uint8)
    fit_shape(model, edges, placement, model.prior, image=image, depth=depth)
    chamfer.chamfer_distances(model, edges, 0, np.zeros((1, 0)), placement[None])


@kernel
def _expect(
    occupancy: np.ndarray, widths: np.ndarray, width: float, width_sd: float, prior: np.ndarray
) -> np.ndarray:
    """Weigh the prior, in place, by the width; return the occupancy that it then expects."""
    total = 0.0
    for k in range(len(prior)):
        prior[k] += 1e-9
        if width > 0:  # heavy tails: a box may be cut, or hold a bag or a bicycle
            variance = widths[k, 1] ** 2 + width_sd**2
            prior[k] /= (1 + (width - widths[k, 0]) ** 2 / (7 * variance)) ** 4
        total += prior[k]
    expected = np.zeros(occupancy.shape[1:], np.float32)
    flat, flat_occupancy = expected.reshape(-1), occupancy.reshape(len(prior), -1)
    for k in range(len(prior)):
        prior[k] /= total
        weight = np.float32(prior[k])
        for i in range(len(flat)):
            flat[i] += weight * flat_occupancy[k, i]
    return expected


@kernel
def _weigh_poses(
    means: np.ndarray,
    occupancy: np.ndarray,
    prior: np.ndarray,
    placement: np.ndarray,
    distance: np.ndarray,
    step: float,
    occluders: np.ndarray,
    evidence: np.ndarray,
    edge_weight: float,
    region_weight: float,
) -> np.ndarray:
    points = np.empty((3, means.shape[1] // chamfer.POINT_STRIDE), np.float32)
    flat, flat_occupancy = evidence.reshape(-1), occupancy.reshape(len(prior), -1)
    poses, best, total = np.empty(len(prior)), -np.inf, 0.0
    for k in range(len(prior)):
        covered = np.float32(0)
        for i in range(len(flat)):
            covered += flat[i] * flat_occupancy[k, i]
        chamfer.oriented_points(means[k], points)
        apart = chamfer.mean_distance(points, placement, distance, step, occluders)
        poses[k] = region_weight * covered - edge_weight * apart
        best = max(best, poses[k])
    for k in range(len(prior)):
        poses[k] = prior[k] * math.exp(poses[k] - best)
        total += poses[k]
    for k in range(len(prior)):
        poses[k] /= total
    return poses


@kernel
def _outlines(
    means: np.ndarray,
    modes: np.ndarray,
    poses: np.ndarray,
    cluster: int,
    coefficients: np.ndarray,
    placement: np.ndarray,
    distance: np.ndarray,
    step: float,
    occluders: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the likeliest and the mean contour, and the former's chamfer distance."""
    outline = np.empty_like(means[0])
    chamfer.deform(means[cluster], modes[cluster], coefficients, outline)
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
    points = np.empty((3, len(outline) // chamfer.POINT_STRIDE), np.float32)
    chamfer.oriented_points(outline, points)
    apart = chamfer.mean_distance(points, placement, distance, step, occluders)
    return contour, mean_contour, apart
