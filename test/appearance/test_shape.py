import dataclasses

import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree

from pedtrack_ros.appearance import ShapeModel, chamfer_distances, fit_shape
from pedtrack_ros.appearance.chamfer import NEUTRAL_DISTANCE, reach
from pedtrack_ros.appearance.shape import STEP_S, box_placement, place
from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Depth, EdgeDistance
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.simulation.scene import simulate
from pedtrack_ros.training.shape_sources import fill

MODEL = ShapeModel.load()
SIZE = 240, 200
PLACEMENT = np.array([100.0, 200, 160, 0])
MEAN = np.zeros((1, 0))
STRIDE = MODEL.clusters - 1  # clusters are sorted by width


def edges_of(image):
    return EdgeFeatures(Config()).process(image)


def painted(contour):
    return (200 - 150 * fill(contour, SIZE)).astype(np.uint8)


def overlap(contour, mask):
    drawn = fill(contour, mask.shape)
    return (drawn & mask).sum() / (drawn | mask).sum()


def test_outlines_fill_the_height_of_their_box_and_lean_right():
    for cluster in range(MODEL.clusters):
        contour = MODEL.contour(cluster, np.zeros(1), box_placement(np.array([70, 40, 130, 200])))
        assert contour[:, 1].min() == pytest.approx(40, abs=4)
        assert contour[:, 1].max() == pytest.approx(200, abs=8)  # one foot may be lifted
    assert place(np.array([0.0, -1]), (5, 9, 2, np.pi / 2)) == pytest.approx([7, 9])


def test_pose_changes_compose_over_time():
    assert MODEL.transition(0) == pytest.approx(np.eye(MODEL.clusters))
    assert MODEL.transition(STEP_S) == pytest.approx(MODEL.step_transition, abs=1e-6)
    assert MODEL.transition(0.35) == pytest.approx(MODEL.transition(0.2) @ MODEL.transition(0.15))
    assert MODEL.transition(1e4).sum(axis=1) == pytest.approx(1)


def test_a_model_whose_arrays_disagree_is_refused(tmp_path):
    dataclasses.replace(MODEL, prior=MODEL.prior[1:]).save(tmp_path / 'bad.npz')
    with pytest.raises(InputError, match='damaged, prior'):
        ShapeModel.load(tmp_path / 'bad.npz')


