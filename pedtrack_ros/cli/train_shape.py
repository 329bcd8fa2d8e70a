"""Learn the silhouette model from masks, from a fixed camera's video, or from rendered walkers."""

import argparse
from itertools import chain
from pathlib import Path

from tqdm import tqdm

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.recordings.recording import FPS_LIMITS, USUAL_FPS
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


def add_output_arguments(parser: argparse.ArgumentParser, kind: str) -> None:
    """Add what the shape, texture and cascade commands share."""
    add = parser.add_argument
    add('--out', type=Path, default=f'{kind}.npz', metavar='FILE', help=f'default: {kind}.npz')
    add('--force', action='store_true', help='replace FILE if it exists')
    add('--seed', type=int, default=0, metavar='N', help='default: 0')


def check_output(args: argparse.Namespace) -> None:
    """Refuse before training what would fail after it."""
    if args.out.is_dir():
        raise InputError(f'{args.out}: is a folder; --out takes a file name')
    if args.out.exists() and not args.force:
        raise InputError(f'{args.out}: exists; choose another --out, or give --force')
    if args.seed < 0:
        raise InputError('--seed takes a number from 0 up')
    args.out.parent.mkdir(parents=True, exist_ok=True)


def main(args: argparse.Namespace) -> int:
    """Train and write the model."""
    if not (args.masks or args.video or args.simulated > 0):
        raise InputError('nothing to learn from: give MASKS, --video or --simulated')
    if not 1 <= args.clusters <= MOST_CLUSTERS:
        raise InputError(f'--clusters must be from 1 to {MOST_CLUSTERS}, not {args.clusters}')
    if args.fps is not None and not FPS_LIMITS[0] <= args.fps <= FPS_LIMITS[1]:
        raise InputError(f'--fps must be from {FPS_LIMITS[0]} to {FPS_LIMITS[1]:g}')
    check_output(args)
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
