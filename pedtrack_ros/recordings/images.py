"""Pixels from image files."""

from pathlib import Path

import numpy as np

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.sensors.images import decode_still


def read_image(path: Path, grey: bool = False) -> np.ndarray:
    """Return an image file as uint8, (H, W, 3) BGR or (H, W) grey."""
    try:
        return decode_still(path.read_bytes(), grey)
    except OSError as error:
        raise InputError(f'{path}: {error.strerror}') from None
    except InputError as error:
        raise InputError(f'{path}: {error}') from None
