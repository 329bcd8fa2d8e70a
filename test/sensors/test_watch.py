from pathlib import Path

import numpy as np
import pytest

from pedtrack_ros.recordings import open_recording
from pedtrack_ros.sensors.watch import CameraWatch

SAMPLE = Path(__file__).resolve().parents[2] / 'rosbag_samples' / 'street'


def noisy(image, sigma):
    return np.random.default_rng(0).normal(image, sigma).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize('sigma', [0, 2, 10])
@pytest.mark.parametrize('shape', [(360, 640), (375, 1242, 3)])
def test_a_covered_camera_is_blind_though_it_shows_noise(shape, sigma):
    assert CameraWatch().fault(noisy(np.full(shape, 30), sigma)) == 'blind'


@pytest.mark.parametrize('sigma', [0, 2, 10])
def test_a_dim_and_noisy_street_is_seen(sigma):
    street = next(iter(open_recording(SAMPLE))).left
    assert CameraWatch().fault(noisy(street * 0.3, sigma)) == ''
