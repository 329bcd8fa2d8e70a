"""The feature stage."""

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.records import EdgeDistance
from pedtrack_ros.features.distance import oriented_distance
from pedtrack_ros.features.edges import oriented_edges
from pedtrack_ros.features.shrink import shrink, step_to_fit


class EdgeFeatures:
    """Turns an image into the distance to the nearest edge of each orientation."""

    def __init__(self, config: Config) -> None:
        self.config = config

    def warm_up(self) -> None:
        """Load the kernels, so that the first frame is not late."""
        oriented_distance(self.edges(np.zeros((16, 16), np.uint8)))

    def process(self, image: np.ndarray) -> EdgeDistance:
        """Return the edge distances of a BGR (H, W, 3) or grey (H, W) image."""
        step = step_to_fit(image.shape, self.config.features.pixels)
        return EdgeDistance(lambda: oriented_distance(self.edges(image)), step)

    def edges(self, image: np.ndarray) -> np.ndarray:
        """Return the edges themselves, as bytes in which bit k marks orientation k."""
        step = step_to_fit(image.shape, self.config.features.pixels)
        return oriented_edges(shrink(image, step), self.config.features.threshold)
