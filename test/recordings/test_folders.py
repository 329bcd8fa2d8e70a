import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.pose import transform
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.rows import read_kitti_rows
from pedtrack_ros.settings import configure

P2, P3 = '80 0 47 4 0 80 31 0 0 0 1 0', '80 0 47 -16 0 80 31 0 0 0 1 0'
EYE, TO_OPTICAL = '1 0 0 0 1 0 0 0 1', '0 -1 0 0 0 -1 1 0 0'
CALIB = (
    f'P2: {P2}\nP3: {P3}\nR0_rect: {EYE}\n'
    'Tr_velo_to_cam: 0 -1 0 0 0 0 -1 0 1 0 0 0\nTr_imu_to_velo: 1 0 0 -1 0 1 0 0 0 0 1 -0.7\n'
)
SIDES = ('left', 'right')
STAMPS = [f'2023-11-14 22:13:20.{i}00000000' for i in range(8)]
# Due north, 1e-5 degrees or 1.113 m a frame.
OXTS = [f'{49 + i * 1e-5:.6f} 8.4 110 0 0 {np.pi / 2}' + ' 0' * 24 for i in range(8)]


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        path.write_bytes(cv2.imencode('.png', content)[1].tobytes())
    else:
        path.write_text(content if isinstance(content, str) else '\n'.join(content))


def save_pairs(frames, left, right, digits=6):
    for frame in frames:
        save(left / f'{frame.index:0{digits}}.png', frame.left)
        save(right / f'{frame.index:0{digits}}.png', frame.right)


@pytest.fixture
def folder(tmp_path, drive):
    path = tmp_path / 'rue pavée 1'
    save_pairs(drive, path / 'image_02', path / 'image_03')
    for name, content in (('calib', CALIB), ('timestamps', STAMPS), ('oxts', OXTS)):
        save(path / f'{name}.txt', content)
    return path


def test_a_kitti_folder_gives_images_stamps_calibration_and_poses(folder, drive, assert_same):
    recording = open_recording(folder)
    mount = np.array([[0, 0, 1, 1], [-1, 0, 0, 0.05], [0, -1, 0, 1.63], [0, 0, 0, 1]])
    unposed = [replace(frame, fixed_from_camera=None) for frame in recording]
    assert_same(
        unposed, [replace(f, fixed_from_camera=None, base_from_camera=mount) for f in drive]
    )
    last = list(recording)[-1].fixed_from_camera
    assert last[:3, 3] == pytest.approx([1 + 7 * 1.1132, 0.05, 1.63], abs=1e-3)
    assert (len(recording), recording.fps) == (8, 10)


def test_the_tracking_benchmarks_layout_and_names_give_the_same(
    folder, drive, tmp_path, assert_same
):
    root = tmp_path / 'training'
    save_pairs(drive, root / 'image_02/0004', root / 'image_03/0004')
    save(root / 'calib/0004.txt', CALIB.replace('R0_', 'R_').replace('_to_', '_').replace(':', ''))
    save(root / 'oxts/0004.txt', OXTS)
    expected = [replace(f, stamp_ns=f.index * 10**8) for f in open_recording(folder)]
    assert_same(open_recording(root / 'image_02/0004'), expected)
    (root / 'image_02').symlink_to((root / 'image_02').rename(tmp_path / 'download'))
    assert_same(open_recording(root / 'image_02/0004'), expected)
    with pytest.raises(InputError, match=r'one of its folders \(0004\)'):
        open_recording(root / 'image_02')


def test_a_raw_drive_with_missing_images_is_matched_by_file_number(
    folder, drive, tmp_path, assert_same
):
    day, kept = tmp_path / '2023_11_14', [2, 3, 6]
    raw = day / 'drive_0001_sync'
    save_pairs([drive[i] for i in kept], raw / 'image_02/data', raw / 'image_03/data', digits=10)
    save(raw / 'image_02/timestamps.txt', STAMPS)
    for i, row in enumerate(OXTS):
        save(raw / f'oxts/data/{i:010}.txt', row)
    lines = ['calib_time: 09-Jan-2012 13:57:47', f'R_rect_00: {EYE}', 'S_rect_02: 9.6e+01 6.4e+01']
    save(day / 'calib_cam_to_cam.txt', [*lines, f'P_rect_02: {P2}', f'P_rect_03: {P3}'])
    save(day / 'calib_velo_to_cam.txt', [f'R: {TO_OPTICAL}', 'T: 0 0 0'])
    save(day / 'calib_imu_to_velo.txt', [f'R: {EYE}', 'T: -1 0 -0.7'])
    expected = [f for f in open_recording(folder) if f.index in kept]
    assert_same(open_recording(raw), expected)
    raw.symlink_to(raw.rename(tmp_path / 'on another disk'))
    assert_same(open_recording(raw), expected)