@pytest.mark.parametrize('shapes', [1, 40])
def test_chamfer_distance_matches_plain_numpy(shapes):
    rng = np.random.default_rng(0)
    edges = EdgeDistance(rng.integers(0, 65, (120, 100, 8), np.uint8), 2)
    placements = PLACEMENT + rng.normal(0, (50, 30, 30, 0.2), (40, 4))
    coefficients, box = rng.normal(size=(shapes, 5)), np.array([90, 120, 150, 180])
    expected = []
    for n, placement in enumerate(placements):
        contour = MODEL.contour(3, coefficients[n % shapes], placement)
        tangent = (np.roll(contour, -1, axis=0) - np.roll(contour, 1, axis=0))[::2]
        channel = np.round(np.arctan2(tangent[:, 0], -tangent[:, 1]) * 8 / np.pi).astype(int) % 8
        points = contour[::2]
        seen = ((points >= 0) & (points < SIZE[::-1])).all(axis=1)
        seen &= ~((points >= box[:2]) & (points <= box[2:])).all(axis=1)
        column, row = (points[seen] // 2).astype(int).T
        shares = np.minimum(edges.distance[row, column, channel[seen]] / reach(placement[2] / 2), 1)
        expected.append(np.mean([*shares, *[NEUTRAL_DISTANCE] * (8 - len(shares))]))
    found = chamfer_distances(MODEL, edges, 3, coefficients, placements, box[None])
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize('height_px', [60, 160])
def test_chamfer_distance_is_least_on_the_person_at_any_size(height_px):
    true = np.array([100.0, 200, height_px, 0.1])
    edges = edges_of(painted(MODEL.contour(STRIDE, np.zeros(1), true)))
    shifts = np.outer([0, -0.06, 0.06], [height_px, 0, 0, 0])
    on, *off = chamfer_distances(MODEL, edges, STRIDE, MEAN, true + shifts)
    assert on < 0.3 and min(off) > 0.55


def test_someone_out_of_sight_gives_no_evidence():
    edges = edges_of(painted(MODEL.contour(0, np.zeros(1), PLACEMENT)))
    away = np.array([PLACEMENT, (-1e12, 0, 50, 0), (np.nan,) * 4])
    found = chamfer_distances(MODEL, edges, 0, MEAN, away, np.array([[0, 0, 200, 240]]))
    assert found == pytest.approx(NEUTRAL_DISTANCE)


def test_fit_recovers_a_deformed_outline_from_a_rough_placement():
    coefficients = np.random.default_rng(1).normal(0, 0.7, MODEL.mode_count)
    true = MODEL.contour(STRIDE, coefficients, PLACEMENT)
    image, start = painted(true), PLACEMENT + (4, -3, 4, 0)
    fit = fit_shape(MODEL, edges_of(image), start, MODEL.prior, image=image)
    assert fit.pose_probabilities[STRIDE] > 3 * MODEL.prior[STRIDE]
    assert overlap(fit.contour, fill(true, SIZE)) > 0.85
    assert np.linalg.norm(fit.coefficients) <= MODEL.bounds[fit.cluster] + 1e-4
    same = MODEL.contour(fit.cluster, fit.coefficients, fit.placement)
    assert fit.contour == pytest.approx(same, abs=1e-3)
    assert cKDTree(fit.contour).query(fit.mean_contour)[0].mean() < 4


def test_depth_alone_outlines_a_person_in_camouflage():
    mask = fill(MODEL.contour(STRIDE, np.zeros(1), PLACEMENT), SIZE)
    depth = Depth((3 + 17 * mask).astype(np.float32), 1, 100.0, 64.0)
    blank, start = edges_of(np.zeros(SIZE, np.uint8)), PLACEMENT + (6, 0, 0, 0)
    without = fit_shape(MODEL, blank, start, MODEL.prior)
    fit = fit_shape(MODEL, blank, start, MODEL.prior, depth=depth)
    assert overlap(fit.contour, mask) > overlap(without.contour, mask) + 0.1


def test_what_is_inside_an_occluder_does_not_move_the_outline():
    image = painted(MODEL.contour(2, np.zeros(1), PLACEMENT))
    cluttered, box = image.copy(), np.array([[0, 130, 200, 240]])
    cluttered[165:] = np.random.default_rng(0).integers(0, 255, (75, 200))
    clean, hidden = (
        fit_shape(MODEL, edges_of(i), PLACEMENT, MODEL.prior, box, image=i)
        for i in (image, cluttered)
    )
    assert hidden.contour == pytest.approx(clean.contour, abs=0.1)


def test_a_box_too_wide_for_a_walker_is_still_filled():
    blank = edges_of(np.zeros(SIZE, np.uint8))
    fit = fit_shape(MODEL, blank, PLACEMENT, MODEL.prior, width_px=170)
    assert np.ptp(fit.contour[:, 0]) == pytest.approx(170, rel=0.1)


@pytest.mark.parametrize('start', [(0, 0, 0, 0), (-900, 50, 80, 0), (100, 9e4, 1e5, 3)])
def test_fit_is_finite_wherever_it_starts(start):
    image = np.zeros((*SIZE, 3), np.uint8)[:, 3:]
    fit = fit_shape(MODEL, edges_of(image), start, np.zeros(MODEL.clusters), image=image)
    assert np.isfinite(fit.contour).all() and fit.pose_probabilities.sum() == pytest.approx(1)


def test_fit_clearly_beats_the_average_shape_on_rendered_people():
    scene, ours, baseline = simulate('street', seed=5, frames=30), [], []
    average = np.tensordot(MODEL.prior, MODEL.means, 1)
    average = (average - average.min(axis=0)) / np.ptp(average, axis=0)
    for index in range(0, 30, 6):
        image, truth = scene.frame(index, stereo=False).left, scene.truth(index)
        for person in truth.people[
            (truth.people['visibility'] > 0.9) & (truth.people['height'] > 60)
        ]:
            mask = (truth.instances == person['id']).astype(np.uint8)
            left, top, width, height = cv2.boundingRect(mask)
            start = (left + width / 2, top + height, height, 0)
            fit = fit_shape(MODEL, edges_of(image), start, MODEL.prior, width_px=width, image=image)
            ours.append(overlap(fit.contour, mask))
            baseline.append(overlap(average * (width, height) + (left, top), mask))
    assert len(ours) >= 8 and np.mean(ours) > np.mean(baseline) + 0.1
