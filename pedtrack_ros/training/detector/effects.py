"""Changes to a crop's pixels: pasting, shadows, and what cameras do to colour and detail."""

import cv2
import numpy as np

GREY_SHARE = 0.12
HARSH_LIGHT_SHARE = 0.15


def blend(image: np.ndarray, cut: np.ndarray, box: np.ndarray) -> None:
    """Draw a BGRA cut-out into `box`, which may reach outside the image."""
    left, top, right, bottom = (int(edge) for edge in box)
    x0, y0 = max(left, 0), max(top, 0)
    x1, y1 = min(right, image.shape[1]), min(bottom, image.shape[0])
    if x1 <= x0 or y1 <= y0:
        return
    while cut.shape[0] > 2 * (bottom - top) and cut.shape[1] > 3:
        cut = cv2.resize(cut, None, fx=0.5, fy=0.5)
    patch = cv2.resize(cut, (right - left, bottom - top))
    patch = patch[y0 - top : y1 - top, x0 - left : x1 - left]
    alpha = patch[..., 3:] / np.float32(255)
    image[y0:y1, x0:x1] = patch[..., :3] * alpha + image[y0:y1, x0:x1] * (1 - alpha)


def recolour(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Vary colour, exposure, sharpness and compression as cameras do."""
    saturation, gains = rng.uniform(0.5, 1.4), np.exp(rng.normal(0, 0.06, (3, 1)))
    if rng.random() < GREY_SHARE:
        saturation, gains = 0.0, np.ones((3, 1))
    mix = saturation * np.eye(3) + (1 - saturation) * np.array([0.114, 0.587, 0.299])
    image = cv2.transform(image, mix * gains)
    levels = np.linspace(0, 1, 256) ** np.exp(rng.uniform(-0.4, 0.5))
    levels = levels * rng.uniform(0.65, 1.3) + rng.uniform(-0.06, 0.1)
    if rng.random() < HARSH_LIGHT_SHARE:
        levels = (levels - rng.uniform(0, 0.2)).clip(0) * np.exp(rng.uniform(-0.9, 1.0)) + 0.04
    image = cv2.LUT(image, (255 * levels).clip(0, 255).astype(np.uint8))
    chance = rng.random()
    if chance < 0.12:
        image = cv2.blur(image, (3, int(rng.choice([1, 3]))))
    elif chance < 0.22:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(25, 75))]
        image = np.asarray(cv2.imdecode(cv2.imencode('.jpg', image, quality)[1], cv2.IMREAD_COLOR))
    return image


def in_shade(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Put most of a crop into the deep shade of a house or a tree, and the rest into the sun."""
    cells = rng.normal(0, 1, (rng.choice([2, 3, 6, 16]), rng.choice([2, 3, 6]))).astype(np.float32)
    field = cv2.resize(cells, image.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    sunlit = (6 * (field - rng.uniform(0.2, 1.5))).clip(0, 1)[..., None]
    shade, sun = rng.uniform(0.15, 0.5), rng.uniform(1, 1.8)
    return (image * (shade + (sun - shade) * sunlit) + rng.uniform(0, 8)).clip(0, 255).astype('u1')


def cast_shadow(
    size: tuple[int, ...],
    cut: np.ndarray,
    foot: np.ndarray,
    height: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the light (H, W, 1) that is left where a BGRA cut-out's shadow starts at `foot`."""
    rows, columns = cut.shape[:2]
    on_wall = rng.random() < 0.7
    lean, rise = (rng.normal(0, 0.15), 1) if on_wall else rng.uniform((-1, -0.5), (1, 0.5))
    across = rng.choice([-1, 1]) * rng.uniform(0.5, 1.2)
    linear = np.array([[across, lean], [0 if on_wall else 0.3, rise]]) * height / rows
    matrix = np.column_stack([linear, foot - linear @ (columns / 2, rows)])
    mask = cv2.warpAffine(np.ascontiguousarray(cut[..., 3]), matrix, size)
    mask = cv2.GaussianBlur(mask, (0, 0), 0.4 + rng.uniform(0, 0.012) * height)
    return 1 - mask[..., None] * np.float32(rng.uniform(0.35, 0.75) / 255)
