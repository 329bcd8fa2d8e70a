import dataclasses

import cv2
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from pedtrack_ros.appearance import ShapeModel, TextureModel, fit_shape
from pedtrack_ros.appearance import receptive_fields as fields
from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.model_files import BUNDLED
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.simulation.scene import simulate

SHAPES = ShapeModel.load()
MODEL = TextureModel.load()
PATCH = fields.PATCH_ROWS, fields.PATCH_COLUMNS


def test_the_bundled_classifiers_are_for_the_bundled_shapes():
    assert np.array_equal(MODEL.warp.means, SHAPES.means)


@pytest.mark.parametrize('height_px', [40, 190])
def test_an_undeformed_outline_gives_a_plain_crop(height_px):
    rows, columns = np.indices((250, 250), np.uint8)
    contour = SHAPES.contour(4, np.zeros(1), (120, 220, height_px, 0))
    for image, origin, edge, axis in (
        (columns, 120, fields.PATCH_LEFT, 1),
        (rows, 220, fields.PATCH_TOP, 0),
    ):
        expected = (
            origin - 0.5 + height_px * (edge + (np.indices(PATCH)[axis] + 0.5) * fields.PATCH_CELL)
        )
        assert MODEL.warp(image, 4, contour).reshape(PATCH) == pytest.approx(expected, abs=0.01)


def test_the_warp_takes_a_deformation_out():
    coefficients = np.random.default_rng(0).normal(0, 0.7, SHAPES.mode_count)
    contour = SHAPES.contour(10, coefficients, (100, 200, 150, 0.2))
    image = cv2.fillPoly(np.zeros((240, 240), np.uint8), [contour.astype(np.int32)], 255)
    warped, inside = MODEL.warp(image, 10, contour).reshape(PATCH) > 127, MODEL.warp.inside[10]
    assert (warped & inside).sum() / (warped | inside).sum() > 0.88


def test_similarity_is_the_correlation_of_cells_or_of_rows():
    rng = np.random.default_rng(0)
    a = rng.uniform(0, 255, PATCH).astype(np.float32)
    b = (a / 2 + rng.uniform(0, 100, PATCH)).astype(np.float32)
    one, other = MODEL.warp.inside[[1, 9]]
    expected = np.corrcoef(a[one], b[one])[0, 1]
    assert MODEL.similarity(1, a.ravel(), 1, b.ravel()) == pytest.approx(expected, abs=1e-4)
    rows = np.flatnonzero(one.any(axis=1) & other.any(axis=1))
    expected = np.corrcoef(
        [(a[r, one[r]].mean(), b[r, other[r]].mean()) for r in rows], rowvar=False
    )
    assert MODEL.similarity(1, a.ravel(), 9, b.ravel()) == pytest.approx(expected[0, 1], abs=1e-4)
    assert MODEL.similarity(1, a.ravel(), 1, np.full(a.size, 7, np.float32)) == 0


def test_field_inputs_match_plain_numpy():
    patches = np.random.default_rng(0).integers(0, 256, (3, *PATCH))
    windows = sliding_window_view(patches, (5, 5), (1, 2))[:, ::2, ::2].reshape(3, -1, 25)
    variance = windows.var(axis=2, keepdims=True)
    floor = 0.35**2 * variance.mean(axis=1, keepdims=True) + 1.5**2
    expected = (windows - windows.mean(axis=2, keepdims=True)) / np.sqrt(variance + floor)
    assert fields.local_inputs(patches)[:, :25] == pytest.approx(expected.reshape(-1, 25), abs=1e-3)


def test_people_outscore_the_street_beside_them():
    scene, scores = simulate('street', seed=5, frames=30), {0: [], 1: []}
    for index in range(0, 30, 10):
        image, people = scene.frame(index, stereo=False).left, scene.truth(index).people
        edges = EdgeFeatures(Config()).process(image)
        for p in people[(people['visibility'] > 0.9) & (people['height'] > 50)]:
            for raised, found in scores.items():
                start = (
                    p['left'] + p['width'] / 2,
                    p['top'] + p['height'] * (1 - raised),
                    p['height'],
                    0,
                )
                fit = fit_shape(
                    SHAPES, edges, start, SHAPES.prior, width_px=p['width'], image=image
                )
                found.append(MODEL.score(fit.cluster, MODEL.warp(image, fit.cluster, fit.contour)))
    assert len(scores[0]) >= 5 and np.median(scores[0]) > 1 and np.median(scores[1]) < -1


def test_other_shapes_get_the_average_classifier_and_a_warning(caplog):
    model = TextureModel.load('', dataclasses.replace(SHAPES, means=SHAPES.means[:3] * 1.01))
    vector = np.random.default_rng(0).uniform(0, 255, PATCH).ravel()
    average = np.mean([MODEL.score(k, vector) for k in range(SHAPES.clusters)])
    assert model.score(2, vector) == pytest.approx(average, abs=1e-3)
    assert 'other shapes' in caplog.text


def test_another_kind_of_model_is_refused():
    with pytest.raises(InputError, match='holds a shape model'):
        TextureModel.load(BUNDLED / 'shape.npz')
