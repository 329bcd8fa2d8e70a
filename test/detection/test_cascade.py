import numpy as np
import pytest

from pedtrack_ros.appearance import ShapeModel
from pedtrack_ros.appearance.shape import place
from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import corners, iou
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.records import Depth, Frame
from pedtrack_ros.detection.cascade import CascadeDetector
from pedtrack_ros.detection.cascade_model import NODES
from pedtrack_ros.detection.cascade_search import match_templates, start_places
from pedtrack_ros.detection.cascade_stereo import stereo_log_odds
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.simulation.scene import simulate
from pedtrack_ros.stereo import StereoDepth
from pedtrack_ros.training.shape_sources import fill

DETECTOR = CascadeDetector(Config())


def detect(frame, stereo=True):
    depth = StereoDepth(Config()).process(frame) if stereo else None
    return DETECTOR.boxes(frame, depth, EdgeFeatures(Config()).process(frame.left))


def test_the_search_finds_a_painted_leaf_from_the_coarse_grid():
    model = DETECTOR.model
    outline = model.templates[NODES - 1]
    edges = EdgeFeatures(Config()).process(
        200 * fill(place(outline, (93, 171, 120, 0)), (200, 200))
    )
    starts = start_places((200, 200), 120)
    feet, leaves, distances = match_templates(model.templates, model.limits, edges, starts, 120)
    best = distances[:, -1].argmin()
    assert len(feet) < len(starts) / 2
    assert feet[best] == pytest.approx((93, 171), abs=3)
    assert np.abs(model.templates[leaves[best]] - outline).mean() < 0.02


def test_depth_allows_only_person_sized_things_on_the_ground():
    camera, ground = Camera(320, 240, 300.0, 300.0, 160.0, 100.0, 0.3), np.array([0, -1, 0, 1.2])
    shapes = ShapeModel.load()

    def log_odds(feet_v=160.0, height_px=85.0, background_m=30.0):
        mask = fill(shapes.contour(3, np.zeros(1), (160, feet_v, height_px, 0)), (240, 320))
        disparity = np.where(mask, 90 / 6, 90 / background_m).astype(np.float32)
        depth = Depth(disparity, 1, 90.0, 64.0, ground)
        return stereo_log_odds(depth, camera, np.array([[160, feet_v]]), height_px)[0]

    assert log_odds() > 1  # 1.7 m tall at 6 m
    assert log_odds(background_m=6) < 0  # a picture on a wall
    assert log_odds(feet_v=120) == log_odds(height_px=130) == log_odds(height_px=40) == -np.inf


@pytest.mark.parametrize(('stereo', 'least_found'), [(True, 0.75), (False, 0.6)])
def test_finds_rendered_people_with_few_false_alarms(stereo, least_found):
    scene, found, false = simulate('street', seed=5, frames=30), [], 0
    for index in range(0, 30, 8):
        rows, people = detect(scene.frame(index), stereo), scene.truth(index).people
        assert rows.dtype == np.float32 and (np.diff(rows[:, 4]) <= 0).all()
        overlap = iou(corners(people), rows[rows[:, 4] > 0.5])
        clear = (people['visibility'] > 0.9) & (people['height'] > 55)
        found += list(overlap[clear].max(axis=1, initial=0) > 0.5)
        false += (overlap.max(axis=0) < 0.2).sum()
    assert len(found) >= 8 and np.mean(found) >= least_found and false <= 2


@pytest.mark.parametrize('size', [(1, 1), (30, 400), (300, 3), (120, 160, 3)])
def test_blank_images_of_any_size_show_nobody(size):
    frame = Frame(0, 0, Camera.assumed(size[1], size[0], 60), np.full(size, 255, np.uint8))
    assert detect(frame, stereo=False).shape == (0, 5)


def test_finds_the_two_nearer_people_on_a_real_pavement(data):
    folder = data / 'stereo' / 'eth_bahnhof'
    labels, found = np.loadtxt(folder / 'gt' / 'gt.txt', delimiter=','), []
    for frame in open_recording(folder, fps=14):
        scored = labels[(labels[:, 0] == frame.index + 1) & (labels[:, 6] > 0), 2:6]
        nearer = scored[np.argsort(-scored[:, 3])[:2]]
        nearer[:, 2:] += nearer[:, :2]
        rows = detect(frame)
        found.append((iou(nearer, rows[rows[:, 4] > 0.5]) > 0.5).any(axis=1).all())
    assert np.mean(found) >= 0.8
