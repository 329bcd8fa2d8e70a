from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt

from pedtrack_ros.config import Config, FeaturesConfig
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.features.distance import oriented_distance
from pedtrack_ros.features.edges import oriented_edges
from pedtrack_ros.features.shrink import shrink


def straight_edge(normal_deg, contrast=150):
    v, u = np.mgrid[-32:32, -32:32]
    across = u * np.cos(np.radians(normal_deg)) + v * np.sin(np.radians(normal_deg))
    return np.uint8(128 + contrast / 2 * np.tanh(across / 1.5))


def test_distance_is_the_exact_truncated_euclidean_one():
    edges = np.random.default_rng(0).random((45, 71, 8)) < 0.005
    distance = oriented_distance(np.packbits(edges, axis=2, bitorder='little')[..., 0].copy())
    for k in range(8):
        expected = np.minimum(np.rint(8 * distance_transform_edt(~edges[..., k])), 64)
        np.testing.assert_array_equal(distance[..., k], expected)


@pytest.mark.parametrize('sector', range(16))
def test_an_edge_is_thin_and_marked_in_its_two_nearest_orientations(sector):
    bits = oriented_edges(straight_edge((sector + 0.5) * 22.5), 40)[12:52, 12:52]
    assert set(bits[bits > 0]) == {1 << sector % 8 | 1 << (sector + 1) % 8}
    assert 40 <= np.count_nonzero(bits) <= 80


def test_edges_are_those_of_canny_without_hysteresis():
    noise = np.random.default_rng(2).integers(0, 256, (80, 90), np.uint8)
    image = cv2.GaussianBlur(noise, None, 1.5)
    ours = oriented_edges(image, 40)[1:-1, 1:-1] > 0
    canny = cv2.Canny(image, 40, 40, L2gradient=True)[1:-1, 1:-1] > 0
    assert (ours & canny).sum() > 0.95 * (ours | canny).sum()


def test_the_threshold_can_change_between_frames():
    stage, faint = EdgeFeatures(Config()), straight_edge(10, contrast=30)
    assert stage.process(faint).distance.min() == 0
    stage.config = replace(stage.config, features=FeaturesConfig(threshold=200.0))
    assert stage.process(faint).distance.min() == 64


@pytest.mark.parametrize('shape', [(1, 1), (2, 700), (375, 1242, 3), (1, 400_000)])
def test_a_blank_image_of_any_size_has_no_edges(shape):
    edges = EdgeFeatures(Config()).process(np.full(shape, 200, np.uint8))
    assert edges.distance.shape == (shape[0] // edges.step, shape[1] // edges.step, 8)
    assert (edges.distance == 64).all()


@pytest.mark.parametrize('step', [1, 2, 3, 4, 6])
def test_shrinking_averages_whole_blocks(step):
    image = np.random.default_rng(1).integers(0, 256, (37, 53, 3), np.uint8)
    h, w = 37 // step, 53 // step
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)[: h * step, : w * step]
    expected = grey.reshape(h, step, w, step).mean(axis=(1, 3))
    np.testing.assert_allclose(shrink(image, step), expected, atol=1)