def test_ros_yaml_gives_the_same_camera(folder, drive, tmp_path):
    for side, p in (('left', P2), ('right', P3)):
        matrices = {'camera_matrix': '80 0 47 0 80 31 0 0 1', 'projection_matrix': p}
        entries = {name: {'data': list(map(float, m.split()))} for name, m in matrices.items()}
        save(
            tmp_path / f'{side}.yaml', yaml.dump({'image_width': 96, 'image_height': 64, **entries})
        )
    assert (
        next(iter(open_recording(folder, calib=tmp_path / 'left.yaml'))).camera == drive[0].camera
    )


def test_windows_text_and_names_from_1_give_the_same(folder, assert_same):
    expected = list(open_recording(folder))
    for path in folder.glob('*.txt'):
        path.write_bytes(path.read_text().replace('\n', '\r\n\r\n').encode('utf-16'))
    for path in list(folder.glob('*/*.png')):
        path.rename(path.with_name(f'{int(path.stem) + 1}.PNG'))
    assert_same(open_recording(folder), expected)


def test_plain_images_come_in_natural_order(tmp_path, caplog):
    for number in range(1, 12):
        save(
            tmp_path / f'été {number}.{"JPG" if number % 2 else "png"}',
            np.full((8, 8), number, np.uint8),
        )
    save(tmp_path / '._été 1.JPG', 'left by macOS')
    frames = list(open_recording(tmp_path))
    assert [(f.index, f.left[0, 0]) for f in frames] == [(i, i + 1) for i in range(11)]
    assert not frames[0].camera.calibrated and '--fps' in caplog.text


def test_what_a_power_loss_leaves_is_used_and_the_rest_counted(folder, drive, caplog):
    for name in ('image_02/000002.png', 'image_02/000003.png', 'image_03/000004.png'):
        (folder / name).write_bytes((folder / name).read_bytes()[:500])
    (folder / 'image_03/000005.png').unlink()
    save(folder / 'timestamps.txt', STAMPS[:6])
    save(folder / 'oxts.txt', OXTS[:7])
    recording = open_recording(folder)
    frames = list(recording)
    assert [f.stamp_ns for f in frames] == [drive[i].stamp_ns for i in (0, 1, 4, 5, 6, 7)]
    assert [f.index for f in frames if f.right is None] == [4, 5]
    assert recording.counts['bad_images'] == 2 and recording.counts.total() == 5
    assert '000002.png: the PNG is cut off' in caplog.text and '000003' not in caplog.text


@pytest.mark.parametrize('name', ['timestamps.txt', 'oxts.txt'])
def test_a_line_that_the_file_ends_within_is_left_out_but_a_bad_one_refused(folder, name, caplog):
    lines = (folder / name).read_text().splitlines()
    save(folder / name, [*lines[:7], lines[7][:14]])
    assert len(list(open_recording(folder))) == 8 and 'cut off in line 8' in caplog.text
    for bad in ([*lines[:7], lines[7][:14], ''], [*lines[:7], 'words'], ['words']):
        save(folder / name, bad)
        with pytest.raises(InputError, match=f'{name}, line'):
            open_recording(folder)


def test_plain_pairs_count_in_order_whatever_their_numbers(drive, tmp_path):
    save_pairs([replace(f, index=500 + 5 * f.index) for f in drive], *(tmp_path / s for s in SIDES))
    (tmp_path / 'right/000505.png').unlink()
    save(tmp_path / 'calib.txt', CALIB)
    save(tmp_path / 'timestamps.txt', STAMPS)
    frames = list(open_recording(tmp_path))
    assert [(f.index, f.stamp_ns) for f in frames] == [(f.index, f.stamp_ns) for f in drive]
    assert frames[1].right is None and (frames[2].right == drive[2].right).all()


