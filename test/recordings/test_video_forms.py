"""Videos as phones and IP cameras write them. PyAV only writes them: the reader needs none."""

import struct
from fractions import Fraction

import numpy as np
import pytest

from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.video_stamps import VideoStamps

av = pytest.importorskip('av', reason='needs PyAV to write the videos')

UPRIGHT = np.zeros((48, 64, 3), np.uint8)
UPRIGHT[:16, :32] = 255
VARYING = [0, 1, 2, 3, 4, 7, 10, 13, 16, 19, 22, 25]


def film(path, image=UPRIGHT, ticks=range(4), codec='libx264', aspect=None, rate=25):
    with av.open(str(path), 'w') as file:
        stream = file.add_stream(codec, rate=rate)
        stream.height, stream.width = image.shape[:2]
        stream.pix_fmt = 'yuvj420p' if codec == 'mjpeg' else 'yuv420p'
        if aspect:
            stream.codec_context.sample_aspect_ratio = aspect
        for tick in ticks:
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), format='bgr24')
            frame.pts, frame.time_base = tick, Fraction(1, rate)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def set_matrix(path, a, b, c, d):
    data = bytearray(path.read_bytes())
    matrix = np.array([a, b, 0, c, d, 0, 0, 0, 1 << 14]) * 65536
    struct.pack_into('>9i', data, data.rindex(b'tkhd') + 44, *matrix)
    path.write_bytes(data)
    return path


def first(path, **options):
    return next(iter(open_recording(path, **options)))


def is_upright(image):
    return image.shape == UPRIGHT.shape and np.abs(image.astype(int) - UPRIGHT).mean() < 5


@pytest.mark.parametrize(
    ('stored', 'matrix'),
    [
        (UPRIGHT, (1, 0, 0, 1)),
        (np.rot90(UPRIGHT), (0, 1, -1, 0)),
        (np.rot90(UPRIGHT, 2), (-1, 0, 0, -1)),
        (np.rot90(UPRIGHT, 3), (0, -1, 1, 0)),
        (UPRIGHT[:, ::-1], (-1, 0, 0, 1)),
    ],
)
def test_a_turn_in_the_header_is_applied(tmp_path, stored, matrix):
    assert is_upright(first(set_matrix(film(tmp_path / 'a.mp4', stored), *matrix)).left)


def test_pixels_that_are_not_square_are_stretched_before_the_turn(tmp_path):
    path = film(tmp_path / 'a.mp4', np.rot90(UPRIGHT)[:, ::2], aspect=Fraction(2))
    frame = first(set_matrix(path, 0, 1, -1, 0))
    assert is_upright(frame.left) and frame.camera.fx == frame.camera.fy


def test_detections_and_a_calibration_keep_the_pixels_that_they_are_for(tmp_path):
    path = film(tmp_path / 'a.mkv', UPRIGHT[:, ::2], aspect=Fraction(2))
    (tmp_path / 'det.txt').write_text('1,-1,4,4,8,30,0.9\n')
    camera = first(path, detections=tmp_path / 'det.txt').camera
    assert (camera.width, camera.fy) == (32, first(path).camera.fy) and camera.fx == camera.fy / 2
    for width in 32, 64:
        k = [width, 0, width / 2, 0, 64, 24, 0, 0, 1]
        (tmp_path / 'camera.yaml').write_text(f'width: {width}\nheight: 48\nk: {k}')
        frame = first(path, calib=tmp_path / 'camera.yaml')
        assert (frame.left.shape[1], frame.camera.fx, frame.camera.fy) == (width, width, 64)


@pytest.mark.parametrize('name', ['libx264.mp4', 'libx264.mkv', 'libx264.ts', 'mjpeg.avi'])
def test_a_varying_rate_gives_the_videos_own_stamps_unless_a_rate_is_given(tmp_path, name):
    path = film(tmp_path / name, ticks=VARYING, codec=name.partition('.')[0])
    recording = open_recording(path)
    assert [frame.stamp_ns / 4e7 for frame in recording] == pytest.approx(VARYING, abs=0.03)
    assert not recording.counts
    given = open_recording(path, fps=10)
    assert [frame.stamp_ns / 1e8 for frame in given] == list(range(12)) and not given.counts


@pytest.mark.parametrize('suffix', ['mkv', 'avi', 'h264'])
def test_a_steady_rate_gives_even_stamps_despite_rounded_late_or_missing_ones(tmp_path, suffix):
    recording = open_recording(film(tmp_path / f'a.{suffix}', ticks=range(12), rate=30))
    stamps_ns = [frame.stamp_ns for frame in recording]
    assert stamps_ns == [round(index * 1e9 / recording.fps) for index in range(12)]


def test_a_header_that_states_its_clocks_tick_does_not_give_the_rate(tmp_path):
    path = film(tmp_path / 'a.avi', ticks=range(0, 600, 50), codec='mjpeg', rate=1000)
    recording = open_recording(path)
    assert recording.fps == 20 and list(recording)[-1].stamp_ns == 55e7 and not recording.counts


def test_stamps_advance_over_a_repeat_and_a_restart():
    stamps = VideoStamps(1)
    found = [stamps.next(i, s * 10**9) / 1e9 for i, s in enumerate([5, 6, 6, 8, 10, 1, 2, 5])]
    assert found == [0, 1, 2, 3, 5, 7, 8, 11]
