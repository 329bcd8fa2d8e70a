"""Next-step prediction from position alone: no motion, one global Gaussian, one for each place."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.papers.common import BLUE, GREY, ORANGE, PETS, mono_sequence, panels
from pedtrack_ros.features.shrink import shrink, step_to_fit
from pedtrack_ros.recordings import Recording
from pedtrack_ros.recordings.rows import read_mot_rows
from pedtrack_ros.training import interest_points, prior

STRIDES = (1, 2, 4)  # lower frame rates, by leaving frames out
TRAJECTORY_FPS = 2.5
MODELS = {'none': GREY, 'global': ORANGE, 'local': BLUE}


def run(data: Path | None) -> dict[str, Any]:
    """Return the scores of `training.prior.compare`, by input and frame rate."""
    if data is None:
        return {}
    inputs = {
        path.stem: [prior.walks_of(read_mot_rows(path), TRAJECTORY_FPS, k) for k in STRIDES]
        for path in sorted((data / 'trajectories').glob('*.txt'))
    }
    recording, labels = mono_sequence(data, PETS)
    inputs['PETS points'] = followed_points(recording)
    inputs['PETS labels'] = [prior.walks_of(labels, recording.fps, k) for k in STRIDES]
    return {
        name: [{'fps': 1 / walks.step_s, **prior.compare(walks)} for walks in rates]
        for name, rates in inputs.items()
    }


def followed_points(recording: Recording) -> list[prior.Walks]:
    """Return each stride's steps. Points are followed through the frames in between."""
    greys = []
    for frame in recording:
        step = step_to_fit(frame.left.shape, interest_points.PIXELS)
        greys.append(shrink(frame.left, step))
    steps: dict[int, list[np.ndarray]] = {stride: [] for stride in STRIDES}
    for first in range(len(greys) - max(STRIDES)):
        starts, ends = interest_points.follow(*greys[first : first + 2])
        for stride in range(1, max(STRIDES) + 1):
            if stride > 1 and len(ends):
                pair = greys[first + stride - 1 : first + stride + 1]
                ends, found = interest_points.lucas_kanade(*pair, ends)
                starts, ends = starts[found], ends[found]
            if stride in steps:
                steps[stride].append(prior.steps_of(first, starts * step, ends * step))
    return [prior.Walks(np.concatenate(steps[k]), k / recording.fps) for k in STRIDES]


def table(results: dict[str, Any]) -> Iterator[list]:
    """Yield the rows to print."""
    yield ['input', 'Hz', 'nats: none', 'global', 'local', 'gain', 'px: none', 'global', 'local']
    for name, rates in results.items():
        for scores in rates:
            nats = [scores[f'nll_{model}'] for model in MODELS]
            cells = [*nats, nats[1] - nats[2], *(scores[f'error_{model}_px'] for model in MODELS)]
            yield [name, f'{scores["fps"]:.3g}', *(f'{cell:.2f}' for cell in cells)]


def plot(results: dict[str, Any]) -> Figure:
    """Draw the counterpart of the paper's figure 4, in nats."""
    shown = [name for name in results if name != 'PETS labels']
    figure, axes = panels(len(shown), 2.6)
    for name, panel in zip(shown, axes, strict=True):
        rates = [scores['fps'] for scores in results[name]]
        for model, colour in MODELS.items():
            nats = [scores[f'nll_{model}'] for scores in results[name]]
            panel.plot(rates, nats, 'o--' if model == 'global' else 'o-', color=colour, label=model)
        panel.set(title=name, xlabel='frames a second')
    axes[0].set(ylabel='nats for a step (less is better)')
    axes[-1].legend(frameon=False)
    return figure
