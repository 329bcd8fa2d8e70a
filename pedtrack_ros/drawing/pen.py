"""Colours, and smooth lines and text whose size follows the picture's."""

import colorsys

import cv2
import numpy as np

Colour = tuple[int, int, int]  # BGR
WHITE, INK, GREY = (245, 245, 245), (28, 24, 22), (120, 112, 106)
ALARM, CLEAR = (48, 48, 232), (130, 200, 90)
FONT = cv2.FONT_HERSHEY_SIMPLEX
SHIFT = 4  # bits of sub-pixel position
FAR_PX = 30_000  # coordinates are cut here, to fit OpenCV's integers
GOLDEN_RATIO = 0.618034
_ANGLES = np.linspace(0, 2 * np.pi, 41)
CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], 1)


def id_colour(track_id: int) -> Colour:
    """Give near ids far-apart hues, leaving red to the warning."""
    hue = 0.07 + 0.83 * (int(track_id) * GOLDEN_RATIO % 1)
    red, green, blue = colorsys.hsv_to_rgb(hue, 0.58, 255)
    return int(blue), int(green), int(red)


class Pen:
    """Draws on a BGR image in place. `scale` is 1 for a picture of 640x360."""

    def __init__(self, image: np.ndarray, scale: float) -> None:
        self.image, self.scale = image, scale
        self._font_scale = max(0.38 * scale, 0.32)  # smaller text cannot be read
        self._font_weight = max(int(0.75 * scale), 1)

    def line(
        self, points: np.ndarray, colour: Colour, width: float = 1.0, closed: bool = False
    ) -> None:
        """Join (N, 2) pixels."""
        if len(points) > 1:
            thickness = max(round(width * self.scale), 1)
            cv2.polylines(
                self.image, [_fixed(points)], closed, colour, thickness, cv2.LINE_AA, SHIFT
            )

    def fill(self, points: np.ndarray, colour: Colour, opacity: float) -> None:
        """Tint the inside of a polygon of (N, 2) pixels."""
        if len(points) < 3:
            return
        corners = _fixed(points)
        left, top = np.maximum(corners.min(0) >> SHIFT, 0)
        right, bottom = np.maximum((corners.max(0) >> SHIFT) + 2, 0)
        patch = self.image[top:bottom, left:right]
        if patch.size:
            painted = patch.copy()
            inside = (corners - (left << SHIFT, top << SHIFT)).astype(np.int32)
            cv2.fillPoly(painted, [inside], colour, cv2.LINE_8, SHIFT)
            patch[:] = cv2.addWeighted(painted, opacity, patch, 1 - opacity, 0)

    def dot(self, point: np.ndarray, colour: Colour, radius: float) -> None:
        """Draw a disc."""
        x, y = _fixed(point).tolist()
        size = round(radius * self.scale * (1 << SHIFT))
        cv2.circle(self.image, (x, y), size, colour, cv2.FILLED, cv2.LINE_AA, SHIFT)

    def tag_size(self, text: str) -> tuple[int, int]:
        """Return the width and height that `tag` and `text` take up."""
        (width, _), _ = cv2.getTextSize(text, FONT, self._font_scale, self._font_weight)
        return width + round(14 * self._font_scale), round(36 * self._font_scale)

    def tag(self, text: str, left: int, top: int, ground: Colour, colour: Colour = INK) -> None:
        """Write on a coloured plate."""
        width, height = self.tag_size(text)
        cv2.rectangle(self.image, (left, top), (left + width, top + height), ground, cv2.FILLED)
        self.text(text, left, top, colour)

    def text(self, text: str, left: int, top: int, colour: Colour) -> None:
        """Write one line."""
        size = self._font_scale
        origin = (left + round(8 * size), top + round(29 * size))
        cv2.putText(self.image, text, origin, FONT, size, colour, self._font_weight, cv2.LINE_AA)


def _fixed(points: np.ndarray) -> np.ndarray:
    # Unlike clip, fmin and fmax also turn NaN into a number.
    return np.rint(np.fmax(np.fmin(points, FAR_PX), -FAR_PX) * (1 << SHIFT)).astype(np.int32)
