"""Overlap of our silhouettes with true masks at least 60 px tall, and the time that fitting takes.

python benchmarks/silhouettes.py [--data DIR] [--coco JSON IMAGES] [--instances MASKS IMAGES]
                                 [--model FILE] [--no-tracker]

DIR holds masks/ (MOTS) and stereo/kitti_0000. Instance masks are PNGs named as their images, with
or without `_mask`. The baseline is the model's average outline stretched over the true box.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.appearance import ShapeModel, chamfer_distances, fit_shape
from pedtrack_ros.appearance.segmenter import Segmenter
from pedtrack_ros.appearance.shape import box_placement
from pedtrack_ros.config import Config, TrackerConfig
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.records import Frame
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.simulation.scene import simulate
from pedtrack_ros.stereo import StereoDepth
from pedtrack_ros.training.shape_outlines import is_whole_person
from pedtrack_ros.training.shape_sources import (
    LEAST_HEIGHT_PX,
    coco_masks,
    fill,
    mots_masks,
    read_masks,
)

MATCHED_ABOVE = 0.2
SEGMENTER = Segmenter.load()
STILL_FRAMES = 4  # a photograph is shown for so long, since a track needs time to show

Views = Iterable[tuple[Frame, list[np.ndarray]]]  # with each person's uint8 mask


def overlap(contour: np.ndarray, mask: np.ndarray) -> float:
    drawn = fill(contour, mask.shape)
    return np.count_nonzero(drawn & mask) / np.count_nonzero(drawn | mask)


def box_of(mask: np.ndarray) -> np.ndarray:
    left, top, width, height = cv2.boundingRect(mask)
    return np.array([left, top, left + width, top + height])


def tall(masks: Iterable[np.ndarray]) -> list[np.ndarray]:
    return [mask for mask in masks if cv2.boundingRect(mask)[3] >= LEAST_HEIGHT_PX]


def groups_of(mask: np.ndarray) -> tuple[str, ...]:
    left, top, right, bottom = box_of(mask)
    clear = min(left, top, mask.shape[1] - right, mask.shape[0] - bottom) > 1
    whole = clear and is_whole_person(mask[top:bottom, left:right].copy())
    return ('all', 'whole') if whole else ('all',)


def still(image: np.ndarray) -> Frame:
    return Frame(0, 0, Camera.assumed(image.shape[1], image.shape[0], 60), image)


def coco(notes: Path, images: Path) -> Views:
    for name, found in groupby(coco_masks(notes), key=lambda pair: pair[0]):
        image, masks = cv2.imread(str(images / name)), tall(mask for _, mask in found)
        if image is not None and masks and masks[0].shape == image.shape[:2]:
            yield still(image), masks


def instances(masks: Path, images: Path) -> Views:
    for path in sorted(masks.glob('*.png')):
        ids = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        image = cv2.imread(str(images / path.name.replace('_mask', '')))
        yield still(image), tall((ids == n).view(np.uint8) for n in np.unique(ids[ids > 0]))


def kitti(data: Path) -> Views:
    masks = defaultdict(list)
    for index, _, mask in mots_masks(data / 'masks' / 'kitti_0000.txt'):
        masks[index].append(mask)
    for frame in open_recording(data / 'stereo' / 'kitti_0000'):
        yield frame, tall(masks[frame.index])


def rendered() -> Views:
    for frame, truth in simulate('street', seed=3, frames=50):
        yield frame, tall((truth.instances == n).view(np.uint8) for n in truth.people['id'])


def painted(data: Path) -> Views:
    """Show the masks themselves, which leaves only the model to limit the fit."""
    for path in sorted((data / 'masks').glob('*.txt')):
        for silhouette in islice(read_masks(path, 10), 0, None, 10):
            mask = np.pad(silhouette.mask, len(silhouette.mask) // 3)
            yield still(200 - 150 * mask), [mask]


def fitted(model: ShapeModel, frame: Frame, masks: list[np.ndarray]) -> Iterator[dict[str, float]]:
    """Yield each mask's overlap with what is fitted in its true box."""
    edges, depth = EdgeFeatures(Config()).process(frame.left), StereoDepth(Config()).process(frame)
    average = np.tensordot(model.prior, model.means, 1)
    average = (average - average.min(axis=0)) / np.ptp(average, axis=0)
    cues = {'edges': {}, '+ colour': {'image': frame.left}}
    if depth is not None:
        cues['+ depth'] = {'image': frame.left, 'depth': depth}
    for mask in masks:
        box = box_of(mask)
        contours = {'baseline': box[:2] + average * (box[2:] - box[:2])}
        for name, given in cues.items():
            start = box_placement(box)
            fit = fit_shape(model, edges, start, model.prior, width_px=box[2] - box[0], **given)
            contours[name] = fit.contour
        found = SEGMENTER.outline(fit.regions, model.points)
        contours['segmented'] = fit.contour if found is None else found
        yield {name: overlap(contour, mask) for name, contour in contours.items()}


