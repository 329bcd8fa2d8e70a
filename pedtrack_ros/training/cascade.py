"""Train the cascade: a tree of outlines, its limits, and a classifier with hard negatives."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.optimize import minimize
from scipy.special import logit

from pedtrack_ros.appearance.receptive_fields import FieldNetwork
from pedtrack_ros.appearance.shape import ShapeModel
from pedtrack_ros.config import Config, DetectorConfig
from pedtrack_ros.core.boxes import iou
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.detection.cascade import (
    HEIGHT_RATIO,
    LEAST_HEIGHT_PX,
    CascadeDetector,
    GreyPyramid,
    shape_matches,
)
from pedtrack_ros.detection.cascade_model import (
    BRANCHING,
    LEVELS,
    ROOTS,
    TEMPLATE_POINTS,
    CascadeModel,
)
from pedtrack_ros.detection.cascade_search import STRIDE, match_templates
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.training.detector.samples import Sample
from pedtrack_ros.training.texture import Progress
from pedtrack_ros.training.texture_examples import (
    is_clutter,
    random_clutter,
    upright_people,
    varied,
)
from pedtrack_ros.training.texture_network import train_network

_DRAWN_SHAPES = 4000
_PEOPLE_PASSED = 0.98  # by each level of the tree
# Clutter shortens a coarse template's distance; someone before a plain wall needs this much more.
_PLAIN_BACKGROUND = np.array([0.12, 0.06, 0.0])
_VIEWS = 6  # of each person: at several sizes, a little off centre; each is also mirrored
_RANDOM_PER_IMAGE, _HARD_PER_IMAGE = 8, 40
_HARD_ABOVE = -1.0  # logit
_ROUNDS, _IMAGES_PER_ROUND = 3, 300  # of mining; each round takes other images
_EPOCHS, _LAST_EPOCHS = 1, 6
_CALIBRATION_IMAGES = 150
_STRICT = np.array([1.0, -3.0], np.float32)


def train_cascade(
    samples: list[Sample],
    held_out: list[Sample],
    shapes: ShapeModel,
    seed: int = 0,
    progress: Progress = lambda samples, _: samples,
) -> CascadeModel:
    """Return the cascade. Its scores are calibrated on the held-out images, if they suffice."""
    if shapes.points != TEMPLATE_POINTS:
        raise InputError(f'the cascade needs outlines of {TEMPLATE_POINTS} points; train them anew')
    rng = np.random.default_rng(seed)
    samples = [samples[i] for i in rng.permutation(len(samples))]
    templates = template_tree(shapes, rng)
    limits = _limits(templates, samples, rng)
    people, clutter = _first_patches(progress(samples, 'cutting'), rng)
    model = CascadeModel(templates, limits, _classifier(people, clutter, _EPOCHS, rng), _STRICT)
    for turn in range(_ROUNDS):
        for sample in progress(
            samples[turn::_ROUNDS][:_IMAGES_PER_ROUND], f'mining {turn + 1} of {_ROUNDS}'
        ):
            clutter.append(_hard_clutter(model, sample))
        epochs = _LAST_EPOCHS if turn == _ROUNDS - 1 else _EPOCHS
        model = replace(model, network=_classifier(people, clutter, epochs, rng))
    enough = sum(len(upright_people(sample)) for sample in held_out) >= 30
    unseen = (held_out if enough else held_out + samples)[:_CALIBRATION_IMAGES]
    return replace(model, calibration=_calibration(model, progress(unseen, 'calibrating')))


def template_tree(shapes: ShapeModel, rng: np.random.Generator) -> np.ndarray:
    """Return the tree's outlines, by level: shapes drawn from the model, split by k-means."""
    poses = rng.choice(
        shapes.clusters, _DRAWN_SHAPES, p=shapes.prior / shapes.prior.sum(dtype=float)
    )
    draws = rng.normal(size=(_DRAWN_SHAPES, shapes.mode_count))
    outlines = shapes.means[poses] + np.einsum('nm,nmpc->npc', draws, shapes.modes[poses])
    groups, templates = [outlines.reshape(_DRAWN_SHAPES, -1)], []
    for level in range(LEVELS):
        count, parts = BRANCHING if level else ROOTS, []
        for group in groups:
            centres = kmeans(group, min(count, len(group)), iter=3, seed=rng)[0]
            labels = vq(group, centres)[0]
            parts += [group[labels == k % len(centres)] for k in range(count)]
        groups = parts
        templates += [group.mean(axis=0) for group in groups]
    return np.array(templates, np.float32).reshape(len(templates), -1, 2)


