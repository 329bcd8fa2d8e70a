"""The real sequences, and the look of the plots."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pedtrack_ros.evaluation.labels import read_labels
from pedtrack_ros.recordings import Recording, open_recording

MONO_FPS = {'TUD-Stadtmitte': 25.0, 'PETS09-S2L1': 7.0, 'MOT16-11a': 30.0}
PETS = 'PETS09-S2L1'
GREY, ORANGE, BLUE, GREEN = '#7f7f7f', '#e08a1e', '#1f6fb4', '#2c9a5b'
COLOURS = {'random': GREY, 'halton': ORANGE, 'sobol': BLUE}


def mono_sequence(data: Path, name: str) -> tuple[Recording, np.ndarray]:
    """Return a single camera's recording, with its given detections, and its labels."""
    folder = data / 'mono' / name
    recording = open_recording(folder, detections=folder / 'det/det.txt', fps=MONO_FPS[name])
    return recording, read_labels(folder)


def panels(count: int, inches: float = 3.6) -> tuple[Figure, Any]:
    """Return a figure with plots side by side."""
    figure = Figure((max(inches * count, 5), 3.2), dpi=100, layout='constrained')
    axes = figure.subplots(1, count, squeeze=False)[0]
    for plot in axes:
        plot.spines[['top', 'right']].set_visible(False)
        plot.grid(alpha=0.25)
    return figure, axes
