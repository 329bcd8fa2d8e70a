from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pedtrack_ros.core.calibration import (
    CameraInfo,
    camera_from_info,
    depth_misalignment,
    info_from_camera,
)
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError

SIZE = (640, 480)
POINT = np.array([0.7, -0.4, 6.0])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def info(tx=0.0, cx=320.0, **changes):
    p = (500.0, 0.0, cx, tx, 0.0, 500.0, 240.0, 0.0, 0.0, 0.0, 1.0, 0.0)
    return replace(CameraInfo.rectified(*SIZE, p), **changes)


def pixel(calibration, point):
    seen = np.reshape(calibration.p, (3, 4)) @ [*point, 1]
    return seen[:2] / seen[2]


def test_range_is_right_with_an_offset_left_camera_and_different_centres():
    left, right = info(tx=30.0), info(tx=-120.0, cx=331.0)
    camera = camera_from_info(left, right, SIZE, raw=False)
    disparity = pixel(left, POINT)[0] - pixel(right, POINT)[0] - camera.disparity_offset_px
    assert camera.fx * camera.baseline_m / disparity == pytest.approx(POINT[2])


@pytest.mark.parametrize(
    ('left', 'right', 'cause'),
    [
        (info(), info(), 'baseline is zero'),
        (info(tx=-60.0), info(tx=7.0), 'swapped'),
        (info(), info(tx=-60_000.0), 'millimetres'),
        (info(), info(tx=-0.12), '-fx times the baseline'),
        (info(k=(0.0,) * 9), None, r'not calibrated \(K\[0\] = 0\).*calibrate'),
        (info(), info(tx=-60.0, k=(0.0,) * 9), 'right camera is not calibrated'),
        (info(), info(p=(510.0, *info(tx=-60.0).p[1:])), 'rows do not match'),
        (info(), info(p=(*info().p[:7], -60.0, *info().p[8:])), 'one above the other'),
        (info(cx=np.nan), None, 'NaN'),
        (info(height=360), None, '640x360 images, but they are 640x480'),
        (info(width=320, height=240), None, 'principal point'),
        (info(d=(0.1,), model='double_sphere'), None, 'double_sphere'),
    ],
)
def test_a_wrong_calibration_is_refused_with_its_cause(left, right, cause):
    with pytest.raises(InputError, match=cause):
        camera_from_info(left, right, SIZE, raw=True)


@pytest.mark.parametrize(
    ('changes', 'window', 'shrink'),
    [
        ({'roi': (100, 60, 400, 300)}, (100, 60, 400, 300), 1),
        ({'binning': (2, 2)}, (0, 0, *SIZE), 2),
        ({'roi': (100, 60, 400, 300), 'binning': (2, 2)}, (100, 60, 400, 300), 2),
        ({}, (0, 0, *SIZE), 4),
    ],
)
def test_points_fall_where_a_cropped_binned_or_resized_image_shows_them(changes, window, shrink):
    v, u = np.mgrid[: SIZE[1], : SIZE[0]] - pixel(info(), POINT)[::-1, None, None]
    x, y, width, height = window
    spot = np.exp(-(u**2 + v**2) / 50)[y : y + height, x : x + width]
    size = (width // shrink, height // shrink)
    moments = cv2.moments(cv2.resize(spot, size, interpolation=cv2.INTER_AREA))
    camera = camera_from_info(info(**changes), info(tx=-60.0, **changes), size, raw=False)
    centre = moments['m10'] / moments['m00'], moments['m01'] / moments['m00']
    assert camera.project(POINT) == pytest.approx(centre, abs=0.01)
    assert camera.baseline_m == pytest.approx(0.12)


@pytest.mark.parametrize(
    ('model', 'd'),
    [
        ('plumb_bob', (-0.2, 0, 0, 0, 0)),
        ('rational_polynomial', (0.1,) * 8),
        ('equidistant', (0,) * 4),
    ],
)
def test_lenses_are_given_only_for_raw_images_that_need_them(model, d):
    bent = info(model=model, d=d)
    (lens,) = camera_from_info(bent, None, SIZE, raw=True).lenses
    assert (lens.model, lens.d) == (model, d)
    assert not camera_from_info(bent, None, SIZE, raw=False).lenses
    assert not camera_from_info(info(), info(tx=-60.0), SIZE, raw=True).lenses


@pytest.mark.parametrize(
    ('size', 'frame', 'change', 'cause'),
    [
        ((848, 480), 'colour', {}, '848x480'),
        (SIZE, 'depth', {}, 'its frame is depth'),
        (SIZE, 'colour', {'fx': 380.0}, 'focal length'),
        (SIZE, 'colour', {'cx': 340.0}, 'principal point'),
    ],
)
def test_unaligned_depth_is_told_from_aligned(size, frame, change, cause):
    camera = camera_from_info(info(), None, SIZE, raw=False)
    half = camera_from_info(info(), None, (320, 240), raw=False)
    assert not depth_misalignment(camera, (320, 240), ('colour', 'colour'), half)
    assert cause in depth_misalignment(camera, size, ('colour', frame), replace(camera, **change))


@pytest.mark.parametrize('sign', [1, -1])
def test_a_baseline_in_the_left_projection_may_have_either_sign(sign):
    camera = camera_from_info(info(tx=sign * 37.5), info(), SIZE, raw=False)
    assert camera.baseline_m == pytest.approx(0.075)


@seeded
@given(st.floats(50, 5000), st.floats(0.3, 0.7), st.floats(0.01, 4), st.floats(-30, 30))
def test_a_camera_survives_being_written_as_camera_info(focal, centre, baseline, offset):
    camera = Camera(*SIZE, focal, focal * 1.01, 640 * centre, 480 * centre, baseline, offset)
    back = camera_from_info(*info_from_camera(camera), SIZE, raw=True)
    assert not back.lenses
    assert {**vars(back), 'lenses': 0} == pytest.approx({**vars(camera), 'lenses': 0}, abs=1e-9)


@seeded
@given(
    st.dictionaries(st.integers(0, 11), st.floats(width=32), max_size=2),
    st.tuples(*[st.integers(0, 700)] * 4),
    st.sampled_from([SIZE, (320, 240), (1, 1), (0, 0), (9000, 10)]),
)
def test_any_calibration_gives_a_sound_camera_or_a_message(damage, roi, size):
    right = info(p=tuple(damage.get(i, value) for i, value in enumerate(info(tx=-60.0).p)))
    roi = roi if roi[0] % 2 else (0, 0, 0, 0)
    try:
        camera = camera_from_info(info(roi=roi), replace(right, roi=roi), size, raw=True)
    except InputError as error:
        assert '\n' not in str(error)
    else:
        assert camera.fx > 0 and 0.005 <= camera.baseline_m <= 5
        assert np.isfinite([camera.cx, camera.cy, camera.disparity_offset_px]).all()
