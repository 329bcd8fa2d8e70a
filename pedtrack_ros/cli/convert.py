"""`pedtrack convert`: any recording as a ROS 2 bag."""

import argparse
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from pedtrack_ros.cli import options
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.bag_writer import write_bag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_input_arguments(parser)
    add = parser.add_argument
    add('--out', metavar='BAG', type=Path, required=True, help='the bag folder to make')
    add('--jpeg', metavar='QUALITY', type=int, help='store JPEG (1 to 100), not raw pixels')
    add('--force', action='store_true', help='replace an earlier bag')


def main(args: argparse.Namespace) -> int:
    """Write the bag."""
    if args.jpeg is not None and not 1 <= args.jpeg <= 100:
        raise InputError(f'--jpeg must be from 1 to 100, not {args.jpeg}')
    recording = options.recording_from(args, options.config_from(args))
    if not next(iter(recording)).camera.calibrated:
        print('There is no calibration, so the bag has no camera_info; give --calib to add it.')
    out = args.out.expanduser().resolve()
    if not out.exists():
        count = write_bag(out, options.with_progress(recording), args.jpeg)
    else:
        _check_replaceable(out, args.force)
        with TemporaryDirectory(dir=out.parent) as folder:  # the old bag stays until this is whole
            count = write_bag(Path(folder, out.name), options.with_progress(recording), args.jpeg)
            shutil.rmtree(out)
            Path(folder, out.name).rename(out)
    size_mb = sum(file.stat().st_size for file in out.iterdir()) / 1e6
    print(f'Wrote {count} frames to {args.out} ({size_mb:.1f} MB).')
    return 0


def _check_replaceable(out: Path, force: bool) -> None:
    names = {file.name for file in out.iterdir()} if out.is_dir() else {out.name}
    if not out.is_dir() or not names <= {'metadata.yaml', f'{out.name}.db3'}:
        raise InputError(f'{out} holds more than a converted bag; give another --out')
    if names and not force:
        raise InputError(f'{out} already holds a bag; give another --out, or --force')
