"""`pedtrack train prior`: learn how people move before one fixed camera."""

import argparse
import logging
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.cli import options
from pedtrack_ros.cli.reports import check_report, write_report
from pedtrack_ros.cli.train_options import check_output
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.tables import BOX
from pedtrack_ros.drawing.prior import draw_prior
from pedtrack_ros.recordings import Recording, open_recording
from pedtrack_ros.recordings.layout import IMAGE_SUFFIXES
from pedtrack_ros.recordings.opening import BAG_SUFFIXES
from pedtrack_ros.recordings.recording import USUAL_FPS, check_rate
from pedtrack_ros.recordings.rows import MOT_PERSON_CLASSES, read_mot_rows
from pedtrack_ros.recordings.text import numbers, read_fields
from pedtrack_ros.recordings.video import VIDEO_SUFFIXES
from pedtrack_ros.sensors.images import size_of
from pedtrack_ros.training import prior
from pedtrack_ros.training.interest_points import walks_in

_log = logging.getLogger(__name__)

_RECORDINGS = (*BAG_SUFFIXES, *VIDEO_SUFFIXES, *IMAGE_SUFFIXES, 'metadata.yaml')
_TRACK_ROW = np.dtype([(name, 'f8') for name in ('frame', 'stamp', 'id', *BOX)])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add('input', metavar='INPUT', type=Path, help='MOT rows, tracks.csv, or unlabelled video')
    add('--out', metavar='FILE', type=Path, required=True, help='for tracker.prior')
    add('--fps', metavar='HZ', type=float, help="frame rate, in place of the input's own")
    add('--report', metavar='FILE.json', type=Path, help='write how well steps are predicted')
    add('--scene', metavar='PATH', type=Path, help='the recording of the rows, or one frame of it')
    add('--force', action='store_true', help='replace FILE, its picture and FILE.json')


def main(args: argparse.Namespace) -> int:
    """Write the prior, its picture beside it, and the report."""
    out, source = args.out.expanduser(), args.input.expanduser()
    check_output(out, args.force)
    picture = out.with_name((out.name if out.suffix == '.png' else out.stem) + '.png')
    _check_distinct([out, picture], args)
    check_output(picture, args.force)
    check_rate(args.fps, '--fps')
    if (source / 'tracks.csv').is_file():
        source /= 'tracks.csv'
    if args.report:
        check_report(args.report, 'nll_local', args.force, [source])
    if source.is_dir() or source.name.lower().endswith(_RECORDINGS):
        video = open_recording(source, fps=args.fps)
        scene = next(iter(video)).left
        single = walks = walks_in(options.with_progress(video), video.fps)
    else:
        rows, stamped_fps = _read_tracks(source)
        recording = _scene_of(source, args.scene)
        scene = None if recording is None else next(iter(recording)).left
        fps = args.fps or stamped_fps or _rate_of(recording, source)
        single, walks = prior.walks_of(rows, fps), prior.lasting_walks(rows, fps)
    try:
        scores = prior.compare(single)
        steps = prior.fit(walks, (0, 0) if scene is None else size_of(scene))
    except InputError as error:
        raise InputError(f'{source}: {error}') from None

    steps.save(out)
    drawn = draw_prior(steps, scene, walks.steps['place'])
    picture.write_bytes(cv2.imencode('.png', drawn)[1].tobytes())
    if args.report:
        write_report(args.report, scores)
    print(f'Wrote {out} and {picture}, from {len(single.steps)} steps.')
    print(
        'Fitted to the earlier half, a step of the later half costs '
        f'{scores["nll_local"]:.2f} nats by place and {scores["nll_global"]:.2f} without.'
    )
    if scene is None:
        print('The image size is unknown (see --scene), so use it at the size of these rows.')
    print(f'Use it with: --set tracker.motion=location_prior --set tracker.prior={out}')
    return 0


def _check_distinct(models: list[Path], args: argparse.Namespace) -> None:
    paths = [*models, args.report, args.input, args.scene]
    named = [path.expanduser().resolve() for path in paths if path]
    for path in filter(None, [*models, args.report]):
        if named.count(path.expanduser().resolve()) > 1:
            raise InputError(f'{path} would be written over another file of this command')


def _read_tracks(path: Path) -> tuple[np.ndarray, float | None]:
    """Return the people in tracks.csv or in MOT rows, and the frame rate if stamps give one."""
    lines, columns = read_fields(path), _TRACK_ROW.names or ()
    header = [name.lower() for name in next(lines, (0, []))[1]]
    if not set(columns) <= set(header):
        rows = read_mot_rows(path)
        rows = rows[np.isin(rows['class'], MOT_PERSON_CLASSES)]
        if len(rows) and (rows['id'] < 0).all():
            raise InputError(f'{path}: its rows have no ids; track them first with `pedtrack run`')
        return rows[rows['id'] >= 0], None
    found = []
    for line_number, fields in lines:
        named = dict(zip(header, fields, strict=False))
        found.append(tuple(numbers([named.get(name, '') for name in columns], path, line_number)))
    rows = np.array(found, _TRACK_ROW)
    rows = rows[np.isfinite(rows['frame'] + rows['stamp'] + rows['id'])]
    frames, seconds = np.diff(rows['frame']), np.diff(rows['stamp'])
    later = (frames > 0) & (seconds > 0)
    return rows, float(np.median(frames[later] / seconds[later])) if later.any() else None


def _scene_of(rows: Path, given: Path | None) -> Recording | None:
    """Open the given scene, or else the MOT folder that the rows lie in, if it has images."""
    if given:
        return open_recording(given)
    folder = rows.resolve().parent
    try:
        return open_recording(folder.parent) if folder.name == 'gt' else None
    except InputError:
        return None


def _rate_of(recording: Recording | None, source: Path) -> float:
    if recording and len(recording) > 1:
        return recording.fps
    _log.warning('%s gives no frame rate, so %g Hz is assumed; give --fps', source, USUAL_FPS)
    return USUAL_FPS
