"""RVL, the lossless depth coding of compressedDepth (Wilson, ISS 2017)."""

import struct

import numpy as np

from pedtrack_ros.core.calibration import check_image_size
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.jit import kernel

_MAX_BITS = 30  # of one number: a run may be as long as the largest image


def decode_rvl(data: bytes) -> np.ndarray:
    """Return the uint16 counts (H, W) in a width, a height and the coded words after them."""
    if len(data) < 8:
        raise InputError(f'the RVL depth is cut off after {len(data)} bytes')
    width, height = struct.unpack_from('<II', data)
    check_image_size(width, height)
    words = np.frombuffer(data, '<u4', len(data) // 4)[2:].astype(np.uint32)
    counts = np.zeros(width * height, np.uint16)
    if not _expand(words, counts):
        raise InputError(f'{len(data)} bytes of RVL are damaged, or too few for {width}x{height}')
    return counts.reshape(height, width)


def warm_up() -> None:
    """Load or compile the kernel."""
    decode_rvl(struct.pack('<III', 1, 1, 1 << 28))


@kernel
def _expand(words: np.ndarray, counts: np.ndarray) -> bool:
    """Numbers come in nibbles: a run of zeros, a run of others, and then each one's step."""
    at = number = bits = last = 0
    steps = -2  # how many are still due; -2 and -1 while the two runs' lengths are
    for word in words:
        for shift in range(28, -4, -4):
            nibble = int(word) >> shift & 15
            number |= (nibble & 7) << bits
            bits += 3
            if bits > _MAX_BITS:
                return False
            if nibble & 8:
                continue
            if steps > 0:
                last += (number >> 1) ^ -(number & 1)
                counts[at] = last & 0xFFFF
                at, steps = at + 1, steps - 1
            elif at + number > len(counts):
                return False
            elif steps == -2:
                at, steps = at + number, -1
            else:
                steps = number
            if steps == 0:
                if at == len(counts):
                    return True
                steps = -2
            number = bits = 0
    return False