def report(name: str, views: Views, model: ShapeModel, config: Config | None, video: bool) -> None:
    scores: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    pipeline, shown = Pipeline(config) if config else None, 0
    for frame, masks in views:
        contours = None
        if pipeline and video:
            contours = pipeline.process(frame).contours
        elif pipeline:
            shown += 1  # a minute on, which resets the tracks
            for n in range(STILL_FRAMES):
                later = replace(frame, index=n, stamp_ns=(600 * shown + n) * 10**8)
                contours = pipeline.process(later).contours
        for mask, found in zip(masks, fitted(model, frame, masks) if masks else (), strict=True):
            if contours is not None:
                found['tracker'] = max((overlap(c, mask) for c in contours), default=0.0)
            for group in groups_of(mask):
                for method, value in found.items():
                    scores[group][method].append(value)
    for group, by_method in scores.items():
        tracked = np.array(by_method.pop('tracker', []))
        cells = [f'{method} {np.mean(values):.3f}' for method, values in by_method.items()]
        if (matched := tracked > MATCHED_ABOVE).any():
            cells.append(f'tracker {tracked[matched].mean():.3f} ({matched.mean():.0%} matched)')
        print(f'{name:10} {group:5} {len(by_method["baseline"]):4} masks:', ', '.join(cells))


def report_times(model: ShapeModel) -> None:
    frame, masks = next(view for view in rendered() if view[1])
    edges, start = EdgeFeatures(Config()).process(frame.left), box_placement(box_of(masks[0]))
    cloud = start + np.random.default_rng(0).normal(0, (3, 3, 3, 0), (500, 4))
    regions = fit_shape(model, edges, start, model.prior, image=frame.left).regions
    calls = {
        'fit_shape': lambda: fit_shape(model, edges, start, model.prior, image=frame.left),
        'segmenter': lambda: SEGMENTER.outline(regions, model.points),
        '500 placements': lambda: chamfer_distances(model, edges, 0, np.zeros((1, 0)), cloud),
    }
    for name, call in calls.items():
        call()
        began = time.process_time()
        for _ in range(1000):
            call()
        print(f'{name}: {time.process_time() - began:.3f} ms')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--data', type=Path)
    parser.add_argument('--coco', type=Path, nargs=2)
    parser.add_argument('--instances', type=Path, nargs=2)
    parser.add_argument('--model', default='')
    parser.add_argument('--no-tracker', action='store_true')
    args = parser.parse_args()
    cv2.setNumThreads(1)
    model = ShapeModel.load(args.model)
    config = None if args.no_tracker else Config(tracker=TrackerConfig(shape_model=args.model))
    report('simulator', rendered(), model, config, video=True)
    if args.data:
        report('kitti_0000', kitti(args.data), model, config, video=True)
        report('MOTS masks', painted(args.data), model, None, video=False)
    if args.coco:
        report('COCO', coco(*args.coco), model, config, video=False)
    if args.instances:
        report('instances', instances(*args.instances), model, config, video=False)
    report_times(model)


if __name__ == '__main__':
    main()
