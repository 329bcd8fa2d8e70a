import cv2
import numpy as np
import pytest

from pedtrack_ros.appearance import ShapeModel, TextureModel
from pedtrack_ros.appearance.receptive_fields import PATCH_COLUMNS, PATCH_ROWS
from pedtrack_ros.cli.main import main
from pedtrack_ros.config import Config, DetectorConfig
from pedtrack_ros.core.boxes import iou
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.records import Frame
from pedtrack_ros.detection.cascade import CascadeDetector
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.training.detector.samples import Sample
from pedtrack_ros.training.shape_sources import simulated
from pedtrack_ros.training.texture import area_under_roc
from pedtrack_ros.training.texture_examples import varied
from pedtrack_ros.training.texture_network import train_network

MASKS = [silhouette.mask[::2, ::2] for silhouette in simulated(2, seed=9)]


def picture(index):
    """Return a dark figure before blotches."""
    rng, mask = np.random.default_rng(index), MASKS[index]
    image = cv2.resize(rng.integers(60, 250, (12, 20, 3), np.uint8), (160, 100))
    left, top = rng.integers(10, 110), rng.integers(5, 28)
    image[top : top + len(mask), left : left + mask.shape[1]][mask > 0] = rng.integers(0, 40)
    box = np.array([[left, top, left + mask.shape[1], top + len(mask)]], float)
    return Sample(image, box, np.zeros((0, 4)))


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp('labelled')
    (folder / 'images').mkdir()
    (folder / 'labels').mkdir()
    for index in range(30):
        sample = picture(index)
        low, high = sample.people.reshape(2, 2) / (160, 100)
        cv2.imwrite(str(folder / 'images' / f'{index}.png'), sample.image)
        row = ' '.join(map(str, [0, *(low + high) / 2, *(high - low)]))
        (folder / 'labels' / f'{index}.txt').write_text(row)
    return folder


def test_boxes_follow_a_mirrored_and_shrunk_image():
    seen = varied(picture(0), True, np.random.default_rng(1))
    left, top, width, height = cv2.boundingRect((seen.image.max(axis=2) < 55).astype(np.uint8))
    assert seen.people[0] == pytest.approx([left, top, left + width, top + height], abs=2)


def test_each_pose_learns_its_own_decision():
    rng = np.random.default_rng(0)
    patches = rng.normal(100, 10, (800, PATCH_ROWS, PATCH_COLUMNS))
    striped, poses = rng.random(800) < 0.5, rng.integers(0, 2, 800)
    patches[striped, :, 10] += 60
    is_person = striped == (poses == 1)
    network = train_network(patches[:700], is_person[:700], poses[:700], 2, 1, rng)
    logits = np.choose(poses[700:], [network.logits(patches[700:], pose) for pose in (0, 1)])
    assert np.mean((logits > 0) == is_person[700:]) > 0.95


def test_a_trained_texture_model_tells_new_figures_from_blotches(folder, tmp_path):
    assert main(['train', 'texture', str(folder), '--out', str(tmp_path / 'a.npz')]) == 0
    new = [picture(index) for index in range(30, 40)]
    assert area_under_roc(TextureModel.load(tmp_path / 'a.npz'), ShapeModel.load(), new) > 0.95


def test_a_trained_cascade_finds_new_figures(folder, tmp_path):
    assert main(['train', 'cascade', str(folder), '--out', str(tmp_path / 'a.npz')]) == 0
    detector = CascadeDetector(Config(detector=DetectorConfig(model=str(tmp_path / 'a.npz'))))
    found = 0
    for sample in map(picture, range(30, 40)):
        frame = Frame(0, 0, Camera.assumed(160, 100, 60), sample.image)
        rows = detector.boxes(frame, None, EdgeFeatures(Config()).process(sample.image))
        found += (iou(rows[:1], sample.people) > 0.4).sum()
    assert found >= 8


@pytest.mark.parametrize('kind', ['texture', 'cascade'])
def test_images_without_people_get_one_clear_line(tmp_path, capsys, kind):
    (tmp_path / 'images').mkdir()
    cv2.imwrite(str(tmp_path / 'images' / 'a.png'), picture(0).image)
    assert main(['train', kind, str(tmp_path), '--out', str(tmp_path / 'a.npz')]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert '0 whole, upright people' in line
