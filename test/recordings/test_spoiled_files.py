"""Whatever is done to a text file, it gives finite numbers or a one-line InputError.

The changes are random but seeded. For a longer search, set PEDTRACK_FUZZ_ROUNDS=10000.
"""

import os
import random
import re

import cv2
import numpy as np
import pytest

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.parameter_files import read_parameter_file
from pedtrack_ros.settings import configure
from pedtrack_ros.stereo import Rectifier

ROUNDS = int(os.environ.get('PEDTRACK_FUZZ_ROUNDS', 60))
NUMBERS = '0 -1 1 0.5 1e-320 1e30 1e308 -1e308 1e999 nan .nan inf .inf 0x1F 1_0 1:30 1,5 ² ٣'
MARKS = '~ true [] {} [[1]] {a:1} *a &a <<: ? --- !!set !!binary 2001-13-45 " , ; # % \\ ..'
ODD = [
    *NUMBERS.split(),
    *MARKS.split(),
    '',
    '\n',
    '\t',
    '\0',
    '9' * 30,
    '9' * 400,
    '9' * 5000,
    'x' * 300,
]
CAMERA = """
  camera_model: pinhole
  intrinsics: [40.0, 40.0, 15.5, 11.5]
  distortion_model: equidistant
  distortion_coeffs: [0.1, 0.0, 0.0, 0.0]
  resolution: [32, 24]
"""
FILES = {
    'camchain.yaml': f'cam0:{CAMERA}cam1:{CAMERA}'
    '  T_cn_cnm1: [[1, 0, 0, -0.2], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]\n',
    'camera.yaml': 'image_width: 32\nimage_height: 24\ndistortion_model: plumb_bob\n'
    'camera_matrix: {data: [40, 0, 15.5, 0, 40, 11.5, 0, 0, 1]}\nd: [0.1, 0, 0, 0, 0]\n'
    'r: [1, 0, 0, 0, 1, 0, 0, 0, 1]\np: [40, 0, 15.5, 0, 0, 40, 11.5, 0, 0, 0, 1, 0]\n'
    'binning_x: 1\nroi: {x_offset: 0, y_offset: 0, width: 32, height: 24}\n',
    'calib.txt': 'P2: 40 0 15 0 0 40 11 0 0 0 1 0\nP3: 40 0 15 -8 0 40 11 0 0 0 1 0\n'
    'S_rect_02: 32 24\nR_rect 1 0 0 0 1 0 0 0 1\nTr_velo_cam 0 -1 0 0 0 0 -1 0 1 0 0 0\n'
    'Tr_imu_velo 1 0 0 -1 0 1 0 0 0 0 1 -0.7\n',
    'oxts.txt': '49.0 8.4 110 0 0 1.5\n49.00001 8.4 110 0 0 1.5\n',
    'timestamps.txt': '2011-09-26 13:04:32.345+01:00\n1317038672.445\n',
    'seqinfo.ini': '[Sequence]\nimDir=img\nframeRate=25\nseqLength=2\n',
    'rgb.txt': '# images\n1305031102.17 rgb/0.png\n1305031102.21 rgb/1.png\n',
    'depth.txt': '1305031102.16 depth/0.png\n1305031102.22 depth/1.png\n',
    'mot.csv': 'frame,id,left,top,width,height,score\n1,-1,4,2,6,18,0.9\n2,-1,5,2,6,18,0.8\n',
    'kitti.csv': '0 -1 Pedestrian 0 0 0.1 4 2 10 20 1.7 0.6 0.8 1 1.5 9 0.2 3.5\n' * 2,
    'parameters.yaml': '/**:\n  ros__parameters:\n    seed: 3\n    camera: &a {z: 1.5, hfov: 70}\n'
    '    tracker.cues: [shape, depth]\n    input: {mode: auto, checks: true}\n',
}


def spoil(text, rng):
    words = re.split(r'([-\w.]+)', text)
    numbers = [at for at, word in enumerate(words) if re.fullmatch(r'-?[\d.]+', word)]
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(words))
        choices = ODD if rng.random() < 0.8 else words
        if rng.random() < 0.6:  # a number for a number gets past the parser, to the arithmetic
            at, choices = rng.choice(numbers), NUMBERS.split()
        words[at] = rng.choice(choices)
    data = bytearray(''.join(words).encode(rng.choice(['utf-8'] * 9 + ['utf-16'])))
    if data and rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data


def lay_out(folder, name):
    """Make a recording of two frames that needs the named file."""
    sides = {'camera.yaml': 'left', 'seqinfo.ini': 'img'}.get(name, 'left right').split()
    beside = 'calib.txt'
    if name in ('rgb.txt', 'depth.txt'):
        sides, beside = ['rgb', 'depth'], 'rgb.txt depth.txt'
    elif name.startswith('cam'):
        beside = ''
    for other in beside.split():
        (folder / other).write_text(FILES[other])
    for side in sides:
        (folder / side).mkdir()
        for number in range(2):
            pixels = np.full((24, 32), 99, 'u2' if side == 'depth' else 'u1')
            cv2.imwrite(str(folder / side / f'{number}.png'), pixels)


def read(path):
    config = configure(read_parameter_file(path) if path.stem == 'parameters' else {})
    detections = path if path.suffix == '.csv' else None
    frames = list(open_recording(path.parent, config, detections=detections))
    for frame in map(Rectifier().process, frames):
        camera = frame.camera
        assert np.isfinite([camera.fx, camera.fy, camera.cx, camera.cy, camera.baseline_m]).all()
        assert 0 <= frame.stamp_ns < 2**63
        for pose in frame.fixed_from_camera, frame.base_from_camera:
            assert pose is None or np.isfinite(pose).all()
    return frames


@pytest.mark.filterwarnings('error::RuntimeWarning')  # numpy's would reach the user's terminal
@pytest.mark.parametrize('name', FILES)
def test_a_spoiled_file_is_read_or_refused_in_one_line(name, tmp_path, caplog):
    lay_out(tmp_path, name)
    path, rng, refused = tmp_path / name, random.Random(name), 0
    path.write_text(FILES[name])
    assert len(read(path)) == 2
    for _ in range(ROUNDS):
        path.write_bytes(spoil(FILES[name], rng))
        caplog.clear()
        try:
            read(path)
        except InputError as error:
            refused += 1
            assert '\n' not in str(error)
    assert 0 < refused < ROUNDS
