import array
import itertools
import struct
import sys
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.sensors.images import decode_image, depth_counts, depth_metres

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
_V, _U = np.mgrid[:31, :45]
BGR = np.dstack([40 + _U, 120 + _V, 220 - _U - _V]).astype(np.uint8)
GREY = cv2.cvtColor(BGR, cv2.COLOR_BGR2GRAY)
METRES = np.array([[0.5, 1.25, 0], [9.875, 0, 3]], np.float32)


def raw(pixels, encoding, padding=0, big=False):
    height, width = pixels.shape[:2]
    ordered = pixels.astype(pixels.dtype.newbyteorder('>' if big else '<'), order='C')
    rows = np.pad(ordered.view(np.uint8).reshape(height, -1), ((0, 0), (0, padding)), 'maximum')
    return SimpleNamespace(
        width=width,
        height=height,
        encoding=encoding,
        is_bigendian=big,
        step=rows.shape[1],
        data=rows.tobytes(),
    )


def packed(pixels, ending, described, header=b''):
    return SimpleNamespace(
        format=described, data=header + cv2.imencode(ending, pixels)[1].tobytes()
    )


def decode_depth(msg, unit_m=0):
    return depth_metres(depth_counts(msg), unit_m)[0]


def difference(a, b):
    assert a.shape == b.shape and a.dtype == np.uint8
    return np.abs(a.astype(int) - b).max()


@seeded
@given(
    arrays(np.uint8, st.tuples(st.integers(1, 9), st.integers(1, 9), st.just(4))),
    st.sampled_from(
        [('bgr8', [0, 1, 2]), ('rgb8', [2, 1, 0]), ('bgra8', [0, 1, 2, 3]), ('rgba8', [2, 1, 0, 3])]
        + [('8UC3', [0, 1, 2]), ('mono8', 0), ('8UC1', 0), ('mono16', 0), ('rgb16', [2, 1, 0])]
    ),
    st.integers(0, 7),
    st.booleans(),
)
def test_lossless_encodings_give_the_same_pixels_whatever_the_padding_and_byte_order(
    bgra, form, padding, big
):
    encoding, channels = form
    bgra[0, 0, 0] = 255
    pixels = (
        bgra[..., channels].astype(np.uint16) * 257 if '16' in encoding else bgra[..., channels]
    )
    image = decode_image(raw(pixels, encoding, padding, big))
    assert difference(image, bgra[..., 0] if channels == 0 else bgra[..., :3]) == 0
    assert image.flags.c_contiguous and image.flags.writeable


@pytest.mark.parametrize('bits', [8, 10, 12, 14, 16])
def test_mono16_keeps_its_brightness_whatever_the_sensor_depth(bits):
    assert difference(decode_image(raw(GREY.astype(np.uint16) << bits - 8, 'mono16')), GREY) == 0


@pytest.mark.parametrize('pattern', ['rggb', 'bggr', 'gbrg', 'grbg'])
def test_bayer_patterns_are_named_by_their_first_row(pattern):
    mosaic = np.empty_like(GREY)
    for i, colour in enumerate(pattern):
        mosaic[i // 2 :: 2, i % 2 :: 2] = BGR[i // 2 :: 2, i % 2 :: 2, 'bgr'.index(colour)]
    assert difference(decode_image(raw(mosaic, f'bayer_{pattern}8')), BGR) <= 3
    assert (
        difference(decode_image(packed(mosaic, '.png', f'bayer_{pattern}8; png compressed ')), BGR)
        <= 3
    )


@pytest.mark.parametrize('width', [44, 45])
@pytest.mark.parametrize(('encoding', 'order'), [('yuv422', [1, 0]), ('yuv422_yuy2', [0, 1])])
def test_yuv422_gives_the_colours_of_bt601(encoding, order, width):
    to_yuv = np.array([[0.098, 0.504, 0.257], [0.439, -0.291, -0.148], [-0.071, -0.368, 0.439]])
    y, u, v = np.moveaxis(BGR @ to_yuv.T + (16, 128, 128), 2, 0)
    pixels = np.dstack([y, np.where(_U % 2, v, u)]).round().astype(np.uint8)[:, :width, order]
    assert difference(decode_image(raw(pixels, encoding)), BGR[:, :width]) <= 5


@pytest.mark.parametrize('described', ['jpeg', 'jpg', 'png', 'rgb8; jpeg compressed bgr8', ''])
def test_compressed_images_are_bgr_whatever_their_format_says(described):
    msg = packed(BGR, '.png' if described == 'png' else '.jpg', described)
    assert difference(decode_image(msg), BGR) <= 5
    assert difference(decode_image(msg, grey=True), GREY) <= 2


def test_a_real_rclpy_message_is_decoded():
    messages = pytest.importorskip('sensor_msgs.msg')
    fields = {**vars(raw(BGR, 'bgr8', 3)), 'is_bigendian': 0}
    fields['data'] = array.array('B', fields['data'])
    assert difference(decode_image(messages.Image(**fields)), BGR) == 0


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        ({'step': 45}, 'at least 135 .* step 45 and 4185 bytes'),
        ({'data': bytes(4000)}, '4000 bytes'),
        ({'data': bytes(9000)}, '9000 bytes'),
        ({'width': 0}, 'empty'),
        ({'width': 20_000}, 'limit of 8192'),
        ({'encoding': '32FC3'}, '32FC3'),
    ],
)
def test_a_contradictory_image_is_refused_with_the_numbers(change, cause):
    with pytest.raises(InputError, match=cause):
        decode_image(SimpleNamespace(**{**vars(raw(BGR, 'bgr8')), **change}))


