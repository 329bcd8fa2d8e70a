import resource

import cv2
import numpy as np
import pytest

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.drawing.video import VideoFile


@pytest.mark.parametrize('fps', [10, 9.643217, 119.88, 0.5])
def test_a_video_keeps_its_rate_and_every_picture_through_a_change_of_size(tmp_path, fps):
    video = VideoFile(tmp_path / 'vidéo 1.mp4', fps)
    for shape in ((75, 161), (75, 161), (300, 300), (20, 43)):
        video.write(np.full((*shape, 3), (40, 120, 200), np.uint8))
    video.close()
    reader = cv2.VideoCapture(str(tmp_path / 'vidéo 1.mp4'))
    assert reader.get(cv2.CAP_PROP_FPS) == pytest.approx(fps, rel=1e-3)
    images = [reader.read()[1] for _ in range(4)]
    assert not reader.read()[0]
    for image in images:
        assert image.shape == (76, 162, 3)
        np.testing.assert_allclose(image[38, 81], (40, 120, 200), atol=8)
    assert images[2][:, :30].max() < 20  # the square picture is not stretched


def test_a_missing_folder_or_a_bad_rate_is_refused(tmp_path):
    with pytest.raises(InputError, match='cannot write'):
        VideoFile(tmp_path / 'absent' / 'a.mp4', 10).write(np.zeros((32, 32, 3), np.uint8))
    with pytest.raises(InputError, match='frame rate'):
        VideoFile(tmp_path / 'a.mp4', float('nan'))


def test_a_folder_named_by_the_time_is_not_taken_for_a_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'run-10:30').mkdir()
    video = VideoFile('run-10:30/a.mp4', 10)
    video.write(np.zeros((32, 32, 3), np.uint8))
    video.close()
    assert cv2.VideoCapture(str(tmp_path / 'run-10:30/a.mp4')).read()[0]


def test_a_full_disk_is_reported_and_leaves_no_broken_video(tmp_path):
    video, limits = VideoFile(tmp_path / 'a.mp4', 10), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        video.write(np.random.default_rng(0).integers(0, 256, (240, 320, 3), np.uint8))
        with pytest.raises(InputError, match='disk full'):
            video.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())
