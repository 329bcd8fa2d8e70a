"""A camera that is upside down or in portrait finds the same people, in its own pixels."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from pedtrack_ros.core.boxes import corners, iou
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.pose import mounting
from pedtrack_ros.core.tables import DETECTION, POSITION_COVARIANCE
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.sensors.upright import Turn
from pedtrack_ros.settings import configure
from pedtrack_ros.simulation.scene import Scene, centred_camera, simulate

CAMERA = Camera(40, 24, 30.0, 33.0, 17.0, 13.0)


@pytest.mark.parametrize('quarters', [1, 2, 3])
def test_a_point_keeps_its_pixel_and_its_box_through_a_turn(quarters):
    turn, image = Turn(quarters, 40, 24), np.zeros((24, 40), np.uint8)
    image[5, 31] = 1
    table = np.zeros(1, DETECTION)
    table[['x', 'y', 'z']][0] = tuple(CAMERA.unproject(31, 5, 4))
    table[['left', 'top', 'width', 'height']][0] = 30, 3, 3, 5
    table[list(POSITION_COVARIANCE)][0] = 4, 1, 0.5, 9, 0.2, 16
    (row,) = turn.detections(table)
    pixel = np.argwhere(turn.image(image))[0][::-1]
    assert turn.camera(CAMERA).project(np.array(row[['x', 'y', 'z']].item())) == pytest.approx(
        pixel, abs=1e-4
    )
    assert (row['left'] + row['width'] / 2, row['top'] + row['height'] / 2) == tuple(pixel + 0.5)
    assert row['cov_xx'] == (9 if quarters % 2 else 4)
    assert turn.back.detections(turn.detections(table)) == table
    assert turn.back.camera(turn.camera(CAMERA)) == CAMERA


def test_turned_edges_are_those_of_the_turned_image():
    coarse = np.random.default_rng(0).integers(0, 256, (6, 8), np.uint8)
    image, turn = cv2.resize(coarse, (64, 48), interpolation=cv2.INTER_CUBIC), Turn(1, 64, 48)
    features = EdgeFeatures(configure({}))
    direct = features.process(turn.image(image)).distance.astype(int)
    assert np.abs(turn.edges(features.process(image)).distance - direct).mean() < 1


@pytest.mark.parametrize(
    ('roll', 'given'), [(180, 'mounting'), (90, 'camera.roll'), (-90, 'mounting')]
)
def test_a_rolled_stereo_camera_places_people_truly(roll, given):
    world = simulate('street').world
    world.base_from_camera = mounting((0.5, 0, 1.4), (roll, 2, 0))
    size = (400, 226) if roll == 180 else (226, 400)
    scene = Scene(world, centred_camera(size, 320), 10, 80)
    values = (
        {'camera.x': 0.5, 'camera.roll': roll, 'camera.pitch': 2} if given != 'mounting' else {}
    )
    pipeline = Pipeline(configure(values | {'detector.every': 1}))
    for index in range(20, 24):
        frame = scene.frame(index)
        tracks = pipeline.process(replace(frame, base_from_camera=None) if values else frame)
    people = scene.truth(index).people
    near = people[(people['visibility'] > 0.8) & (people['range'] < 14)]
    overlaps = iou(corners(near), corners(tracks.table))
    assert len(near) >= 2 and overlaps.max(axis=1).min() > 0.5
    found = tracks.table[overlaps.argmax(axis=1)]
    feet = np.column_stack([found[axis] for axis in 'xyz'])
    errors_m = np.linalg.norm(feet - np.column_stack([near[axis] for axis in 'xyz']), axis=1)
    assert (errors_m < 0.07 * near['range']).all()
    np.testing.assert_allclose(tracks.fixed_from_camera, frame.fixed_from_camera, atol=1e-9)
    outlines = np.hstack([tracks.contours.min(axis=1), tracks.contours.max(axis=1)])
    assert np.diag(iou(outlines, corners(tracks.table))).min() > 0.4
    assert not pipeline.problems
