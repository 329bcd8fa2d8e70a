"""Score tracks against MOT or KITTI labels."""

import argparse
from pathlib import Path

from pedtrack_ros.cli.reports import check_report, write_report
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.evaluation import hota, munder
from pedtrack_ros.evaluation.labels import read_labels, read_results
from pedtrack_ros.recordings.recording import check_rate
from pedtrack_ros.recordings.rows import KITTI_ROW, read_kitti_rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        'results', nargs='+', type=Path, help='folders from `pedtrack run`, or files of rows'
    )
    parser.add_argument(
        '--labels',
        '--gt',
        nargs='+',
        type=Path,
        required=True,
        help='for each result, a label file or the recording folder that holds it',
    )
    parser.add_argument(
        '--detections',
        nargs='+',
        type=Path,
        help="KITTI rows for each result: Munder's tracking rate starts at the first detection",
    )
    parser.add_argument('--fps', type=float, default=10.0, help='for false tracks per minute')
    parser.add_argument('--json', type=Path, metavar='FILE', help='also write the scores here')
    parser.add_argument('--force', action='store_true', help='replace FILE, whatever it holds')


def main(args: argparse.Namespace) -> int:
    """Print HOTA, MOTA and IDF1, and with 3D labels Munder's rates."""
    for name in ('labels', 'detections'):
        if (given := getattr(args, name)) and len(given) != len(args.results):
            raise InputError(f'{len(args.results)} results need as many --{name}, not {len(given)}')
    check_rate(args.fps, '--fps')
    if args.json:
        inputs = [*args.results, *args.labels, *(args.detections or ())]
        check_report(args.json, 'all', args.force, inputs)
    labels = [read_labels(path) for path in args.labels]
    tracks = [read_results(*pair) for pair in zip(args.results, labels, strict=True)]
    files = args.detections or [None] * len(labels)
    detections = [read_kitti_rows(path) if path else None for path in files]
    each, together = hota.score(list(zip(labels, tracks, strict=True)))
    rows = dict(zip(map(str, args.results), each, strict=True)) | {'all': together}
    width = max(map(len, rows))
    print(' ' * width, *(f'{name:>8}' for name in together))
    for name, scores in rows.items():
        print(f'{name:<{width}}', *(f'{round(value, 1):>8}' for value in scores.values()))
    if all(table.dtype == KITTI_ROW for table in labels):
        runs = zip(labels, tracks, detections, strict=True)
        rows['munder'] = munder.score(list(runs), args.fps)
        print("\nMunder's protocol, 10-25 m ahead and 4 m to each side")
        if not any(munder.required(table).any() for table in labels):
            print('  No pedestrian is labelled there, so only the false alarms mean anything.')
        for name, value in rows['munder'].items():
            print(f'  {name:<22} {value:6.1f}')
    if args.json:
        write_report(args.json, rows)
    return 0
