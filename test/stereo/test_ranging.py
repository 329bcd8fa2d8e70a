import numpy as np
import pytest

from pedtrack_ros.core.records import INVALID_DISPARITY, Depth
from pedtrack_ros.stereo.ranging import BODY_RADIUS_M, measure_range

BOX = (100, 40, 180, 240)
NOBODY = np.empty((0, 4))


def scene(*patches):
    """A wall at 40 m behind upright patches of (box, range), with noise and mismatches."""
    disparity = np.full((150, 200), 200 / 40)
    for (left, top, right, bottom), range_m in patches:
        disparity[top // 2 : bottom // 2, left // 2 : right // 2] = 200 / range_m
    rng = np.random.default_rng(0)
    disparity += rng.normal(0, 0.15, disparity.shape)
    disparity = np.where(rng.random((150, 200)) < 0.1, rng.uniform(1, 60, (150, 200)), disparity)
    return Depth(np.float32(disparity), 2, 200.0, 61.0)


def test_range_is_to_the_centre_of_the_body_and_its_sigma_grows_with_the_square():
    sigmas = []
    for surface_m in 4, 15, 30:
        range_m, sigma_m, support = measure_range(scene((BOX, surface_m)), BOX, NOBODY)
        assert range_m == pytest.approx(surface_m + BODY_RADIUS_M, rel=0.005)
        assert support == pytest.approx(0.9, abs=0.06)
        sigmas.append(sigma_m)
    assert sigmas[0] < 0.1 and 3 < sigmas[2] / sigmas[1] <= 4


def test_an_occluder_is_left_out():
    front = (90, 0, 146, 300)
    depth = scene((BOX, 10), (front, 6))
    assert measure_range(depth, BOX, NOBODY)[0] == pytest.approx(6.1, abs=0.1)
    range_m, _, support = measure_range(depth, BOX, np.array([front]))
    assert range_m == pytest.approx(10.1, abs=0.1) and support > 0.8
    assert measure_range(depth, BOX, np.array([BOX])) is None


def test_an_expected_range_settles_a_contest_but_invents_nothing():
    depth = scene((BOX, 10), ((90, 0, 144, 300), 6))
    assert measure_range(depth, BOX, NOBODY, expected_m=11)[0] == pytest.approx(10.1, abs=0.1)
    assert measure_range(depth, BOX, NOBODY, expected_m=25)[0] == pytest.approx(6.1, abs=0.1)


def test_a_contour_replaces_the_torso():
    depth = scene(((100, 40, 116, 240), 8), ((100, 220, 180, 240), 8))
    corner = np.array([(100, 40), (116, 40), (116, 220), (180, 220), (180, 240), (100, 240)])
    range_m, _, support = measure_range(depth, BOX, NOBODY, corner)
    assert range_m == pytest.approx(8.1, abs=0.1) and support > 0.8
    assert measure_range(depth, BOX, NOBODY)[0] > 35


@pytest.mark.parametrize(
    'box', [(500, 0, 600, 99), (-90, -90, -5, -5), (50, 50, 50, 50), (90, 90, 9, 9), (np.nan,) * 4]
)
def test_a_box_without_pixels_has_no_range(box):
    assert measure_range(scene(), box, NOBODY) is None


def test_invalid_pixels_give_no_range_and_lower_the_support():
    depth = scene((BOX, 10))
    depth.disparity[:, :70] = INVALID_DISPARITY
    assert measure_range(depth, BOX, NOBODY)[2] == pytest.approx(0.45, abs=0.06)
    depth.disparity[:] = INVALID_DISPARITY
    assert measure_range(depth, BOX, NOBODY) is None
