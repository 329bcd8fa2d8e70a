import cv2
import numpy as np
import pytest

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.settings import configure

SECONDS = [f'1305031102.{n:06}' for n in (175304, 211214, 243211, 275326)]
LATER = [f'1305031102.{n:06}' for n in (160407, 226738, 262886, 295279)]


def save(folder, colour, depth, per_metre=1000, kind='u2', suffix='png'):
    """Frame i has the grey level i, and depth image i shows i + 1 metres, but for one pixel."""
    for name in 'rgb', 'depth':
        (folder / name).mkdir()
    for i, name in enumerate(colour):
        cv2.imwrite(str(folder / f'rgb/{name}.png'), np.full((24, 32, 3), i, np.uint8))
    for i, name in enumerate(depth):
        counts = np.full((12, 16), (i + 1) * per_metre, kind)
        counts[0, 0] = 0
        cv2.imwrite(str(folder / f'depth/{name}.{suffix}'), counts)
    return folder


def metres(recording):
    frames = list(recording)
    assert [(f.index, f.left[0, 0, 0]) for f in frames] == [(i, i) for i in range(len(frames))]
    return [None if f.depth_m is None else round(float(f.depth_m[5, 5]), 4) for f in frames]


@pytest.fixture
def tum(tmp_path):
    for name, stamps in ('rgb', SECONDS), ('depth', LATER):
        rows = ''.join(f'{stamp} {name}/{stamp}.png\n' for stamp in stamps)
        (tmp_path / f'{name}.txt').write_text(f'# images\n# timestamp filename\n{rows}')
    return save(tmp_path, SECONDS, LATER, 5000)


def test_tum_is_paired_by_stamp_and_has_5000_counts_a_metre(tum):
    recording = open_recording(tum)
    assert metres(recording) == [1, 2, 2, 3] and not recording.counts
    frames = list(recording)
    assert [f.stamp_ns for f in frames] == [int(s.replace('.', '')) * 1000 for s in SECONDS]
    assert (frames[0].depth_unit, frames[0].depth_m[0, 0]) == (0.0002, 0)
    assert recording.fps == pytest.approx(31, abs=1)
    assert list(open_recording(tum, fps=2))[1].stamp_ns == frames[0].stamp_ns + 5 * 10**8


def test_parameters_override_the_unit_and_the_mode(tum):
    assert metres(open_recording(tum, configure({'input.depth_unit': 0.001}))) == [5, 10, 10, 15]
    (tum / 'depth.txt').write_text('damaged 1')
    assert metres(open_recording(tum, configure({'input.mode': 'mono'}))) == [None] * 4


@pytest.mark.parametrize(
    ('colour', 'depth', 'expected'),
    [
        ([9, 10, 11], [9, 10, 11], [1, 2, 3]),
        (['rgb_1', 'rgb_2', 'rgb_3'], ['depth_1', 'depth_3'], [1, None, 2]),
        ('abc', 'xyz', [1, 2, 3]),
        (SECONDS, LATER[:2], [1, 2, 2, None]),
    ],
)
def test_plain_folders_are_in_millimetres_and_paired_by_name(tmp_path, colour, depth, expected):
    recording = open_recording(save(tmp_path, colour, depth))
    assert metres(recording) == expected
    assert recording.counts['unpaired_images'] == expected.count(None)


def test_float_depth_is_in_metres(tmp_path):
    assert metres(open_recording(save(tmp_path, 'ab', 'ab', 1, 'f4', 'tiff'))) == [1, 2]


def test_a_missing_or_8_bit_depth_image_costs_only_its_depth(tum):
    (tum / f'depth/{LATER[0]}.png').unlink()
    cv2.imwrite(str(tum / f'depth/{LATER[2]}.png'), np.ones((12, 16), np.uint8))
    recording = open_recording(tum)
    assert metres(recording) == [None, 2, 2, None]
    assert recording.counts == {'bad_right_or_depth_images': 2}


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('1.5 depth/a.png\nsoon depth/b.png', 'depth.txt, line 2'),
        ('# nothing', 'lists no images'),
        ('1305031103.5 depth/a.png', 'nearest being 1.22 s off; raise input.sync_tolerance'),
    ],
)
def test_a_bad_list_is_refused(tum, text, cause):
    (tum / 'depth.txt').write_text(text)
    with pytest.raises(InputError, match=cause):
        open_recording(tum)


def test_depth_of_another_view_is_refused(tum):
    cv2.imwrite(str(tum / f'depth/{LATER[0]}.png'), np.ones((16, 16), np.uint16))
    with pytest.raises(InputError, match='give aligned depth'):
        list(open_recording(tum))
