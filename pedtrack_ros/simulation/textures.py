"""The textures of a scene, packed with their mip levels, and the noise they are painted with."""

from collections.abc import Sequence

import cv2
import numpy as np

from pedtrack_ros.core.jit import kernel

MAX_LEVELS = 12
# A texel is one int64 with 21 bits a channel, so one multiplication weights all three:
# 8 bits of colour, 10 of bilinear weight and 2 for the sum of four taps.
CHANNEL_BITS = 21
CHANNEL_MASK = (1 << CHANNEL_BITS) - 1


class Textures:
    """A growing set of repeating BGR images whose sides are powers of two."""

    def __init__(self) -> None:
        self._texels: list[np.ndarray] = []
        self._levels: list[np.ndarray] = []
        self._count = 0

    def add(self, image: np.ndarray) -> int:
        """Store a (H, W, 3) image with values from 0 to 255, and return its index."""
        level = np.clip(image, 0, 255).astype(np.uint8)
        levels: list[tuple[int, int, int]] = []
        while len(levels) < MAX_LEVELS:
            height, width = level.shape[:2]
            blue, green, red = level.reshape(-1, 3).T.astype(np.int64)
            self._texels.append(blue | green << CHANNEL_BITS | red << 2 * CHANNEL_BITS)
            levels.append((self._count, width, height))
            self._count += width * height
            half = (max(width // 2, 1), max(height // 2, 1))
            level = cv2.resize(level, half, interpolation=cv2.INTER_AREA)
        self._levels.append(np.array(levels, np.int64))
        return len(self._levels) - 1

    def packed(self) -> tuple[np.ndarray, np.ndarray]:
        """Return all texels, and the (T, MAX_LEVELS, 3) offset, width and height of each level."""
        if len(self._texels) > 1:
            self._texels = [np.concatenate(self._texels)]
        return self._texels[0], np.stack(self._levels)


@kernel
def sample(
    texels: np.ndarray,
    levels: np.ndarray,
    texture: np.ndarray,
    where: np.ndarray,
    colour: np.ndarray,
) -> None:
    """Average (K,) textures over K pixels into (3, K) `colour`.

    `where` (6, K) holds u, v, and their change over a pixel: du/dx, dv/dx, du/dy, dv/dy.
    """
    for k in range(len(texture)):
        index = np.uint64(texture[k])
        width, height = levels[index, 0, 1], levels[index, 0, 2]
        du, dv = where[2, k], where[3, k]
        major = (du * width) ** 2 + (dv * height) ** 2
        minor = (where[4, k] * width) ** 2 + (where[5, k] * height) ** 2
        if minor > major:
            major, minor, du, dv = minor, major, where[4, k], where[5, k]
        # Several taps along the long axis keep the road sharp across, where stereo needs it.
        minor = max(minor, 1.0)
        taps, share = (
            (1, 1.0) if major < 3 * minor else (2, 0.5) if major < 9 * minor else (4, 0.25)
        )
        area = max(minor, major * share * share)
        level = 0
        while area > 2.5 and level < MAX_LEVELS - 1:
            area *= 0.25
            level += 1
        start = levels[index, level, 0]
        width, height = levels[index, level, 1], levels[index, level, 2]
        total = 0
        for tap in range(taps):
            along = (tap + 0.5) * share - 0.5
            x = int(np.floor((where[0, k] + along * du) * (width * 32) - 15.5))
            y = int(np.floor((where[1, k] + along * dv) * (height * 32) - 15.5))
            left, right = (x >> 5) & (width - 1), ((x >> 5) + 1) & (width - 1)
            for line, weight in ((y >> 5, 32 - (y & 31)), ((y >> 5) + 1, y & 31)):
                row = start + (line & (height - 1)) * width
                first, second = texels[np.uint64(row + left)], texels[np.uint64(row + right)]
                total += (first * (32 - (x & 31)) + second * (x & 31)) * weight
        for i in range(3):
            colour[i, k] = (total >> i * CHANNEL_BITS & CHANNEL_MASK) * (share / 1024)


def noise(
    rng: np.random.Generator, shape: tuple[int, int], octaves: Sequence[tuple[int, float]]
) -> np.ndarray:
    """Make (H, W, 1) noise about 1 that tiles; an octave is a cell in texels and a strength."""
    height, width = shape
    total = np.ones(shape, np.float32)
    for cell, strength in octaves:
        cells = rng.standard_normal((height // cell, width // cell), np.float32) * strength
        wrapped = np.pad(cells, 2, 'wrap')
        smooth = cv2.resize(wrapped, None, fx=cell, fy=cell, interpolation=cv2.INTER_CUBIC)
        total += smooth[2 * cell : -2 * cell, 2 * cell : -2 * cell]
    return total[..., None]


def pick(rng: np.random.Generator, palette: Sequence[int], jitter: float = 6.0) -> np.ndarray:
    """Choose a BGR colour near one of a palette's 0xRRGGBB entries."""
    code = int(rng.choice(palette))
    colour = np.array([code & 255, code >> 8 & 255, code >> 16], float)
    return np.clip(colour * rng.uniform(0.9, 1.1) + rng.normal(0, jitter / 2, 3), 8, 250)
