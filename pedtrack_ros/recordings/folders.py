"""Recordings that are folders of pictures: KITTI, MOTChallenge or plain."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.camera import Camera
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.recordings import kitti
from pedtrack_ros.recordings.calibration_files import (
    Calibration,
    find_calibration,
    read_calibration,
)
from pedtrack_ros.recordings.images import read_image
from pedtrack_ros.recordings.poses import configured_mounting
from pedtrack_ros.recordings.recording import FPS_LIMITS, USUAL_FPS, Recording, rate_of, size_of
from pedtrack_ros.recordings.rows import MAX_FRAME
from pedtrack_ros.recordings.text import read_text

log = logging.getLogger(__name__)

IMAGE_SUFFIXES = ('.jpg', '.jpeg', '.png', '.bmp', '.pgm', '.ppm', '.tif', '.tiff', '.webp')
_PAIRS = (
    ('image_02', 'image_03'),
    ('image_2', 'image_3'),
    ('image_00', 'image_01'),
    ('image_0', 'image_1'),
    ('left', 'right'),
)


def files_in(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return a folder's visible files with such endings, in natural order: 2 before 10."""
    if not folder.is_dir():
        return []
    files = [
        file
        for file in folder.iterdir()
        if file.name.lower().endswith(suffixes) and file.name[0] != '.' and not file.is_dir()
    ]

    def order(file: Path) -> tuple[list[int | str], str]:
        parts = re.split(r'(\d+)', file.stem.lower())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], file.name

    return sorted(files, key=order)


def read_seqinfo(folder: Path) -> dict[str, str]:
    """Return the entries of a MOT folder's seqinfo.ini by lower-case name; none without it."""
    path = folder / 'seqinfo.ini'
    text = read_text(path) if path.is_file() else ''
    found = re.findall(r'^[ \t]*(\w+)[ \t]*[=:][ \t]*"?([^"\n;#]*)', text, re.MULTILINE)
    return {name.lower(): value.strip() for name, value in found}


def seqinfo_number(folder: Path, name: str, limits: tuple[float, float]) -> float | None:
    """Return a number in seqinfo.ini, if it is there."""
    text = read_seqinfo(folder).get(name.lower())
    if text is None:
        return None
    value = float(text.replace(',', '.')) if re.fullmatch(r'\d+([.,]\d*)?', text) else np.nan
    if not limits[0] <= value <= limits[1]:
        raise InputError(
            f'{folder / "seqinfo.ini"}: {name} must be from {limits[0]} to {limits[1]}: {text!r}'
        )
    return value


@dataclass(frozen=True)
class Layout:
    """Where the parts of a recording lie. Pictures are by frame index."""

    kind: str
    left: dict[int, Path]
    right: dict[int, Path]
    calibration: Path | None
    stamps: Path | None = None
    oxts: Path | None = None
    kitti_camera: int = 2


def _existing(*paths: Path) -> Path | None:
    return next((path for path in paths if path.exists()), None)


def _pictures(folder: Path) -> list[Path]:
    return files_in(folder / 'data', IMAGE_SUFFIXES) or files_in(folder, IMAGE_SUFFIXES)


def _by_number(files: list[Path]) -> dict[int, Path] | None:
    """Return the files by the frame numbers that name them, if they are so named."""
    named = {int(file.stem): file for file in files if file.stem.isdecimal()}
    return named if len(named) == len(files) and max(named, default=0) <= MAX_FRAME else None


def _pair(left: list[Path], right: list[Path]) -> tuple[dict[int, Path], dict[int, Path]]:
    lefts, rights = _by_number(left), _by_number(right)
    if lefts is not None and rights is not None:
        return lefts, rights
    digits = {tuple(re.findall(r'\d+', file.stem)): file for file in right}
    partners = [digits.get(tuple(re.findall(r'\d+', file.stem))) for file in left]
    if right and (not any(partners) or len(digits) < len(right)):
        if len(left) != len(right):
            raise InputError(
                f'{left[0].parent}: {len(left)} left and {len(right)} right images share no '
                'numbers; give the two of a pair the same name'
            )
        partners = list(right)
    return dict(enumerate(left)), {i: file for i, file in enumerate(partners) if file}


