"""Train the network that draws silhouettes, on folders of images with outlines."""

import argparse
from pathlib import Path

from tqdm import trange

from pedtrack_ros.cli.train_options import add_output_arguments, check_output
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.training.detector.samples import is_held_out
from pedtrack_ros.training.segmenter.examples import (
    LEAST_HEIGHT_PX,
    labelled_people,
    rendered_people,
)

LEAST_PEOPLE = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    layout = 'images/ with YOLO labels/, in which a person is "0 x1 y1 x2 y2 ..."'
    add('folders', nargs='*', type=Path, metavar='DIR', help=layout)
    add('--simulated', type=int, default=0, metavar='N', help='add so many rendered views')
    add('--steps', type=int, default=20000, metavar='N', help='default: 20000')
    add_output_arguments(parser, 'segmenter')


def main(args: argparse.Namespace) -> int:
    """Train and write the model."""
    if args.steps < 1 or args.simulated < 0:
        raise InputError('--steps takes a number from 1 up, and --simulated one from 0 up')
    check_output(args.out, args.force)
    labelled = [pair for folder in args.folders for pair in labelled_people(folder)]
    people = [crop for path, crop in labelled if not is_held_out(path)]
    people += rendered_people(args.simulated, args.seed)
    if len(people) < LEAST_PEOPLE:
        raise InputError(
            f'{len(people)} people at least {LEAST_HEIGHT_PX} px tall have outlines, and '
            f'{LEAST_PEOPLE} is the least: DIR/labels/NAME.txt needs rows of "0 x1 y1 x2 y2 ..."'
        )
    try:
        from pedtrack_ros.training.segmenter.network import mean_overlap, train_segmenter
    except ImportError as error:
        raise InputError(f"training needs {error.name}: pip install '.[train]'") from None
    steps = trange(args.steps, unit='step', leave=False, disable=None)
    model = train_segmenter(people, steps, args.steps, args.seed)
    model.save(args.out)
    print(f'Trained on {len(people)} people.')
    if held_out := [crop for path, crop in labelled if is_held_out(path)]:
        print(f'Mean IoU of {len(held_out)} held-out people: {mean_overlap(model, held_out):.3f}')
    print(f'Use it with --set tracker.segmenter_model={args.out}')
    return 0
