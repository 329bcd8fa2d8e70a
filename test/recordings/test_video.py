import shutil
import sys

import cv2
import numpy as np
import pytest

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings import open_recording


def film(path, images, codec='MJPG'):
    size = images[0].shape[1::-1]
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*codec), 20, size)
    for image in images:
        writer.write(image)
    writer.release()
    return path


@pytest.fixture
def video(tmp_path, drive):
    return film(tmp_path / 'video.avi', [frame.left for frame in drive])


def test_the_rate_comes_from_the_option_then_stamps_then_seqinfo_then_the_header(video, tmp_path):
    assert open_recording(tmp_path).facts['rate'] == "20 Hz, from the video's header"
    (tmp_path / 'seqinfo.ini').write_text('[Sequence]\nframeRate=25\n')
    assert open_recording(tmp_path).facts['rate'] == '25 Hz, from seqinfo.ini'
    seconds = [1, 2, 3, 4, 6, 7, 8, 9]
    (tmp_path / 'timestamps.txt').write_text('\n'.join(map(str, seconds)))
    assert [frame.stamp_ns / 1e9 for frame in open_recording(tmp_path)] == seconds
    assert [frame.stamp_ns / 1e9 for frame in open_recording(tmp_path, fps=4)][:2] == [1, 1.25]


def test_a_cut_video_is_read_as_far_as_it_goes(video, drive, caplog):
    video.write_bytes(video.read_bytes()[: video.stat().st_size * 2 // 3])
    frames = list(open_recording(video))
    assert 3 <= len(frames) < 8 and f'after {len(frames)} of 8 frames' in caplog.text
    assert np.abs(frames[2].left.astype(int) - drive[2].left).mean() < 12


def test_damage_in_the_middle_costs_only_its_own_frames(tmp_path, drive):
    video = film(tmp_path / 'video.mp4', [frame.left for frame in drive], 'mp4v')
    data = video.read_bytes()
    start, end = len(data) // 3, len(data) * 2 // 3
    video.write_bytes(data[:start] + bytes(end - start) + data[end:])
    recording = open_recording(video)
    indices = [frame.index for frame in recording]
    assert indices[-1] == 7 and recording.counts == {'bad_images': 8 - len(indices)}


def test_an_earlier_result_beside_the_video_is_not_taken_for_it(video, tmp_path):
    shutil.copy(video, tmp_path / 'tracks.mp4')
    assert open_recording(tmp_path).path == video


def test_kitti_calibration_is_scaled_to_a_resized_video_and_doubted_for_another(tmp_path, caplog):
    (tmp_path / 'calib.txt').write_text('P2: 721.5 0 609.6 0 0 721.5 172.9 0 0 0 1 0')
    film(tmp_path / 'video.avi', [np.zeros((300, 994, 3), np.uint8)])
    assert next(iter(open_recording(tmp_path))).camera.fx == pytest.approx(0.8 * 721.5, abs=0.5)
    film(tmp_path / 'video.avi', [np.zeros((480, 640, 3), np.uint8)])
    next(iter(open_recording(tmp_path)))
    assert 'far from the middle of 640x480' in caplog.text


@pytest.mark.skipif(sys.platform != 'linux', reason='other systems allow no such name')
def test_a_name_in_a_legacy_code_page_is_refused(video):
    with pytest.raises(InputError, match='UTF-8'):
        open_recording(video.rename(video.with_name('vid\udce9o.avi')))
