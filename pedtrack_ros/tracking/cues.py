"""What the images say about a target: shape, texture and depth. Each may be absent."""

import math

import numpy as np

from pedtrack_ros.appearance.chamfer import chamfer_distances
from pedtrack_ros.appearance.fusion import CHAMFER, CLASSIFIER, CONTINUITY, LIKENESS, SUPPORT
from pedtrack_ros.appearance.refine import fit_shape
from pedtrack_ros.appearance.shape import ShapeModel, box_placement
from pedtrack_ros.appearance.template import CENTRE, Pyramid, Template
from pedtrack_ros.appearance.texture import TextureModel
from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import intersections
from pedtrack_ros.core.records import Depth, EdgeDistance, Frame
from pedtrack_ros.settings import cues_of
from pedtrack_ros.stereo.ranging import measure_range
from pedtrack_ros.tracking.motion import Situation
from pedtrack_ros.tracking.occlusion import solid_boxes
from pedtrack_ros.tracking.sightings import Sighting
from pedtrack_ros.tracking.target import Target
from pedtrack_ros.tracking.tiling import tile
from pedtrack_ros.tracking.view import BOTTOM, MOVED, POSITION, RANGE, STATE_SIZE, TOP, U

# Lengths are in body heights. Values are from benchmarks/tracking.py unless said.
BASIN = np.array([0.07, 0.1])  # radii within which alignment converges; benchmarks/papers
MAX_STARTS = 9
MIN_ZNCC = 0.6
START_PENALTY = 0.012  # ZNCC given up for each unit of squared Mahalanobis distance
ALIGN_SIGMA = np.array([0.006, 0.006, 0.012])  # across, down and in scale, at a perfect match
ALIGN_DOUBT = 10.0  # growth of those sigmas with 1 - ZNCC
MIN_VISIBLE = 0.3
TEXTURE_OCCLUSION = 0.35  # the classifier has seen only whole people
STRANGE = 45.0  # grey levels from the usual look at which a pixel counts half
TEMPLATE_S = 0.5  # an older template is not looked for
LIKENESS_S, COLOUR_S = 0.6, 1.5  # time constants of what a target remembers
SHAPE_GAIN = 10.0  # log likelihood for each unit of chamfer distance, in 0.1 s of new images
SAMPLED_SHAPE_GAIN = 40.0  # when the particles carry the shape, it is the main evidence
TRAIT_MEMORY, LEAN_SIGMA = 0.8, 0.04  # of each particle's own shape and lean (rad)
GROUND_SIGMA_M, GROUND_SIGMA_RAD = 0.2, 0.015  # kerbs; the error of the plane's tilt
# From (u, top, bottom) to the template's centre and height.
_ALIGNED = np.array([[1.0, 0, 0], [0, -CENTRE, 1 + CENTRE], [0, -1, 1]])


