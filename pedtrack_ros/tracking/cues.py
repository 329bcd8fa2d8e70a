"""What the images say about a target: shape, texture and depth. Each may be absent."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from pedtrack_ros.appearance.chamfer import chamfer_distances
from pedtrack_ros.appearance.fusion import CHAMFER, CLASSIFIER, CONTINUITY, SUPPORT
from pedtrack_ros.appearance.pyramid import Pyramid
from pedtrack_ros.appearance.refine import fit_shape
from pedtrack_ros.appearance.segmenter import Segmenter
from pedtrack_ros.appearance.shape import ShapeModel, box_placement
from pedtrack_ros.appearance.texture import TextureModel
from pedtrack_ros.config import Config
from pedtrack_ros.core.records import Depth, EdgeDistance, Frame
from pedtrack_ros.settings import cues_of
from pedtrack_ros.stereo.ranging import least_range, measure_range
from pedtrack_ros.tracking import looks
from pedtrack_ros.tracking.motion import Situation
from pedtrack_ros.tracking.sightings import Sighting
from pedtrack_ros.tracking.target import Target
from pedtrack_ros.tracking.view import (
    BOTTOM,
    POSITION,
    RANGE,
    STATE_SIZE,
    TOP,
)

# Values are from benchmarks/tracking.py.
TEXTURE_OCCLUSION = 0.35  # the classifier has seen only whole people
SURE = 0.995  # at this existence the classifier is spared
SHAPE_GAIN = 7.0  # log likelihood for each unit of chamfer distance, in 0.1 s of new images
# When the particles carry the shape, it is the main evidence. From benchmarks/papers.
SAMPLED_SHAPE_GAIN = 40.0
TRAIT_MEMORY, LEAN_SIGMA = 0.8, 0.04  # of each particle's own shape and lean (rad)
TRAIT_SPREAD, TRAIT_FITTED = 0.5, 0.7  # sigmas about this share of the last fitted shape
CLUTTER_SLIDE, CLUTTER_SHARE = 0.12, 0.5  # body heights; how much of a match there is discounted
GIANT_M = 2.8  # taller than any rider in a loose box
GROUND_SIGMA_M, GROUND_SIGMA_RAD = 0.2, 0.015  # kerbs; the error of the plane's tilt


class Cues:
    """Holds the models, and one frame's images."""

    def __init__(self, config: Config) -> None:
        self.names = cues_of(config)
        self.shapes = ShapeModel.load(config.tracker.shape_model)
        self._textures = TextureModel.load(config.tracker.texture_model, self.shapes)
        self._segmenter = Segmenter.load(config.tracker.segmenter_model)
        self.sure = SURE
        self.sampled_modes = min(config.tracker.shape_modes, self.shapes.mode_count)

    def begin(
        self, frame: Frame, depth: Depth | None, edges: EdgeDistance | None, now: Situation
    ) -> None:
        """Take the next frame."""
        self._now, self.view, self._image = now, now.view, frame.left
        self._depth = depth if 'depth' in self.names else None
        self._edges = edges if 'shape' in self.names else None
        textured = frame.left is not None and 'texture' in self.names
        self._pyramid = Pyramid(frame.left) if textured and frame.left is not None else None
        self._pose_change = self.shapes.transition(now.dt)

    def follow(self, target: Target) -> None:
        """Carry a target on by its template."""
        if self._pyramid is not None:
            looks.follow(target, self._pyramid, self._now)

    def colours(self, found: list[Sighting], strong_score: float) -> Sequence[np.ndarray | None]:
        """Return each sighting's histograms."""
        if self._pyramid is None or not found:
            return [None] * len(found)
        return looks.colours_of(found, self._pyramid, strong_score)

    def range_of(self, target: Target, seen: Sighting | None) -> tuple[float, float] | None:
        """Return the range inside the target's silhouette and its sigma, else the detection's."""
        target.features[SUPPORT] = np.nan
        if self._depth is not None and not target.hidden:
            pose = target.pose if seen is None else seen.pose
            shape, contour = target.shape, None
            if shape is not None:
                u, top, bottom, _ = pose.tolist()
                placement = u, bottom, bottom - top, 0.0
                contour = self.shapes.contour(shape.cluster, shape.coefficients, placement)
            expected = float(target.pose[RANGE]) if target.ranged else None
            box = target.box if seen is None else seen.box
            found = measure_range(self._depth, box, target.occluders, contour, expected)
            if found is not None:
                target.features[SUPPORT] = found[2]
                # Where a person would be a giant, we measured what is behind them.
                span = (pose[BOTTOM] - pose[TOP]) / self.view.camera.fy
                if span * least_range(*found[:2]) < GIANT_M:
                    return found[0], found[1]
        if seen is not None and math.isfinite(seen.sigma[RANGE]):
            return float(seen.pose[RANGE]), float(seen.sigma[RANGE])
        return None

    def ground_row(self, target: Target) -> np.ndarray | None:
        """Return the measurement row that puts the feet on the ground plane."""
        if self._depth is None or self._depth.ground is None or not target.ranged:
            return None
        plane = self._depth.ground @ self.view.camera_from_fixed
        coefficients = np.zeros((1, STATE_SIZE))
        coefficients[0, POSITION] = plane[:3]
        above = plane[:3] @ target.filter.mean[POSITION] + plane[3:]
        sigma = GROUND_SIGMA_M + GROUND_SIGMA_RAD * target.pose[RANGE:]
        return target.rows(coefficients, -above, sigma)

    def weigh(self, target: Target, ancestors: np.ndarray, normals: np.ndarray, wide: int) -> None:
        """Weight every particle by its outline's chamfer distance, the cheap cue.

        `normals` (1 + sampled modes, N) move each one's lean and shape. The last `wide` particles
        take theirs afresh.
        """
        shape = target.shape
        if self._edges is None or shape is None or target.hidden:
            target.traits = None
            return
        placements = self.view.placements(target.filter.particles)
        fitted, gain = shape.coefficients[None], SHAPE_GAIN * min(self._now.dt / 0.1, 1)
        chamfer = partial(
            chamfer_distances, self.shapes, self._edges, shape.cluster, occluders=target.occluders
        )
        if self.sampled_modes:
            traits, kept = normals.T.copy(), slice(len(ancestors) - wide)
            if target.traits is not None:
                traits[kept] *= math.sqrt(1 - TRAIT_MEMORY**2)
                traits[kept] += TRAIT_MEMORY * target.traits[ancestors[kept]]
            target.traits, gain = traits, SAMPLED_SHAPE_GAIN
            placements[:, 3] += LEAN_SIGMA * traits[:, 0]
            own = TRAIT_FITTED * fitted[:, : self.sampled_modes] + TRAIT_SPREAD * traits[:, 1:]
            # Poles and dense clutter match as well a little higher or lower. People do not.
            slide = placements[:, 2:3] * (0, CLUTTER_SLIDE, 0, 0)
            clutter = chamfer(fitted, placements + slide) + chamfer(fitted, placements - slide)
            distances = chamfer(own, placements) - CLUTTER_SHARE * clutter / 2
        else:
            distances = chamfer(fitted, placements)
        target.filter.weigh(-gain * (1 - target.occlusion) * distances)

    def inspect(self, target: Target, colours: np.ndarray | None) -> None:
        """Run the costly cues once, at the estimate; `colours` are its detection's, if any."""
        target.features[:SUPPORT] = np.nan
        if target.hidden:
            return
        if self._edges is not None:
            shape = target.shape
            poses = self.shapes.prior if shape is None else shape.pose_probabilities
            placement = self.view.placements(target.filter.mean.reshape(-1, 1))[0]
            target.shape = fit_shape(
                self.shapes, self._edges, placement, poses @ self._pose_change, target.occluders,
                shape, target.aspect * target.height_px, self._image, self._depth,
            )  # fmt: skip
            target.features[CHAMFER] = target.shape.distance
        if self._pyramid is not None:
            looks.remember(target, self._pyramid, colours, self._now.stamp_s)
            self._test_texture(target)

    def silhouettes(self, targets: Sequence[Target], kind: str) -> np.ndarray:
        """Return contours (N, P, 2). Where none was fitted in this frame, it is the pose's mean."""
        shapes = self.shapes
        contours = np.empty((len(targets), shapes.points, 2))
        for target, contour in zip(targets, contours, strict=True):
            shape = target.shape
            if shape is None or not np.isfinite(target.features[CHAMFER]):
                cluster = int(shapes.prior.argmax()) if shape is None else shape.cluster
                contour[:] = shapes.contour(cluster, np.zeros(1), box_placement(target.box))
                continue
            contour[:] = shape.mean_contour if kind == 'mean' else shape.contour
            if kind == 'segmented' and self._image is not None:
                found = self._segmenter.outline(shape.regions, shapes.points)
                contour[:] = contour if found is None else found
        return contours

    def _test_texture(self, target: Target) -> None:
        if (
            self._image is None
            or target.occlusion > TEXTURE_OCCLUSION
            or target.existence > self.sure
        ):
            target.texture = None
            return
        if self._edges is not None and target.shape is not None:
            cluster, contour = target.shape.cluster, target.shape.contour
        else:
            cluster = int(self.shapes.prior.argmax())
            contour = self.shapes.contour(cluster, np.zeros(1), box_placement(target.box))
        texture = cluster, self._textures.warp(self._image, cluster, contour)
        target.features[CLASSIFIER] = self._textures.score(*texture)
        if target.texture is not None:
            target.features[CONTINUITY] = self._textures.similarity(*target.texture, *texture)
        target.texture = texture
