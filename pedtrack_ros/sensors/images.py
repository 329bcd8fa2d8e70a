"""Pixels from image messages. ROS 2 and ROS 1 messages of any library will do."""

import struct
from typing import Any

import cv2
import numpy as np

from pedtrack_ros.core.calibration import check_image_size
from pedtrack_ros.core.errors import InputError

_PNG = b'\x89PNG\r\n\x1a\n'
_DEPTH_HEADER_BYTES = 12  # compressedDepth: a format number and two quantisation constants

# ROS names a Bayer pattern by its first row, OpenCV by its second.
_BAYER = {
    'bayer_rggb': cv2.COLOR_BayerBG2BGR,
    'bayer_bggr': cv2.COLOR_BayerRG2BGR,
    'bayer_gbrg': cv2.COLOR_BayerGR2BGR,
    'bayer_grbg': cv2.COLOR_BayerGB2BGR,
}
_LAYOUTS = {
    'mono': (1, None),
    'bgr': (3, None),
    'rgb': (3, cv2.COLOR_RGB2BGR),
    'bgra': (4, cv2.COLOR_BGRA2BGR),
    'rgba': (4, cv2.COLOR_RGBA2BGR),
    **{name: (1, code) for name, code in _BAYER.items()},
}
# For each encoding: sample type, channels, and the conversion to BGR.
_ENCODINGS: dict[str, tuple[str, int, int | None]] = {
    **{f'{name}{8 * n}': (f'u{n}', *layout) for name, layout in _LAYOUTS.items() for n in (1, 2)},
    **{
        f'{8 * n}uc{_LAYOUTS[name][0]}': (f'u{n}', *_LAYOUTS[name])
        for name in ('mono', 'bgr', 'bgra')
        for n in (1, 2)
    },
    **dict.fromkeys(('yuv422', 'uyvy'), ('u1', 2, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(('yuv422_yuy2', 'yuyv'), ('u1', 2, cv2.COLOR_YUV2BGR_YUY2)),
}
_DEPTH_TYPES = {'16uc1': 'u2', 'mono16': 'u2', '32fc1': 'f4', '64fc1': 'f8'}


def decode_image(msg: Any, grey: bool = False) -> np.ndarray:
    """Return an Image or CompressedImage as uint8, (H, W, 3) BGR or (H, W) grey.

    With `grey` it is always the latter, which for JPEG is also quicker.
    """
    if hasattr(msg, 'format'):
        described = msg.format.lower()
        conversion = _BAYER.get(described[:10])
        if 'compressed rgb' in described:
            conversion = cv2.COLOR_RGB2BGR
        flags = cv2.IMREAD_GRAYSCALE if grey and conversion is None else cv2.IMREAD_ANYCOLOR
        image = _decompress(bytes(msg.data), flags | cv2.IMREAD_IGNORE_ORIENTATION)
        if (image.ndim == 3) != (conversion == cv2.COLOR_RGB2BGR):
            conversion = None
    else:
        if msg.encoding.lower() not in _ENCODINGS:
            raise InputError(
                f'image encoding {msg.encoding!r} is not supported; '
                'use a mono, bgr, rgb, bgra, rgba, Bayer or yuv422 one'
            )
        sample, channels, conversion = _ENCODINGS[msg.encoding.lower()]
        image = _pixels(msg, sample, channels)
    image = _to_bytes(image)
    if conversion is not None:
        image = _to_bgr(image, conversion)
    if grey and image.ndim == 3:
        image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    return np.require(image, requirements=['C', 'W'])


def decode_depth(msg: Any) -> np.ndarray:
    """Return a depth Image or CompressedImage as float32 metres (H, W), 0 where invalid."""
    if hasattr(msg, 'format'):
        depth = _decompress_depth(bytes(msg.data), msg.format.lower())
    elif msg.encoding.lower() in _DEPTH_TYPES:
        depth = _pixels(msg, _DEPTH_TYPES[msg.encoding.lower()], 1)
    else:
        raise InputError(f'depth must be 16UC1 (mm) or 32FC1 (m), not {msg.encoding!r}')
    with np.errstate(over='ignore', invalid='ignore'):
        metres = depth.astype(np.float32, order='C')
        if depth.dtype.kind == 'u':
            metres /= 1000
            metres[depth == 65535] = 0  # how several sensors mark saturation
        metres[~((metres > 0) & (metres < np.inf))] = 0
    return metres


def decode_still(data: bytes, grey: bool = False) -> np.ndarray:
    """Return the bytes of an image file as `decode_image` would."""
    return _to_bytes(_decompress(data, cv2.IMREAD_GRAYSCALE if grey else cv2.IMREAD_ANYCOLOR))


def size_of(image: np.ndarray) -> tuple[int, int]:
    """Return an image's width and height."""
    return image.shape[1], image.shape[0]


def _pixels(msg: Any, sample: str, channels: int) -> np.ndarray:
    """Return a view (H, W) or (H, W, channels) of a raw image's data."""
    width, height, step = int(msg.width), int(msg.height), int(msg.step)
    check_image_size(width, height)
    dtype = np.dtype(('>' if msg.is_bigendian else '<') + sample)
    data = np.frombuffer(msg.data, np.uint8)
    pixel = channels * dtype.itemsize
    if step < width * pixel or len(data) != step * height:
        raise InputError(
            f'a {width}x{height} {msg.encoding} image needs a step of at least {width * pixel} '
            f'and step x height bytes, but has step {step} and {len(data)} bytes'
        )
    strides = (step, pixel, dtype.itemsize)
    view: np.ndarray = np.ndarray((height, width, channels), dtype, data, strides=strides)
    return view[..., 0] if channels == 1 else view


def _to_bytes(image: np.ndarray) -> np.ndarray:
    """Return the top 8 bits in use: nothing in a 16-bit image says how many the sensor has."""
    if image.dtype == np.uint8:
        return image
    if image.dtype.kind != 'u':
        raise InputError(f'the image holds {image.dtype} samples, where 8 or 16 bits are needed')
    bits = int(image[..., :3].max() if image.ndim == 3 else image.max()).bit_length()
    return (image >> max(bits + bits % 2 - 8, 0)).astype(np.uint8)


def _to_bgr(image: np.ndarray, conversion: int) -> np.ndarray:
    if image.ndim == 3 and image.shape[2] == 2 and image.shape[1] % 2:
        # The last pixel of an odd yuv422 row has half its colour; its neighbour lends the rest.
        even = np.concatenate([image, image[:, -2:][:, :1]], axis=1)
        return cv2.cvtColor(even, conversion)[:, :-1]
    return cv2.cvtColor(np.ascontiguousarray(image), conversion)


def _decompress(data: bytes, flags: int) -> np.ndarray:
    if data.startswith(b'\xff\xd8'):
        _check_jpeg(data)
    elif data.startswith(_PNG):
        if len(data) < 24 or data.rfind(b'IEND') < 0:
            raise InputError(f'the PNG is cut off after {len(data)} bytes')
        check_image_size(*struct.unpack_from('>II', data, 16))
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags | cv2.IMREAD_ANYDEPTH)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f'{len(data)} bytes are damaged, or not a JPEG, PNG or other still image')
    check_image_size(image.shape[1], image.shape[0])
    return image


