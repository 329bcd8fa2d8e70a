import json

import cv2
import numpy as np
import pytest

from pedtrack_ros.appearance import ShapeModel
from pedtrack_ros.appearance.shape import place
from pedtrack_ros.cli.main import main
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.training.shape import align, pose_transitions
from pedtrack_ros.training.shape_outlines import is_whole_person, mirrored, trace
from pedtrack_ros.training.shape_sources import fill, mots_masks, read_masks, simulated
from pedtrack_ros.training.shape_video import moving_silhouettes

MASKS = [silhouette.mask for silhouette in simulated(2, seed=9)]


def overlap(a, b):
    return (a & b).sum() / (a | b).sum()


def test_a_traced_outline_covers_its_mask_clockwise_from_the_head():
    for mask in MASKS[::4]:
        outline, (height, width) = trace(mask), mask.shape
        assert (
            overlap(fill(place(outline, (width / 2, height, height, 0)), mask.shape), mask) > 0.85
        )
        assert outline[0, 1] < -0.98 and outline[8, 0] > outline[-8, 0]
        assert np.abs(mirrored(outline) - trace(mask[:, ::-1].copy())).mean() < 0.02


def test_people_who_are_partly_hidden_are_left_out():
    mask, split = MASKS[0], MASKS[0].copy()
    split[70:76] = 0
    assert is_whole_person(mask)
    assert not is_whole_person(split) and not is_whole_person(mask[:50].copy())


def test_alignment_removes_shift_turn_and_size():
    placements = np.random.default_rng(0).normal((0, 0, 1, 0), 0.05, (9, 4))
    aligned = align(np.array([place(trace(MASKS[0]), placement) for placement in placements]))
    assert aligned.std(axis=0).max() < 1e-9


@pytest.mark.parametrize('fps', [10, 30])
def test_the_markov_matrix_is_recovered_at_any_frame_rate(fps):
    true, rng, poses = np.array([[0.9, 0.1], [0.3, 0.7]]), np.random.default_rng(0), [0]
    for chance in rng.random(20_000):
        poses.append(int(chance < true[poses[-1], 1]))
    sampled = np.repeat(poses, fps // 10)
    found = pose_transitions([(sampled, np.arange(len(sampled)) / fps)], np.array([0.5, 0.5]))
    assert found == pytest.approx(true, abs=0.02)


def test_run_lengths_decode_as_in_pycocotools(tmp_path):
    coco = pytest.importorskip('pycocotools.mask')
    mask = np.pad(MASKS[5], ((40, 7), (300, 2)))
    code = coco.encode(np.asfortranarray(mask))['counts'].decode()
    row = f'{mask.shape[0]} {mask.shape[1]} {code}\r\n'
    (tmp_path / 'masks.txt').write_text(f'3 1001 1 {row}\n3 2001 2 {row}', 'utf-8-sig')
    [(frame, person, found)] = mots_masks(tmp_path / 'masks.txt')
    assert (frame, person) == (3, 2001) and np.array_equal(found, mask)


def test_coco_outlines_and_mask_images_give_the_same_silhouette(tmp_path):
    mask = np.zeros((100, 50), np.uint8)
    mask[10:90, 20:40] = 7
    cv2.imwrite(str(tmp_path / 'frame12.png'), mask)
    note = {'image_id': 1, 'category_id': 4, 'segmentation': [[20, 10, 40, 10, 40, 90, 20, 90]]}
    image = {'id': 1, 'file_name': 'a.jpg', 'width': 50, 'height': 100}
    coco = {'images': [image], 'annotations': [note], 'categories': [{'id': 4, 'name': 'person'}]}
    (tmp_path / 'coco.json').write_text(json.dumps(coco))
    outlined, painted = read_masks(tmp_path, fps=4)
    assert outlined.mask.shape == (80, 20) and np.array_equal(outlined.mask, painted.mask)
    assert painted.time_s == 3


def video(pan_px=0):
    rng = np.random.default_rng(0)
    street = cv2.resize(rng.integers(110, 250, (40, 130, 3), np.uint8), (520, 160))
    for index, mask in enumerate(MASKS[:20]):
        image = np.roll(street, index * pan_px, axis=1)
        left = 60 + 10 * index - mask.shape[1] // 2
        image[140:150, left : left + 60] = image[140:150, left : left + 60] * 0.75  # a shadow
        image[10 : 10 + len(mask), left : left + mask.shape[1]][mask > 0] = 60, 20, 30
        yield Frame(index, index * 10**8, Camera.assumed(520, 160, 60), image)


def test_background_subtraction_gives_one_track_without_the_shadow():
    found = list(moving_silhouettes(list(video()), 20))
    assert len(found) == 20 and len({silhouette.track for silhouette in found}) <= 3
    for silhouette, mask in zip(found, MASKS, strict=False):
        assert overlap(cv2.resize(silhouette.mask, mask.shape[::-1]), mask) > 0.85


def test_a_moving_camera_is_refused():
    with pytest.raises(InputError, match='camera moves'):
        list(moving_silhouettes(list(video(pan_px=7)), 20))


def test_the_command_learns_a_model_that_explains_its_masks(tmp_path):
    out = tmp_path / 'shape.npz'
    words = ['train', 'shape', '--simulated', '2', '--seed', '9', '--clusters', '3']
    assert main([*words, '--out', str(out)]) == 0
    model = ShapeModel.load(out)
    nearest = [np.abs(model.means - trace(mask)).mean(axis=(1, 2)).min() for mask in MASKS]
    assert model.clusters == 3 and np.median(nearest) < 0.025
    assert main([*words, '--out', str(out)]) == 2  # nothing is overwritten


@pytest.mark.parametrize(
    ('name', 'content', 'cause'),
    [
        ('a.txt', '1 2001 2 10 10 ~~~\n', 'line 1'),
        ('a.txt', '1,2,3\n', 'line 1'),
        ('a.txt', '', 'too few'),
        ('a.json', '[1]', 'not COCO'),
        ('a.png', 'text', 'not a readable image'),
        ('a.mp4', '', '--video'),
    ],
)
def test_bad_masks_get_one_clear_line(tmp_path, capsys, name, content, cause):
    (tmp_path / name).write_text(content)
    assert main(['train', 'shape', str(tmp_path / name), '--out', str(tmp_path / 'x.npz')]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
