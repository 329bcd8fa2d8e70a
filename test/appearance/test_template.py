import cv2
import numpy as np
import pytest

from pedtrack_ros.appearance.colours import colour_similarity, histograms
from pedtrack_ros.appearance.pyramid import Pyramid
from pedtrack_ros.appearance.template import Template

NOBODY = np.empty((0, 4))
PLACE = np.array([150.0, 220, 140])


@pytest.fixture(scope='module')
def image():
    blotches = np.random.default_rng(0).integers(256, size=(20, 20, 3), dtype=np.uint8)
    return cv2.resize(blotches, (300, 300), interpolation=cv2.INTER_CUBIC)


@pytest.mark.parametrize('grey', [False, True])
def test_alignment_recovers_a_known_shift_and_growth(image, grey):
    image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if grey else image
    moved = cv2.warpAffine(image, np.array([[1.03, 0, 1], [0, 1.03, -9]]), (300, 300))
    template = Template.cut(Pyramid(image), PLACE, NOBODY)
    (end,) = template.align(Pyramid(moved), PLACE[None], NOBODY)
    assert end[:3] == pytest.approx(PLACE * 1.03 + (1, -9, 0), abs=0.8)
    assert end[3] > 0.97


def test_correlation_is_numpys_and_ignores_what_an_occluder_hides(image):
    other = image.copy()
    other[:, 150:] = image[::-1, 150:]
    a, b = (Template.cut(Pyramid(one), PLACE, NOBODY) for one in (image, other))
    weights = np.repeat(a.weights.ravel(), 3)
    matrix = np.cov(a.pixels.ravel(), b.pixels.ravel(), aweights=weights)
    expected = matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])
    assert a.correlation(b) == pytest.approx(expected, abs=0.01)
    half = Template.cut(Pyramid(other), PLACE, np.array([[142.0, 0, 300, 300]]))
    assert 0.2 < half.visible < 0.5
    assert a.correlation(half) > 0.98 > 0.8 > expected


def test_colours_tell_clothes_apart_and_survive_a_shadow():
    def colours(shirt, trousers, light=1.0):
        image = np.empty((300, 300, 3))
        image[:150], image[150:] = shirt, trousers
        return histograms(Template.cut(Pyramid((image * light).astype(np.uint8)), PLACE, NOBODY))

    red, blue = (40, 40, 170), (140, 70, 40)
    others = [colours(red, blue, 0.85), colours(blue, red), None]
    similarity, seen = colour_similarity([colours(red, blue)], others)
    assert similarity[0, 0] > 0.9 > 0.3 > similarity[0, 1]
    assert seen[0] == pytest.approx([1, 1, 0], abs=1e-4)


def test_pixels_unlike_the_usual_look_lose_their_weight(image):
    posted = image.copy()
    posted[:, 150:] = 255 - posted[:, 150:] // 4
    usual, now = (Template.cut(Pyramid(one), PLACE, NOBODY) for one in (image, posted))
    kept = now.trusted(usual, 45.0).weights.sum(axis=0) / now.weights.sum(axis=0)
    assert kept[:4].min() > 0.95 and kept[8:].max() < 0.35


def test_a_pyramid_level_is_opencvs_halving_even_of_odd_sizes():
    image = np.random.default_rng(0).integers(256, size=(101, 75, 3), dtype=np.uint8)
    level, scale = Pyramid(image).level(2.0)
    assert scale == 0.5
    assert np.array_equal(level, cv2.resize(image[:100, :74], (37, 50), None, 0, 0, cv2.INTER_AREA))