def _check_jpeg(data: bytes) -> None:
    """Refuse a cut JPEG, which some OpenCV versions fill with grey, and a huge one undecoded."""
    at = 2
    while at + 9 <= len(data) and data[at] == 0xFF and data[at + 1] != 0xDA:  # up to the scan
        if data[at + 1] in (0xC0, 0xC1, 0xC2):
            height, width = struct.unpack_from('>HH', data, at + 5)
            check_image_size(width, height)
        at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4], 'big')
    if data.rfind(b'\xff\xd9', at) < 0:
        raise InputError(f'the JPEG is cut off after {len(data)} bytes')


def _decompress_depth(data: bytes, described: str) -> np.ndarray:
    if 'rvl' in described:
        raise InputError("RVL depth is not supported; set the publisher's depth format to png")
    start = _DEPTH_HEADER_BYTES if data.startswith(_PNG, _DEPTH_HEADER_BYTES) else 0
    depth = _decompress(data[start:], cv2.IMREAD_ANYCOLOR)
    if depth.ndim != 2 or depth.dtype == np.uint8:
        raise InputError(f'{described!r} holds a picture, not depth; use the compressedDepth topic')
    if not (start and described.startswith('32f')):
        return depth
    scale, offset = struct.unpack_from('<ff', data, 4)  # metres are stored as their inverse
    with np.errstate(all='ignore'):
        return np.where(depth > 0, scale / (depth.astype(np.float32) - offset), 0)