def test_a_change_of_resolution_scales_the_camera(folder, drive):
    for side in ('image_02', 'image_03'):
        save(folder / side / '000007.png', drive[7].left[::2, ::2])
    camera = list(open_recording(folder))[-1].camera
    assert (camera.width, camera.fx, camera.baseline_m) == (48, 40, 0.25)


def test_images_resized_without_their_kitti_calibration_are_refused(folder, drive):
    save(folder / 'image_02/000000.png', drive[0].left[::2, ::2])
    with pytest.raises(InputError, match='calib.txt.*resized'):
        list(open_recording(folder))


def test_resized_images_of_kittis_own_camera_get_a_scaled_calibration(tmp_path, caplog):
    save(tmp_path / 'calib.txt', 'P2: 721.5 0 609.6 0 0 721.5 172.9 0 0 0 1 0')
    save(tmp_path / 'image_02/000000.png', np.zeros((338, 1118), np.uint8))
    (frame,) = open_recording(tmp_path)
    assert frame.camera.fx == pytest.approx(0.9 * 721.5, abs=0.5) and 'resized' in caplog.text


def test_stereo_without_calibration_is_refused_unless_one_camera_is_asked_for(folder):
    (folder / 'calib.txt').unlink()
    with pytest.raises(InputError, match='--calib'):
        open_recording(folder)
    assert all(f.right is None for f in open_recording(folder, configure({'input.mode': 'mono'})))


def test_detections_are_used_only_when_asked_for_and_need_no_images(folder):
    save(folder / 'detections.txt', '3 -1 Pedestrian 0 0 0 1 2 9 30 1.7 0.6 0.8 1 1.6 9 0 0.9')
    assert all(frame.detections is None for frame in open_recording(folder))
    shutil.rmtree(folder / 'image_02')
    with pytest.raises(InputError, match='--detections'):
        open_recording(folder)
    frames = list(open_recording(folder, detections=folder / 'detections.txt'))
    assert [len(frame.detections) for frame in frames] == [0, 0, 0, 1, 0, 0, 0, 0]
    assert frames[3].left is None and frames[3].detections['x'] == pytest.approx(1.05)


def test_the_rate_comes_from_the_option_then_stamps_then_seqinfo(folder):
    save(folder / 'seqinfo.INI', '[Sequence]\nframeRate=25\n')
    assert set(np.diff([f.stamp_ns for f in open_recording(folder, fps=4)])) == {250_000_000}
    assert open_recording(folder).fps == 10
    (folder / 'timestamps.txt').unlink()
    assert open_recording(folder).fps == 25


def test_real_3d_rows_project_onto_their_own_boxes(data):
    folder = data / 'kitti_tracks/0016'
    frames = list(open_recording(folder, detections=folder / 'detections.txt'))
    table = np.concatenate([frame.detections for frame in frames])
    u = frames[0].camera.project(np.stack([table[name] for name in 'xyz'], 1))[:, 0]
    assert abs(np.median(u - table['left'] - table['width'] / 2)) < 1  # 3 px without the offset


def test_a_parked_car_stands_still_in_the_fixed_frame_of_a_real_drive(data):
    folder = data / 'kitti_tracks/0001'
    recording = open_recording(folder, detections=folder / 'detections.txt')
    poses = [frame.fixed_from_camera for frame in recording]
    rows = read_kitti_rows(folder / 'labels.txt')
    spreads = []
    for identity in set(rows['id'][rows['type'] == 'Car']):
        track = rows[rows['id'] == identity]
        points = np.stack([track[name] for name in 'xyz'], 1) + recording.kitti_offset_m
        fixed = [transform(poses[i], p) for i, p in zip(track['frame'], points, strict=True)]
        spreads.append([np.ptp(fixed, axis=0).max(), np.ptp(points, axis=0).max()])
    in_fixed, in_camera = np.median(spreads, axis=0)
    assert in_fixed < 0.03 * in_camera
