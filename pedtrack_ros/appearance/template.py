"""What one person looks like: a colour template, and how to align it.

It is sampled on a grid in body coordinates: x right and y down, in body heights, from the
point between the feet. A placement is (u, v, height) of that frame in pixels.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pedtrack_ros.appearance.pyramid import Pyramid
from pedtrack_ros.core.jit import kernel

ROWS, COLUMNS, CELL = 30, 12, 1 / 34  # from just above the head to the shins
TOP = -1.02
CENTRE = -0.62  # height on the body about which the template scales
_ITERATIONS = 8
_OUTLIER = 18.0  # grey levels: larger residuals are mostly background or swinging limbs
_SCALE_STIFFNESS = 0.01  # holds the scale where the texture says little about it


def _body_weights() -> np.ndarray:
    """Return how surely each grid cell lies on an upright person."""
    y = TOP + CELL * (np.arange(ROWS) + 0.5)
    x = CELL * (np.arange(COLUMNS) + 0.5 - COLUMNS / 2)
    half_width = np.interp(y, [-1.0, -0.88, -0.8, -0.5, -0.15], [0.04, 0.06, 0.125, 0.12, 0.08])
    steadiness = np.interp(y, [-1.02, -0.97, -0.5, -0.15], [0.3, 1, 1, 0.15])  # legs swing
    inside = 1 / (1 + np.exp((np.abs(x) - half_width[:, None]) / 0.015))
    return (inside * steadiness[:, None]).astype(np.float32)


_BODY = _body_weights()
BODY_TOTAL = float(_BODY.sum())


@dataclass(frozen=True)
class Template:
    """A person's pixels, and how far each counts."""

    pixels: np.ndarray  # float32 (ROWS, COLUMNS, 3)
    weights: np.ndarray  # float32 (ROWS, COLUMNS); 0 where hidden or outside the image

    @classmethod
    def cut(cls, pyramid: Pyramid, placement: np.ndarray, occluders: np.ndarray) -> 'Template':
        """Sample the image at a placement, leaving out the occluders' boxes (M, 4)."""
        image, scale = pyramid.level(placement[2] * CELL)
        return cls(*_cut(image, scale, placement, occluders, _BODY))

    @cached_property
    def visible(self) -> float:
        """The share of the body that was seen."""
        return float(self.weights.sum()) / BODY_TOTAL

    def align(self, pyramid: Pyramid, starts: np.ndarray, occluders: np.ndarray) -> np.ndarray:
        """Run Lucas-Kanade from placements (S, 3); return (S, 4): where each ended, and ZNCC."""
        image, scale = pyramid.level(starts[0, 2] * CELL)
        return _align(image, scale, starts, occluders, self.pixels, self.weights)

    def correlation(self, other: 'Template') -> float:
        """Return the ZNCC over the cells that both have seen."""
        return _zncc(self.pixels, other.pixels, np.minimum(self.weights, other.weights))

    def trusted(self, likeness: 'Template', tolerance: float) -> 'Template':
        """Return this, but counting less whatever differs from the person's usual look.

        Otherwise a post that someone walks behind holds their template back.
        """
        return Template(self.pixels, _trust(self.pixels, self.weights, likeness.pixels, tolerance))

    def blend(self, newer: 'Template', share: float) -> 'Template':
        """Return a running mean, in which the moving background blurs away."""
        return Template(*_blend(self.pixels, self.weights, newer.pixels, newer.weights, share))


@kernel
def _sample(
    image: np.ndarray, scale: float, u: float, v: float, height: float, out: np.ndarray
) -> None:
    last_x, last_y = image.shape[1] - 1, image.shape[0] - 1
    for row in range(ROWS):
        y = min(max((v + height * (TOP + CELL * (row + 0.5))) * scale - 0.5, 0.0), last_y)
        y0 = np.uint64(y)
        y1, down = np.uint64(min(int(y) + 1, last_y)), np.float32(y - y0)
        for column in range(COLUMNS):
            x = (u + height * CELL * (column + 0.5 - COLUMNS / 2)) * scale - 0.5
            x = min(max(x, 0.0), last_x)
            x0 = np.uint64(x)
            x1, right = np.uint64(min(int(x) + 1, last_x)), np.float32(x - x0)
            for c in range(3):
                a, b = np.float32(image[y0, x0, c]), np.float32(image[y1, x0, c])
                a += right * (np.float32(image[y0, x1, c]) - a)
                b += right * (np.float32(image[y1, x1, c]) - b)
                out[row, column, c] = a + down * (b - a)