def _limits(templates: np.ndarray, samples: list[Sample], rng: np.random.Generator) -> np.ndarray:
    """Return the distances that nearly all people stay below, from a start as far off as any."""
    features, distances = EdgeFeatures(Config()), []
    for sample in [s for s in samples if len(upright_people(s))][:400]:
        edges = features.process(sample.image)
        for box in upright_people(sample):
            feet_px, height_px = _near(box, STRIDE / 2, rng)
            no_limits = np.ones(LEVELS, np.float32)
            distances.append(match_templates(templates, no_limits, edges, feet_px, height_px)[2])
    limits = np.quantile(np.concatenate(distances), _PEOPLE_PASSED, axis=0) + _PLAIN_BACKGROUND
    return limits.astype(np.float32)


def _near(box: np.ndarray, shift: float, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Return feet (1, 2) and a height that miss a box as the search's grid does."""
    height_px = float((box[3] - box[1]) * HEIGHT_RATIO ** rng.uniform(-0.5, 0.5))
    middle = (box[:2] + box[2:]) / 2 + rng.uniform(-shift, shift, 2) * height_px
    return middle[None] + (0, height_px / 2), height_px


def _first_patches(
    samples: Iterable[Sample], rng: np.random.Generator
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    people: list[np.ndarray] = []
    clutter: list[np.ndarray] = []

    def cut(pyramid: GreyPyramid, box: np.ndarray) -> np.ndarray:
        feet_px, height_px = _near(box, 0.015, rng)
        return pyramid.windows(height_px).at(feet_px)

    for sample in samples:
        pyramid = GreyPyramid(sample.image)
        clutter += [cut(pyramid, box) for box in random_clutter(sample, _RANDOM_PER_IMAGE, rng)]
        for _ in range(_VIEWS if len(upright_people(sample)) else 0):
            seen = varied(sample, False, rng)
            pyramid = GreyPyramid(seen.image)
            people += [cut(pyramid, box) for box in upright_people(seen)]
    return people, clutter


def _classifier(
    people: list[np.ndarray], clutter: list[np.ndarray], epochs: int, rng: np.random.Generator
) -> FieldNetwork:
    patches = np.concatenate(people + clutter)
    is_person = np.tile(np.arange(len(patches)) < len(people), 2)
    patches = np.concatenate([patches, patches[..., ::-1]])
    return train_network(patches, is_person, np.zeros(len(patches), int), 1, epochs, rng)


def _frame(sample: Sample) -> Frame:
    return Frame(
        0, 0, Camera.assumed(sample.image.shape[1], sample.image.shape[0], 60), sample.image
    )


def _hard_clutter(model: CascadeModel, sample: Sample) -> np.ndarray:
    """Return the patches that match nobody, yet which the classifier likes best."""
    edges, pyramid = EdgeFeatures(Config()).process(sample.image), GreyPyramid(sample.image)
    found = [pyramid.windows(LEAST_HEIGHT_PX).at(np.zeros((0, 2)))]
    for matches in shape_matches(model, _frame(sample).camera, None, edges):
        feet_px = matches.feet_px[is_clutter(sample, matches.boxes())]
        found.append(pyramid.windows(matches.height_px).at(feet_px))
    patches = np.concatenate(found)
    logits = model.network.logits(patches)
    best = np.argsort(-logits)[:_HARD_PER_IMAGE]
    return patches[best[logits[best] > _HARD_ABOVE]]


def _calibration(model: CascadeModel, samples: Iterable[Sample]) -> np.ndarray:
    """Return the slope and offset that turn logits into the odds that a box is right (Platt)."""
    config = Config(detector=DetectorConfig(min_score=0.08))
    # The offset only spares the detector the many boxes that no calibration would keep.
    detector = CascadeDetector(config, replace(model, calibration=_STRICT))
    features = EdgeFeatures(config)
    logits, signs = [], []
    for sample in samples:
        rows = detector.boxes(_frame(sample), None, features.process(sample.image))
        right = iou(rows, sample.people).max(axis=1, initial=0) >= 0.5
        judged = right | is_clutter(sample, rows[:, :4])
        logits.append(logit(np.minimum(rows[judged, 4].astype(float), 1 - 1e-7)))
        signs.append(np.where(right[judged], 1, -1))
    x, y = np.concatenate(logits) - _STRICT[1], np.concatenate(signs)

    def loss(line: np.ndarray) -> float:  # the prior decides when there are few boxes
        return (
            np.logaddexp(0, -y * (line[0] * x + line[1])).sum() + ((line - _STRICT) ** 2).sum() / 8
        )

    return minimize(loss, _STRICT.astype(float)).x.astype(np.float32)
