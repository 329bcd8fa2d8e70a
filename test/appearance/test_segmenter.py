import cv2
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from pedtrack_ros.appearance import ShapeModel
from pedtrack_ros.appearance.chamfer import NO_OCCLUDERS
from pedtrack_ros.appearance.refine import look_around
from pedtrack_ros.appearance.segmenter import INPUTS, LAYERS, Segmenter
from pedtrack_ros.appearance.shape import GRID_COLUMNS, GRID_ROWS, box_placement
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Depth
from pedtrack_ros.training.shape_sources import fill

SHAPES, MODEL = ShapeModel.load(), Segmenter.load()
SIZE = 240, 200


def outline(image, mask, depth=None, model=MODEL):
    left, top, width, height = cv2.boundingRect(mask)
    placement = box_placement(np.array([left, top, left + width, top + height]))
    regions, _ = look_around(SHAPES, placement, SHAPES.prior, width, NO_OCCLUDERS, image, depth)
    return model.outline(regions, 48)


def overlap(contour, mask):
    drawn = fill(contour, SIZE)
    return (drawn & mask).sum() / (drawn | mask).sum()


def test_the_network_matches_plain_numpy():
    def layer(n, x):
        _, _, size, stride = LAYERS[n]
        padded = np.pad(x, [((size - 1) // 2,) * 2] * 2 + [(0, 0)])
        windows = sliding_window_view(padded, (size, size), (0, 1))[::stride, ::stride]
        weights = MODEL.layers[n][:-1].reshape(size, size, x.shape[2], -1)
        y = np.einsum('rcixy,xyio->rco', windows, weights) + MODEL.layers[n][-1]
        return y if n == len(LAYERS) - 1 else y.clip(0)

    def doubled(x):
        return x.repeat(2, 0).repeat(2, 1)

    cells = np.random.default_rng(0).normal(size=(GRID_ROWS, GRID_COLUMNS, INPUTS))
    fine = layer(0, cells)
    middle = layer(1, fine)
    middle += doubled(layer(4, layer(3, layer(2, middle))))[:, :-1]
    quads = layer(8, layer(7, fine + doubled(layer(6, layer(5, middle)))))
    expected = quads.reshape(24, 18, 2, 2).transpose(0, 2, 1, 3).reshape(GRID_ROWS, GRID_COLUMNS)
    assert MODEL.log_odds(cells.astype(np.float32)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize('grey', [False, True])
def test_head_and_shoulders_are_outlined_clockwise_from_the_top(grey):
    mask = np.zeros(SIZE, np.uint8)
    cv2.circle(mask, (100, 75), 25, 1, -1)
    cv2.ellipse(mask, (100, 200), (55, 105), 0, 180, 360, 1, -1)
    image = (np.array([200, 190, 170]) - 130 * mask[..., None]).astype(np.uint8)
    contour = outline(image[..., 0].copy() if grey else image, mask)
    assert overlap(contour, mask) > 0.85
    assert contour[0, 1] == pytest.approx(50, abs=4) and contour[12, 0] > contour[36, 0]


def test_depth_outlines_a_person_in_camouflage():
    mask = fill(SHAPES.contour(SHAPES.clusters - 1, np.zeros(1), (100, 200, 160, 0.1)), SIZE)
    image = np.random.default_rng(0).integers(90, 130, (*SIZE, 3), np.uint8)
    depth = Depth((3 + 17 * mask).astype(np.float32), 1, 100.0, 64.0)
    assert overlap(outline(image, mask, depth), mask) > overlap(outline(image, mask), mask) + 0.1


def test_no_outline_is_given_where_no_person_is_found():
    blind = Segmenter((*MODEL.layers[:-1], np.full_like(MODEL.layers[-1], -1)))
    mask = np.ones(SIZE, np.uint8)
    assert outline(mask, mask, model=blind) is None


def test_a_model_whose_layers_do_not_fit_is_refused(tmp_path):
    Segmenter(MODEL.layers[::-1]).save(tmp_path / 'bad.npz')
    with pytest.raises(InputError, match='damaged, layer0'):
        Segmenter.load(tmp_path / 'bad.npz')
