"""What the cascade detector has learned."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pedtrack_ros.appearance.receptive_fields import ARRAYS, FieldNetwork
from pedtrack_ros.appearance.shape import checked_arrays
from pedtrack_ros.core.model_files import load_model, save_model

VERSION = 1
ROOTS, BRANCHING, LEVELS = 3, 4, 3
NODES = sum(ROOTS * BRANCHING**level for level in range(LEVELS))
TEMPLATE_POINTS = 48


@dataclass(frozen=True, eq=False)
class CascadeModel:
    """A tree of outlines, stored by level: node n's children start at ROOTS + BRANCHING * n."""

    templates: np.ndarray  # (NODES, TEMPLATE_POINTS, 2) in body coordinates
    limits: np.ndarray  # (LEVELS,) the chamfer distance above which a search ends
    network: FieldNetwork  # one output
    calibration: np.ndarray  # (2,) slope and offset from its logit to a detection's log odds

    @classmethod
    def load(cls, path: str | Path = '') -> 'CascadeModel':
        """Read a file from `pedtrack train cascade`; the bundled one if the path is empty."""
        sizes: dict[str, tuple[int, ...]] = {
            'templates': (NODES, TEMPLATE_POINTS, 2),
            'limits': (LEVELS,),
            'calibration': (2,),
        }
        arrays = load_model(path, 'cascade', VERSION, (*sizes, *ARRAYS))
        network = FieldNetwork.from_arrays(arrays, 1, path)
        return cls(network=network, **checked_arrays(arrays, sizes, path))

    def save(self, path: str | Path) -> None:
        """Write the model."""
        own = {'templates': self.templates, 'limits': self.limits, 'calibration': self.calibration}
        save_model(path, 'cascade', VERSION, {**own, **self.network.arrays()})
