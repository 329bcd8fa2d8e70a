"""Learn how the cues and the detector tell people from background, from labelled recordings."""

import argparse
from pathlib import Path

from pedtrack_ros.appearance.fusion import FusionModel
from pedtrack_ros.cli import options
from pedtrack_ros.cli.train_options import check_output
from pedtrack_ros.evaluation.labels import read_labels
from pedtrack_ros.recordings import open_recording
from pedtrack_ros.training import fusion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add(
        'inputs', metavar='INPUT', nargs='+', type=Path, help='folders with gt/gt.txt or labels.txt'
    )
    add('--out', metavar='FILE', type=Path, required=True, help='for tracker.fusion_model')
    add('--detections', metavar='NAME', help='file in each folder, in place of the detector')
    add('--force', action='store_true', help='replace FILE')
    options.add_config_arguments(parser)


def main(args: argparse.Namespace) -> int:
    """Track each recording, compare with its labels, and write the model."""
    check_output(args.out, args.force)
    config, examples = options.config_from(args), fusion.Examples()
    for path, labels in [(path, read_labels(path)) for path in args.inputs]:
        recording = open_recording(
            path, config, detections=args.detections and path / args.detections
        )
        fusion.collect(examples, options.with_progress(recording), recording.fps, labels, config)
    model = fusion.fit(examples, FusionModel.load(config.tracker.fusion_model))
    model.save(args.out)
    off, on = map(len, examples.features)
    print(f'Wrote {args.out}, from {on} views of people and {off} of background.')
    areas = fusion.separation(examples, model)
    if areas:  # there are none without images
        print('Area under the ROC curve:', ', '.join(f'{k} {a:.3f}' for k, a in areas.items()))
    return 0
