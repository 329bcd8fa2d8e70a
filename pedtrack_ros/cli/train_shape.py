"""Learn the silhouette model from masks, from a fixed camera's video, or from rendered walkers."""

import argparse
from itertools import chain
from pathlib import Path

from tqdm import tqdm

from pedtrack_ros.cli.train_options import add_output_arguments, check_output
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.recording import USUAL_FPS, check_rate
from pedtrack_ros.training.shape import train_shape
from pedtrack_ros.training.shape_sources import read_masks, simulated
from pedtrack_ros.training.shape_video import moving_silhouettes

MOST_CLUSTERS = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    masks = 'MOTS .txt, COCO .json or instance .png files, or folders of them'
    add('masks', nargs='*', type=Path, metavar='MASKS', help=masks)
    video = "a fixed camera's recording, for background subtraction; repeatable"
    add('--video', action='append', default=[], type=Path, metavar='INPUT', help=video)
    add('--simulated', type=int, default=0, metavar='N', help='add so many rendered walkers')
    add('--fps', type=float, metavar='HZ', help="frame rate (default: 10, or the recording's own)")
    add('--clusters', type=int, default=12, metavar='K', help='poses (default: 12)')
    add_output_arguments(parser, 'shape')


def main(args: argparse.Namespace) -> int:
    """Train and write the model."""
    if not (args.masks or args.video or args.simulated > 0):
        raise InputError('nothing to learn from: give MASKS, --video or --simulated')
    if not 1 <= args.clusters <= MOST_CLUSTERS:
        raise InputError(f'--clusters must be from 1 to {MOST_CLUSTERS}, not {args.clusters}')
    check_rate(args.fps, '--fps')
    check_output(args.out, args.force)
    recordings = [open_recording(path, fps=args.fps) for path in args.video]
    sources = chain(
        *(read_masks(path, args.fps or USUAL_FPS) for path in args.masks),
        *(moving_silhouettes(recording, len(recording)) for recording in recordings),
        simulated(args.simulated, args.seed),
    )
    silhouettes = list(tqdm(sources, unit=' silhouettes', leave=False, disable=None))
    model, whole = train_shape(silhouettes, args.clusters, args.seed)
    model.save(args.out)
    print(
        f'{whole} of {len(silhouettes)} silhouettes were whole, upright people. They gave '
        f'{model.clusters} poses with up to {model.mode_count} modes.\n'
        f'Use it with --set tracker.shape_model={args.out}'
    )
    return 0