class Cues:
    """Holds the models, and one frame's images."""

    def __init__(self, config: Config) -> None:
        self.names = cues_of(config)
        self.shapes = ShapeModel.load(config.tracker.shape_model)
        self._textures = TextureModel.load(config.tracker.texture_model, self.shapes)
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
        """Find the target's template again, and tell its filter how far it has moved."""
        target.followed = False
        if self._pyramid is None or target.template is None or target.occlusion > 1 - MIN_VISIBLE:
            return
        if self._now.stamp_s - target.cut_s > TEMPLATE_S + self._now.dt:
            return
        state = target.anchor.copy()
        state[POSITION] += target.filter.mean[MOVED]
        pose, jacobian = self.view.linearise(state)
        expected, coefficients = _ALIGNED @ pose[:3], np.zeros((3, STATE_SIZE))
        coefficients[:, MOVED] = _ALIGNED @ jacobian[:3, POSITION]
        height = expected[2]
        spread = coefficients[:2] @ target.filter.covariance @ coefficients[:2].T
        starts = np.full((MAX_STARTS, 3), (pose[U], pose[BOTTOM], height))
        offsets = tile(spread, BASIN * height, MAX_STARTS)
        starts[: len(offsets), :2] += offsets
        ends = target.template.align(self._pyramid, starts[: len(offsets)], target.occluders)
        ends[:, 1] += CENTRE * ends[:, 2]
        residuals = ends[:, :3] - expected
        surprise = (residuals[:, :2] ** 2 / (spread.diagonal() + (0.02 * height) ** 2)).sum(axis=1)
        merit = ends[:, 3] - START_PENALTY * surprise
        best = merit.argmax()
        if merit[best] < MIN_ZNCC:
            return
        visible = min(1 - target.occlusion, target.template.visible)
        doubt = (1 + ALIGN_DOUBT * (1 - ends[best, 3])) / max(visible, 0.1) ** 2
        sigmas = ALIGN_SIGMA * (height * doubt)
        target.filter.condition(target.rows(coefficients, residuals[best], sigmas))
        target.look(self.view)
        target.followed = True

    def colours(self, sightings: list[Sighting], strong_score: float) -> list[np.ndarray | None]:
        """Return the histograms of each sighting, without what nearer strong ones hide."""
        if self._pyramid is None or not sightings:
            return [None] * len(sightings)
        boxes = solid_boxes(np.array([seen.box for seen in sightings]))
        strong = [seen.score >= strong_score for seen in sightings]
        hides = (intersections(boxes, boxes) > 0) & (boxes[:, 3] > boxes[:, 3:]) & strong
        return [
            Template.cut(self._pyramid, _placement(seen.pose), boxes[nearer]).histograms()
            for seen, nearer in zip(sightings, hides, strict=True)
        ]

    def range_of(self, target: Target, seen: Sighting | None) -> tuple[float, float] | None:
        """Return the range inside the target's silhouette and its sigma, else the detection's."""
        target.features[SUPPORT] = np.nan
        if self._depth is not None and target.occlusion < 1 - MIN_VISIBLE:
            pose = target.pose if seen is None else seen.pose
            shape, contour = target.shape, None
            if shape is not None:
                placement = np.append(_placement(pose), 0.0)
                contour = self.shapes.contour(shape.cluster, shape.coefficients, placement)
            expected = float(target.pose[RANGE]) if target.ranged else None
            box = target.box if seen is None else seen.box
            found = measure_range(self._depth, box, target.occluders, contour, expected)
            if found is not None:
                target.features[SUPPORT] = found[2]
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

    def weigh(self, target: Target, ancestors: np.ndarray, normals: np.ndarray) -> None:
        """Weight every particle by its outline's chamfer distance, the cheap cue."""
        shape = target.shape
        if self._edges is None or shape is None or target.occlusion > 1 - MIN_VISIBLE:
            target.traits = None
            return
        placements = self.view.placements(target.filter.particles)
        coefficients, gain = shape.coefficients[None], SHAPE_GAIN * min(self._now.dt / 0.1, 1)
        if self.sampled_modes:
            before = normals.T if target.traits is None else target.traits[ancestors]
            target.traits = TRAIT_MEMORY * before + math.sqrt(1 - TRAIT_MEMORY**2) * normals.T
            placements[:, 3] += LEAN_SIGMA * target.traits[:, 0]
            coefficients, gain = target.traits[:, 1:], SAMPLED_SHAPE_GAIN
        distances = chamfer_distances(
            self.shapes, self._edges, shape.cluster, coefficients, placements, target.occluders
        )
        target.filter.weigh(-gain * (1 - target.occlusion) * distances)

    def inspect(self, target: Target, colours: np.ndarray | None) -> None:
        """Run the costly cues once, at the estimate; `colours` are its detection's, if any."""
        target.features[:SUPPORT] = np.nan
        if target.occlusion > 1 - MIN_VISIBLE:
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
            self._remember(target, self._pyramid, colours)
            self._test_texture(target)

    def _test_texture(self, target: Target) -> None:
        if self._image is None or target.occlusion > TEXTURE_OCCLUSION:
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

    def _remember(self, target: Target, pyramid: Pyramid, colours: np.ndarray | None) -> None:
        template = Template.cut(pyramid, _placement(target.pose), target.occluders)
        if target.likeness is not None:
            target.features[LIKENESS] = target.likeness.correlation(template)
        if colours is not None or target.followed:
            trusted = template.trusted(target.likeness or template, STRANGE)
            target.keep(trusted, self._now.stamp_s)
        if colours is None:
            return
        if target.likeness is None or target.colours is None:
            target.likeness, target.colours = template, colours
            return
        elapsed, floor = min(target.unseen_s, 0.5), 1 / target.detections
        target.likeness = target.likeness.blend(template, max(elapsed / LIKENESS_S, floor))
        share = max(elapsed / COLOUR_S, floor) * (1 - target.occlusion) ** 2
        target.colours = target.colours + np.float32(share) * (colours - target.colours)


def _placement(pose: np.ndarray) -> np.ndarray:
    return np.array([pose[U], pose[BOTTOM], pose[BOTTOM] - pose[TOP]])
