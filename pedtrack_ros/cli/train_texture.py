"""Train the texture classifiers on folders of images with boxes."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from tqdm import tqdm

from pedtrack_ros.appearance.shape import ShapeModel
from pedtrack_ros.cli.train_shape import add_output_arguments, check_output
from pedtrack_ros.training.detector.samples import Sample
from pedtrack_ros.training.texture import area_under_roc, train_texture
from pedtrack_ros.training.texture_examples import read_samples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_image_arguments(parser)
    add_output_arguments(parser, 'texture')


def add_image_arguments(parser: argparse.ArgumentParser) -> None:
    """Add what the texture and cascade commands share."""
    layout = 'images/ with YOLO labels/ (class 0 is a person, -1 a region to ignore)'
    parser.add_argument('folders', nargs='+', type=Path, metavar='DIR', help=layout)
    shapes = 'from `pedtrack train shape` (default: the bundled one)'
    parser.add_argument('--shape-model', default='', metavar='FILE', help=shapes)


def progress(samples: list[Sample], step: str) -> Iterable[Sample]:
    """Show a bar, if someone is watching."""
    return tqdm(samples, step, unit='image', leave=False, disable=None)


def main(args: argparse.Namespace) -> int:
    """Train and write the model."""
    check_output(args)
    shapes = ShapeModel.load(args.shape_model)
    training, held_out = read_samples(args.folders)
    model = train_texture(training, shapes, args.seed, progress)
    model.save(args.out)
    print(f'Trained on {len(training)} images.')
    if (area := area_under_roc(model, shapes, held_out)) is not None:
        print(f'Area under the ROC curve, in {len(held_out)} held-out images: {area:.3f}')
    print(f'Use it with --set tracker.texture_model={args.out}')
    return 0
