"""Train the texture classifiers on images that have only boxes.

The contours are model-labelled: the shape model is fitted inside each box, of people and of clutter
alike, so the classifier cannot win by noticing that an outline follows edges.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.stats import mannwhitneyu

from pedtrack_ros.appearance.chamfer import chamfer_distances
from pedtrack_ros.appearance.refine import fit_shape
from pedtrack_ros.appearance.shape import ShapeModel, box_placement
from pedtrack_ros.appearance.texture import ShapeWarp, TextureModel
from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import EdgeDistance
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.training.detector.samples import Sample
from pedtrack_ros.training.texture_examples import jittered, random_clutter, upright_people, varied
from pedtrack_ros.training.texture_network import train_network

_VIEWS = 4  # of each image with people: mirrored or not, at several sizes
_CLUTTER_TRIED, _CLUTTER_KEPT = 200, 3  # in a view; as many again are kept at random
_EPOCHS = 4

Progress = Callable[[list[Sample], str], Iterable[Sample]]


def train_texture(
    samples: list[Sample],
    shapes: ShapeModel,
    seed: int = 0,
    progress: Progress = lambda samples, _: samples,
) -> TextureModel:
    """Return the texture model for a shape model."""
    rng = np.random.default_rng(seed)
    warp = ShapeWarp(shapes.means)
    vectors, is_person, poses = _examples(progress(samples, 'fitting'), shapes, warp, rng)
    if is_person.all():
        raise InputError('the images show nothing but people; add some with more background')
    network = train_network(vectors, is_person, poses, shapes.clusters, _EPOCHS, rng)
    return TextureModel(shapes.means, network)


def area_under_roc(model: TextureModel, shapes: ShapeModel, samples: list[Sample]) -> float | None:
    """Return how often a person outscores clutter, or None if the images lack either."""
    if not any(len(upright_people(sample)) for sample in samples):
        return None
    vectors, is_person, poses = _examples(samples, shapes, model.warp, np.random.default_rng(0))
    scores = np.array([model.score(*pair) for pair in zip(poses, vectors, strict=True)])
    people, clutter = scores[is_person], scores[~is_person]
    pairs = len(people) * len(clutter)
    return mannwhitneyu(people, clutter).statistic / pairs if pairs else None


def _examples(
    samples: Iterable[Sample], shapes: ShapeModel, warp: ShapeWarp, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return warped textures, whether each is a person, and their poses."""
    features, found = EdgeFeatures(Config()), []
    for sample in samples:
        for view in range(_VIEWS if len(upright_people(sample)) else 1):
            seen = varied(sample, view % 2 == 1, rng)
            edges = features.process(seen.image)
            people = jittered(np.repeat(upright_people(seen), 2, axis=0), rng)
            for n, box in enumerate([*people, *_clutter(seen, shapes, edges, rng)]):
                placement, width_px = box_placement(box), box[2] - box[0]
                fit = fit_shape(
                    shapes, edges, placement, shapes.prior, width_px=width_px, image=seen.image
                )
                vector = warp(seen.image, fit.cluster, fit.contour).astype(np.float16)
                found.append((vector, n < len(people), fit.cluster))
    vectors, is_person, poses = map(np.array, zip(*found, strict=True))
    return vectors, is_person, poses


def _clutter(
    sample: Sample, shapes: ShapeModel, edges: EdgeDistance, rng: np.random.Generator
) -> np.ndarray:
    """Return boxes (N, 4) on nobody. Half are where edges look like a person."""
    boxes = random_clutter(sample, _CLUTTER_TRIED, rng)
    pose, placements = int(rng.integers(shapes.clusters)), box_placement(boxes)
    distances = chamfer_distances(shapes, edges, pose, np.zeros((1, 0)), placements)
    return np.concatenate([boxes[np.argsort(distances)[:_CLUTTER_KEPT]], boxes[:_CLUTTER_KEPT]])