@kernel
def _unhidden(
    image: np.ndarray, scale: float, placement: np.ndarray, boxes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    seen = weights.copy()
    for row in range(ROWS):
        y = placement[1] + placement[2] * (TOP + CELL * (row + 0.5))
        for column in range(COLUMNS):
            x = placement[0] + placement[2] * CELL * (column + 0.5 - COLUMNS / 2)
            hidden = not (0 <= x * scale < image.shape[1] and 0 <= y * scale < image.shape[0])
            for b in range(len(boxes)):
                hidden |= boxes[b, 0] < x < boxes[b, 2] and boxes[b, 1] < y < boxes[b, 3]
            if hidden:
                seen[row, column] = 0
    return seen


@kernel
def _cut(
    image: np.ndarray, scale: float, placement: np.ndarray, boxes: np.ndarray, body: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    pixels = np.empty((ROWS, COLUMNS, 3), np.float32)
    _sample(image, scale, placement[0], placement[1], placement[2], pixels)
    return pixels, _unhidden(image, scale, placement, boxes, body)


@kernel
def _zncc(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> float:
    total = sum_a = sum_b = aa = ab = bb = 0.0
    for row in range(ROWS):
        for column in range(COLUMNS):
            w = weights[row, column]
            for c in range(3):
                p, q = a[row, column, c], b[row, column, c]
                total, sum_a, sum_b = total + w, sum_a + w * p, sum_b + w * q
                aa, ab, bb = aa + w * p * p, ab + w * p * q, bb + w * q * q
    total += 1e-6
    spread = (aa - sum_a**2 / total + total) * (bb - sum_b**2 / total + total)  # flat patches: 0
    return (ab - sum_a * sum_b / total) / math.sqrt(max(spread, 1e-12))


@kernel
def _align(
    image: np.ndarray,
    scale: float,
    starts: np.ndarray,
    boxes: np.ndarray,
    template: np.ndarray,
    body: np.ndarray,
) -> np.ndarray:
    ends = np.empty((len(starts), 4))
    pixels = np.empty((ROWS, COLUMNS, 3), np.float32)
    for s in range(len(starts)):
        u, v, height = starts[s, 0], starts[s, 1], starts[s, 2]
        weights = _unhidden(image, scale, starts[s], boxes, body)
        for iteration in range(_ITERATIONS + 1):
            _sample(image, scale, u, v, height, pixels)
            if iteration == _ITERATIONS:
                break
            dx, dy, growth = _gauss_newton(template, pixels, weights)
            u, v = u + dx * CELL * height, v + (dy * CELL - growth * CENTRE) * height
            height *= 1 + growth
            if abs(dx) + abs(dy) + abs(growth) * ROWS < 0.08:
                break
        ends[s, 0], ends[s, 1], ends[s, 2] = u, v, height
        ends[s, 3] = _zncc(template, pixels, weights)
    return ends


@kernel
def _gauss_newton(
    template: np.ndarray, pixels: np.ndarray, weights: np.ndarray
) -> tuple[float, float, float]:
    """Return the shift, in cells, and the growth that best explain the difference."""
    xx = xy = xs = yy = ys = ss = bx = by = bs = 0.0
    for row in range(1, ROWS - 1):
        y = row + 0.5 + (TOP - CENTRE) / CELL
        for column in range(1, COLUMNS - 1):
            x = column + 0.5 - COLUMNS / 2
            gxx = gxy = gyy = gxe = gye = error = np.float32(0)
            for c in range(3):  # the mean of both gradients converges from further away
                gx = template[row, column + 1, c] - template[row, column - 1, c]
                gx += pixels[row, column + 1, c] - pixels[row, column - 1, c]
                gy = template[row + 1, column, c] - template[row - 1, column, c]
                gy += pixels[row + 1, column, c] - pixels[row - 1, column, c]
                e = template[row, column, c] - pixels[row, column, c]
                gxx, gxy, gyy = gxx + gx * gx, gxy + gx * gy, gyy + gy * gy
                gxe, gye, error = gxe + gx * e, gye + gy * e, error + e * e
            w = weights[row, column] / (1 + error / (3 * _OUTLIER**2))
            xx, xy, yy = xx + w * gxx, xy + w * gxy, yy + w * gyy
            xs, ys = xs + w * (gxx * x + gxy * y), ys + w * (gxy * x + gyy * y)
            ss += w * (gxx * x * x + 2 * gxy * x * y + gyy * y * y)
            bx, by, bs = bx + w * gxe, by + w * gye, bs + w * (gxe * x + gye * y)
    damping = 0.01 * (xx + yy) + 1
    xx, yy, ss = xx + damping, yy + damping, ss + _SCALE_STIFFNESS * ROWS**2 * (xx + yy) + 1
    yy, ys, by = yy - xy * xy / xx, ys - xy * xs / xx, by - xy * bx / xx
    growth = (bs - xs * bx / xx - ys * by / yy) / (ss - xs * xs / xx - ys * ys / yy)
    dy = (by - ys * growth) / yy
    dx = (bx - xy * dy - xs * growth) / xx
    # The gradients above are four times too large.
    return min(max(4 * dx, -2), 2), min(max(4 * dy, -2), 2), min(max(4 * growth, -0.05), 0.05)


@kernel
def _trust(
    pixels: np.ndarray, weights: np.ndarray, usual: np.ndarray, tolerance: float
) -> np.ndarray:
    trusted = np.empty_like(weights)
    for row in range(ROWS):
        for column in range(COLUMNS):
            error = 0.0
            for c in range(3):
                error += (pixels[row, column, c] - usual[row, column, c]) ** 2
            trusted[row, column] = weights[row, column] / (1 + (error / (3 * tolerance**2)) ** 2)
    return trusted


@kernel
def _blend(
    old: np.ndarray, old_weights: np.ndarray, new: np.ndarray, new_weights: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
    pixels, weights = old.copy(), old_weights.copy()
    for row in range(ROWS):
        for column in range(COLUMNS):
            if new_weights[row, column] > 0:
                rate = share if old_weights[row, column] > 0 else 1.0
                weights[row, column] = new_weights[row, column]
                for c in range(3):
                    pixels[row, column, c] += rate * (new[row, column, c] - old[row, column, c])
    return pixels, weights