def find_layout(folder: Path) -> Layout:
    """Tell what kind of folder this is. One without pictures has an empty `left`."""
    calibration = find_calibration(folder)
    oxts = _existing(folder / 'oxts.txt', folder / 'oxts' / 'data')
    stamps = _existing(folder / 'timestamps.txt', folder / 'times.txt')
    for left_name, right_name in _PAIRS:
        if files := _pictures(folder / left_name):
            left, right = _pair(files, _pictures(folder / right_name))
            stamps = _existing(folder / left_name / 'timestamps.txt') or stamps
            kind = 'image folder' if left_name == 'left' else 'KITTI folder'
            camera = 0 if left_name.endswith('0') else 2
            return Layout(kind, left, right, calibration, stamps, oxts, camera)
    whole = folder.resolve()
    if whole.parent.name == 'image_02' and (files := _pictures(folder)):  # the tracking benchmark
        root, name = whole.parent.parent, whole.name
        left, right = _pair(files, _pictures(root / 'image_03' / name))
        calibration = _existing(root / 'calib' / f'{name}.txt') or find_calibration(root)
        oxts = _existing(root / 'oxts' / f'{name}.txt')
        return Layout('KITTI folder', left, right, calibration, stamps, oxts)
    seqinfo = read_seqinfo(folder)
    if (files := _pictures(folder / seqinfo.get('imdir', 'img1'))) or seqinfo:
        numbered = _by_number(files) or dict(enumerate(files))
        first = min(1, min(numbered, default=1))
        left = {number - first: file for number, file in numbered.items()}
        return Layout('MOT folder', left, {}, calibration, stamps)
    left = dict(enumerate(_pictures(folder) or _pictures(folder / 'images')))
    return Layout('image folder' if left else 'KITTI folder', left, {}, calibration, stamps, oxts)