@seeded
@given(st.sampled_from(['.jpg', '.png']), st.floats(0, 0.98))
def test_a_cut_image_is_always_refused(ending, share):
    msg = packed(BGR, ending, '')
    msg.data = msg.data[: int(share * len(msg.data))]
    with pytest.raises(InputError, match=f'{len(msg.data)} bytes'):
        decode_image(msg)


@seeded
@given(st.sampled_from(['.jpg', '.png']), st.integers(0, 400), st.binary(min_size=1, max_size=4))
def test_a_damaged_image_gives_pixels_or_a_message(ending, at, noise):
    msg = packed(BGR, ending, '')
    msg.data = msg.data[:at] + noise + msg.data[at + len(noise) :]
    try:
        assert decode_image(msg).dtype == np.uint8
    except InputError as error:
        assert '\n' not in str(error)


def test_a_huge_jpeg_is_refused_by_its_header():
    msg = packed(BGR, '.jpg', 'jpeg')
    msg.data = msg.data.replace(struct.pack('>HH', 31, 45), struct.pack('>HH', 30_000, 30_000))
    with pytest.raises(InputError, match='30000x30000, beyond the limit'):
        decode_image(msg)


def test_every_form_of_depth_gives_metres_and_zero_where_invalid():
    millimetres = (METRES * 1000).astype(np.uint16)
    scale, offset = 100 * 101, 1 - 100 * 101 / 10  # as compressed_depth_image_transport has them
    inverse = (
        np.where(METRES > 0, scale / np.maximum(METRES, 0.1) + offset, 0).round().astype(np.uint16)
    )
    forms = [
        raw(millimetres, '16UC1', padding=3, big=True),
        packed(millimetres, '.png', '16UC1; compressedDepth png', bytes(12)),
        packed(millimetres, '.png', '16UC1; png compressed '),
        packed(inverse, '.png', '32FC1; compressedDepth', struct.pack('<iff', 0, scale, offset)),
    ]
    for invalid in (0, np.nan, np.inf, -np.inf, -1):
        forms.append(raw(np.where(METRES > 0, METRES, np.float32(invalid)), '32FC1'))
    for msg in forms:
        assert decode_depth(msg).dtype == np.float32
        np.testing.assert_allclose(decode_depth(msg), METRES, rtol=5e-4)


def test_a_picture_is_not_taken_for_depth():
    for msg in (raw(GREY, 'mono8'), packed(GREY, '.jpg', 'jpeg')):
        with pytest.raises(InputError, match='depth'):
            decode_depth(msg)


@pytest.mark.parametrize(('kind', 'encoding'), [('u2', '16UC1'), ('f4', '32FC1')])
def test_a_given_depth_unit_replaces_the_convention(kind, encoding):
    np.testing.assert_allclose(
        decode_depth(raw((METRES * 4000).astype(kind), encoding), 25e-5), METRES
    )


@pytest.mark.parametrize('padding', [0, 6])
@pytest.mark.parametrize('encoding', ['nv12', 'nv21', 'nv24'])
def test_semi_planar_yuv_gives_the_picture(encoding, padding):
    picture = BGR[:30, :44]
    b, g, r = np.moveaxis(picture / 255, 2, 0)
    luma = 0.299 * r + 0.587 * g + 0.114 * b  # BT.601
    chroma = 128 + 224 * np.dstack([(b - luma) / 1.772, (r - luma) / 1.402])
    if encoding != 'nv24':
        chroma = cv2.resize(chroma, (22, 15), interpolation=cv2.INTER_AREA)
    chroma = chroma[..., ::-1] if encoding == 'nv21' else chroma
    planes = [16 + 219 * luma, chroma.reshape(len(chroma), -1)]
    padded = [np.pad(p, ((0, 0), (0, padding * p.shape[1] // 44))).round() for p in planes]
    msg = raw(padded[0].astype('u1'), encoding)
    msg.width, msg.data = 44, msg.data + padded[1].astype('u1').tobytes()
    assert difference(decode_image(msg), picture) <= 3
    msg.data = msg.data[:-1]
    with pytest.raises(InputError, match=f'{len(msg.data)} bytes'):
        decode_image(msg)


def rvl(counts):
    """Code depth as the paper describes, the slow way."""
    numbers, last = [], 0
    runs = [list(run) for _, run in itertools.groupby(counts.ravel().tolist(), bool)]
    runs = [[]] * bool(runs[0][0]) + runs + [[]]
    for zeros, others in zip(runs[::2], runs[1::2], strict=False):
        numbers += [len(zeros), len(others)]
        for count in others:
            numbers.append(2 * (count - last) if count >= last else 2 * (last - count) - 1)
            last = count
    text = ''
    for number in numbers:
        digits = f'{number:o}'[::-1]
        text += ''.join(f'{int(digit) + 8:x}' for digit in digits[:-1]) + digits[-1]
    words = [int(text[at : at + 8].ljust(8, '0'), 16) for at in range(0, len(text), 8)]
    return struct.pack(f'<12x{len(words) + 2}I', *counts.shape[::-1], *words)


@seeded
@given(arrays('u2', st.tuples(st.integers(1, 9), st.integers(1, 9)), fill=st.just(0)))
def test_rvl_is_lossless_and_refused_when_cut(counts):
    msg = SimpleNamespace(format='16UC1; compressedDepth rvl', data=rvl(counts))
    np.testing.assert_array_equal(depth_counts(msg), counts)
    msg.data = msg.data[:-4]
    with pytest.raises(InputError, match='RVL'):
        depth_counts(msg)


def test_without_cv_bridge_an_unknown_encoding_is_refused_by_name(monkeypatch):
    monkeypatch.setitem(sys.modules, 'cv_bridge', None)
    with pytest.raises(InputError, match="'yuv411' is not supported"):
        decode_image(raw(GREY, 'yuv411'))
