"""Philomin's tracker: how long outlines alone keep a person, with Sobol and with random points."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest

from benchmarks.papers.common import COLOURS, MONO_FPS, mono_sequence, panels
from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import areas, corners, intersections, iou
from pedtrack_ros.core.records import EdgeDistance, Frame
from pedtrack_ros.core.tables import detections_from_boxes
from pedtrack_ros.detection.locate import locate
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.recordings.parameter_files import read_parameter_file
from pedtrack_ros.settings import configure
from pedtrack_ros.simulation.scene import simulate
from pedtrack_ros.tracking.manager import TrackerManager

SAMPLERS = ('random', 'sobol')
SEEDS = {32: 3, 2000: 1}  # runs for each number of particles
EPISODE_S = 4.0  # on real video, everyone in plain view is started afresh this often
LEAST_HEIGHT_PX, MOST_OVERLAP = 50, 0.15  # plain view
LOST_IOU, LOST_S = 0.3, 0.5  # lost: off the person for this long, so a quick recovery is allowed
POLE_SCENES, POLE_FRAMES, POLE_FROM, POLE_SEEDS = 8, 40, 25, 2  # the pole is passed at frame 40

People = dict[int, np.ndarray]  # true boxes by id
Shot = tuple[Frame, EdgeDistance, People]


def run(data: Path | None) -> dict[str, Any]:
    """Return, by sequence, particles and sampler, each target's frames kept and if it was lost."""
    results: dict[str, Any] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for name, fps, shots in episodes(data):
        for count, seeds in SEEDS.items():
            for sampler in SAMPLERS:
                for seed in range(seeds * (POLE_SEEDS if name == 'pole' else 1)):
                    settings = {'tracker.particles': count, 'tracker.sampler': sampler}
                    config = preset(settings | {'seed': seed})
                    results[name][str(count)][sampler] += follow(shots, fps, config)
    return results


def preset(settings: dict[str, Any]) -> Config:
    """Return the condensation preset, with some changes."""
    return configure(read_parameter_file('condensation') | settings)


def episodes(data: Path | None) -> Iterator[tuple[str, float, list[Shot]]]:
    """Yield the sequence's name, its frame rate, and the shots of one start."""
    features = EdgeFeatures(preset({}))

    def shots(views: Iterable[tuple[Frame, np.ndarray]]) -> Iterator[Shot]:
        for frame, rows in views:
            people = dict(zip(rows['id'].tolist(), corners(rows), strict=True))
            yield replace(frame, fixed_from_camera=None), features.process(frame.left), people

    for seed in range(POLE_SCENES):
        scene = simulate('pole', seed, (480, 270), frames=POLE_FROM + POLE_FRAMES)
        indices = range(POLE_FROM, len(scene))
        views = ((scene.frame(i, stereo=False), scene.truth(i).people) for i in indices)
        yield 'pole', scene.fps, list(shots(views))
    for name, fps in MONO_FPS.items() if data else ():
        recording, labels = mono_sequence(data, name)
        labels, episode = labels[labels['score'] > 0], []
        for shot in shots((f, labels[labels['frame'] == f.index + 1]) for f in recording):
            episode.append(shot)
            if len(episode) == round(EPISODE_S * fps) or shot[0].index == len(recording) - 1:
                yield name, fps, episode
                episode = []


def follow(shots: list[Shot], fps: float, config: Config) -> list[tuple[int, bool]]:
    """Start on the first shot's true boxes; return each one's frames kept, and if it was lost."""
    frame, edges, people = shots[0]
    started = _in_plain_view(people, frame)
    if not started:
        return []
    boxes = np.array([people[person] for person in started])
    table = detections_from_boxes(np.column_stack([boxes, np.full(len(boxes), 0.95)]))
    manager = TrackerManager(config)
    first = manager.step(frame, None, edges, locate(table, frame, None, config)).table
    track_of = dict(zip(started, first['id'][iou(boxes, corners(first)).argmax(1)], strict=True))
    kept, outcomes = dict.fromkeys(started, 0), []
    for age, (frame, edges, people) in enumerate(shots[1:], 1):
        tracks = manager.step(frame, None, edges).table
        for person in list(kept):
            if person not in people or not _inside(people[person], frame, 0.5):
                outcomes.append((kept.pop(person), False))
                continue
            track = corners(tracks[tracks['id'] == track_of[person]])
            if iou(people[person][None], track).max(initial=0) >= LOST_IOU:
                kept[person] = age
            elif age - kept[person] > LOST_S * fps:
                outcomes.append((kept.pop(person), True))
        if not kept:
            break
    return outcomes + [(frames, False) for frames in kept.values()]


def _inside(box: np.ndarray, frame: Frame, share: float) -> bool:
    image = np.array([[0, 0, frame.camera.width, frame.camera.height]])
    return bool(intersections(box[None], image)[0, 0] >= share * areas(box))


def _in_plain_view(people: People, frame: Frame) -> list[int]:
    boxes = np.array(list(people.values())).reshape(-1, 4)
    covered = (intersections(boxes, boxes) * (boxes[:, 3] > boxes[:, 3:])).sum(axis=1)
    return [
        person
        for (person, box), hidden in zip(people.items(), covered / areas(boxes), strict=True)
        if box[3] - box[1] >= LEAST_HEIGHT_PX
        and hidden < MOST_OVERLAP
        and _inside(box, frame, 0.99)
    ]


def _groups(results: dict[str, Any]) -> dict[str, Any]:
    """Return the results with the real sequences pooled as well."""
    real = [by_count for name, by_count in results.items() if name != 'pole']
    pooled = {
        count: {s: [run for one in real for run in one[count][s]] for s in SAMPLERS}
        for count in results['pole']
    }
    return results | {'all real': pooled} if real else results


def table(results: dict[str, Any]) -> Iterator[list]:
    """Yield the rows to print. p is the sign test over starts that only one sampler lost."""
    yield [
        'video',
        'particles',
        'starts',
        'lost: random',
        'Sobol',
        'frames kept: random',
        'Sobol',
        'p',
    ]
    for name, by_count in _groups(results).items():
        for count, runs in by_count.items():
            frames, lost = np.array([runs[sampler] for sampler in SAMPLERS]).transpose(2, 0, 1)
            differ = lost[:, lost[0] != lost[1]]
            p = binomtest(int(differ[0].sum()), differ.shape[1]).pvalue if differ.size else 1
            kept = frames.mean(axis=1).round(1)
            yield [name, count, lost.shape[1], *lost.sum(axis=1), *kept, f'{p:.2g}']


def plot(results: dict[str, Any]) -> Figure:
    """Draw the share of targets lost. The paper shows examples only."""
    titles = {'all real': 'Real video, 4 s', 'pole': 'Simulated pan past a pole, 4 s'}
    groups = {name: group for name, group in _groups(results).items() if name in titles}
    figure, axes = panels(len(groups))
    for (name, by_count), panel in zip(groups.items(), axes, strict=True):
        for side, sampler in zip((-0.2, 0.2), SAMPLERS, strict=True):
            lost = [100 * np.mean(runs[sampler], axis=0)[1] for runs in by_count.values()]
            places = np.arange(len(lost)) + side
            panel.bar(places, lost, 0.4, color=COLOURS[sampler], label=sampler)
        panel.set_xticks(range(len(by_count)), by_count)
        panel.set(title=titles[name], xlabel='particles', ylabel='targets lost (%)', ylim=(0, 100))
    axes[-1].legend(frameon=False)
    return figure