class FolderRecording(Recording):
    """Pictures in files, or none at all, with whatever stamps and poses lie beside them."""

    def __init__(
        self, path: Path, config: Config, layout: Layout, calib: Path | None, fps: float | None
    ) -> None:
        calib = calib or layout.calibration
        super().__init__(
            path, config, read_calibration(calib, layout.kitti_camera) if calib else None
        )
        self._layout = layout
        self._infos = self._chosen_infos(self.calibration)
        self._stamps_ns = kitti.read_stamps(layout.stamps) if layout.stamps else []
        self._base_from_camera = self.calibration.base_from_camera if self.calibration else None
        self._fixed_from_camera = self._read_poses()
        self._given_fps = fps
        self.fps, origin = self._rate()
        last = max(layout.left, default=-1)
        if self._stamps_ns and not fps and last >= len(self._stamps_ns):
            raise InputError(
                f'{layout.stamps}: {len(self._stamps_ns)} stamps, but the images go on to frame '
                f'{last}; add the rest, or give --fps'
            )
        self.facts = {
            'kind': layout.kind,
            'images': f'{len(layout.left)} left, {len(layout.right)} right',
            'rate': f'{self.fps:.4g} Hz, {origin}',
            'odometry': str(layout.oxts) if self._fixed_from_camera else 'none',
        }

    def _chosen_infos(self, calibration: Calibration | None) -> tuple:
        mode = self.config.input.mode
        if mode == 'depth' or (mode == 'stereo' and not self._layout.right):
            raise InputError(f'{self.path}: input.mode is {mode}, but there are no such images')
        stereo = bool(self._layout.right) and mode != 'mono'
        if stereo and not (calibration and calibration.right):
            lack = f'{calibration.path} has no right camera' if calibration else 'no calibration'
            raise InputError(
                f'{self.path}: stereo images, but {lack}; give --calib (KITTI text, or left.yaml '
                'beside right.yaml), or --set input.mode=mono'
            )
        if calibration is None:
            return None, None
        return calibration.left, calibration.right if stereo else None

    def _read_poses(self) -> dict[int, np.ndarray]:
        if self._layout.oxts is None:
            return {}
        mount = self._base_from_camera
        mount = configured_mounting(self.config) if mount is None else mount
        if mount is None:
            log.warning(
                '%s is not used, as the calibration has no Tr_imu_to_velo and Tr_velo_to_cam; '
                'add them, or set camera.x, camera.z and so on',
                self._layout.oxts,
            )
            return {}
        return {n: pose @ mount for n, pose in kitti.read_oxts(self._layout.oxts).items()}

    def _rate(self) -> tuple[float, str]:
        if self._given_fps:
            return self._given_fps, 'as given'
        if rate := rate_of(self._stamps_ns):
            return rate, 'from the stamps'
        if len(self._stamps_ns) > 1:
            raise InputError(f'{self._layout.stamps}: the stamps never advance; give --fps')
        if rate := seqinfo_number(self.path, 'frameRate', FPS_LIMITS):
            return rate, 'from seqinfo.ini'
        if self._layout.kind != 'KITTI folder':
            log.warning('%s has no frame rate; assuming %g Hz. Give --fps', self.path, USUAL_FPS)
        return USUAL_FPS, 'assumed'

    def _indices(self) -> list[int] | range:
        if self._layout.left:
            return sorted(self._layout.left)
        if self._stamps_ns and not self._given_fps:
            return range(len(self._stamps_ns))
        stated = int(seqinfo_number(self.path, 'seqLength', (0, MAX_FRAME)) or 0)
        last = max([*self._fixed_from_camera, *(self.detections or ())], default=-1)
        return range(max(stated, len(self._stamps_ns), last + 1))

    def __len__(self) -> int:
        return len(self._indices())

    def _frames(self) -> Iterator[Frame]:
        camera = None
        for index in self._indices():
            left = right = None
            if self._layout.left:
                try:
                    left = read_image(self._layout.left[index])
                except InputError as error:
                    self._skip('bad_images', error)
                    continue
                right = self._right_image(index, left) if self._infos[1] else None
            if camera is None or left is not None:
                try:
                    camera = self._camera_for(
                        self._unseen_size() if left is None else size_of(left)
                    )
                except InputError as error:
                    if camera is None:
                        where = self.calibration.path if self.calibration else self.path
                        raise InputError(f'{where}: {error}') from None
                    self._skip('bad_images', f'{self._layout.left[index]}: {error}')
                    continue
            pose = self._fixed_from_camera.get(index)
            if pose is None and self._fixed_from_camera:
                self._skip(
                    'frames_without_odometry', f'{self._layout.oxts}: no pose for frame {index}'
                )
            stamp_ns = self._stamp_ns(index)
            yield Frame(index, stamp_ns, camera, left, right, None, pose, self._base_from_camera)

    def _stamp_ns(self, index: int) -> int:
        if self._stamps_ns and not self._given_fps:
            return self._stamps_ns[index]
        return (self._stamps_ns[0] if self._stamps_ns else 0) + round(index * 1e9 / self.fps)

    def _camera_for(self, size: tuple[int, int]) -> Camera:
        camera = self._camera(self._infos[0], self._infos[1], size, self.path.resolve().name)
        if self._infos[0] and not self._infos[0].width:  # a later size is then a resizing
            self._infos = tuple(
                i and replace(i, width=size[0], height=size[1]) for i in self._infos
            )
        return camera

    def _right_image(self, index: int, left: np.ndarray) -> np.ndarray | None:
        if index not in self._layout.right:
            self._skip('unpaired_images', f'{self._layout.left[index]} has no right image')
            return None
        path = self._layout.right[index]
        try:
            right = read_image(path, grey=True)
            if right.shape != left.shape[:2]:
                raise InputError(f'{path}: its size is {size_of(right)}, the left {size_of(left)}')
        except InputError as error:
            self._skip('bad_right_images', error)
            return None
        return right

    def _unseen_size(self) -> tuple[int, int]:
        width, height = (seqinfo_number(self.path, n, (1, 1e6)) for n in ('imWidth', 'imHeight'))
        if width and height:
            return int(width), int(height)
        if self.calibration:
            return kitti.image_size(self.calibration.left)
        raise InputError('without images, give --calib, or imWidth and imHeight in seqinfo.ini')
