"""Train the person detector on folders of labelled images, and write it as int8 ONNX."""

import argparse
import math
from pathlib import Path

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.model_files import BUNDLED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        'folders',
        nargs='+',
        type=_folder_and_share,
        metavar='DIR[:SHARE]',
        help='images/ with YOLO labels/ (class 0 is a person, -1 a region to ignore), '
        "and the folder's relative share of the training crops (default: 1)",
    )
    parser.add_argument(
        '--out',
        type=Path,
        default=Path('detector.onnx'),
        metavar='FILE',
        help='default: detector.onnx. The checkpoint goes beside it as NAME.safetensors, '
        'and training goes on from one that is there',
    )
    parser.add_argument(
        '--minutes',
        type=float,
        default=120.0,
        metavar='N',
        help='time for what is left of training; 0 only exports the checkpoint (default: 120)',
    )
    parser.add_argument(
        '--start',
        type=Path,
        metavar='FILE',
        default=BUNDLED / 'detector.onnx',
        help='a detector that this command wrote (default: the bundled one), or an ImageNet '
        'ResNet-18 such as model.safetensors of timm/resnet18.a1_in1k',
    )
    parser.add_argument(
        '--fine-tune',
        action='store_true',
        help='change a trained detector gently, as suits runs of under two core-hours',
    )
    parser.add_argument(
        '--hard-negatives',
        type=Path,
        nargs='+',
        default=[],
        metavar='DIR',
        help='those of the folders in which everyone is labelled: a third of the crops then show '
        "the starting detector's false alarms in them",
    )
    parser.add_argument('--threads', type=int, default=0, metavar='N', help='default: all cores')
    parser.add_argument('--seed', type=int, default=0, metavar='N', help='default: 0')


def main(args: argparse.Namespace) -> int:
    """Train, or go on training, and export."""
    checkpoint = args.out.with_name(f'{args.out.stem}.safetensors')
    if not 0 <= args.minutes < math.inf or min(args.threads, args.seed) < 0:
        raise InputError('--minutes, --threads and --seed take numbers from 0 up')
    if args.out.suffix != '.onnx' or args.out.is_dir():
        raise InputError(f'{args.out}: --out takes a file name that ends in .onnx')
    if (args.fine_tune or args.hard_negatives) and args.start.suffix != '.onnx':
        raise InputError('--fine-tune and --hard-negatives need a detector to --start from')
    for folder in set(args.hard_negatives) - dict(args.folders).keys():
        raise InputError(f'{folder}: --hard-negatives takes only folders that are trained on')
    if not checkpoint.exists():
        if args.minutes == 0:
            raise InputError(f'{checkpoint}: no checkpoint to export; give --minutes above 0')
        if args.out.exists():
            raise InputError(f'{args.out}: exists, and has no checkpoint; choose another --out')
    try:
        import numpy as np
        import torch

        from pedtrack_ros.config import DetectorConfig
        from pedtrack_ros.detection.network import NetworkDetector
        from pedtrack_ros.training.detector.crops import CropSampler
        from pedtrack_ros.training.detector.export import export
        from pedtrack_ros.training.detector.loop import Trainer
        from pedtrack_ros.training.detector.samples import read_source
        from pedtrack_ros.training.detector.scoring import false_alarms
    except ImportError as error:
        raise InputError(f"training needs {error.name}: pip install '.[train]'") from None

    threads = args.threads or torch.get_num_threads()
    torch.set_num_threads(threads)
    torch.manual_seed(args.seed)
    trainer = Trainer(args.fine_tune)
    if checkpoint.exists():
        trainer.load(checkpoint)
        print(f'Going on from {checkpoint}, at {trainer.progress:.0%}', flush=True)
    sources = []
    for folder, share in args.folders:
        sources.append(read_source(folder, share))
        samples = sources[-1].training
        people = sum(len(sample.people) for sample in samples)
        print(f'{folder}: {len(samples)} training images, {people} people', flush=True)
    if not any(len(sample.people) for source in sources for sample in source.training):
        raise InputError('no people are labelled: labels/NAME.txt needs rows of "0 cx cy w h"')
    sampler = CropSampler(sources, np.random.default_rng([args.seed, trainer.steps]))
    args.out.parent.mkdir(parents=True, exist_ok=True)
    if trainer.steps == 0:
        trainer.start_from(args.start, sampler)
    for (folder, _), source in zip(args.folders, sources, strict=True):
        if folder in args.hard_negatives and args.minutes:
            start = NetworkDetector(DetectorConfig(model=str(args.start)), threads)
            alarms = false_alarms(start, source.training)
            sampler.hard_negatives += alarms
            print(f'{folder}: {len(alarms)} false alarms', flush=True)
    if args.minutes:
        trainer.train(sampler, 60 * args.minutes, checkpoint, threads)
    held_out = [sample for source in sources for sample in source.held_out]
    print(export(trainer.average, sampler, held_out, args.out))
    return 0


def _folder_and_share(text: str) -> tuple[Path, float]:
    folder, _, ending = text.rpartition(':')
    try:
        share = float(ending)
    except ValueError:
        return Path(text), 1.0
    if not folder:
        return Path(text), 1.0
    if not 0 < share < math.inf:
        raise argparse.ArgumentTypeError(f'{text!r}: a share must be above 0')
    return Path(folder), share
