"""Tells what kind of recording a path is, and opens it."""

from pathlib import Path

from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.calibration_files import find_calibration
from pedtrack_ros.recordings.folders import FolderRecording
from pedtrack_ros.recordings.layout import (
    IMAGE_SUFFIXES,
    Layout,
    files_in,
    find_layout,
    seqinfo_number,
)
from pedtrack_ros.recordings.recording import FPS_LIMITS, Recording
from pedtrack_ros.recordings.rows import read_detections
from pedtrack_ros.recordings.video import VIDEO_SUFFIXES, VideoRecording

BAG_SUFFIXES = ('.mcap', '.db3', '.bag', '.mcap.zstd', '.db3.zstd', '.bag.active')
_KINDS = 'a ROS bag, a KITTI or MOT folder, a video or a folder of images'


def open_recording(
    path: str | Path,
    config: Config | None = None,
    *,
    calib: str | Path | None = None,
    detections: str | Path | None = None,
    fps: float | None = None,
) -> Recording:
    """Open a bag, a KITTI or MOT folder, a video or a folder of images.

    `calib` and `fps` override what the recording holds. `detections` is a file of MOT or KITTI
    rows, which every frame then carries in place of the detector's.
    """
    path = Path(path).expanduser()
    if fps is not None and not FPS_LIMITS[0] <= fps <= FPS_LIMITS[1]:
        raise InputError(f'fps must be from {FPS_LIMITS[0]} to {FPS_LIMITS[1]:g}, not {fps:g}')
    try:
        if not path.exists():
            raise InputError(f'{path}: no such file or folder')
        recording = _open(
            path, config or Config(), Path(calib) if calib else None, fps, bool(detections)
        )
    except OSError as error:
        raise InputError(f'{error.filename or path}: {error.strerror}') from None
    if detections:
        recording.detections = read_detections(
            Path(detections).expanduser(), recording.kitti_offset_m
        )
    return recording


def _open(
    path: Path, config: Config, calib: Path | None, fps: float | None, has_detections: bool
) -> Recording:
    if path.name == 'metadata.yaml':
        path = path.parent
    if path.is_dir():
        bag_files = files_in(path, BAG_SUFFIXES)
    else:
        bag_files = [path] if path.name.lower().endswith(BAG_SUFFIXES) else []
    if bag_files:
        from pedtrack_ros.recordings.bag import BagRecording  # rosbags is slow to import

        return BagRecording(path, config, bag_files, calib, fps)
    if path.is_dir():
        return _open_folder(path, config, calib, fps, has_detections)
    if path.suffix.lower() in VIDEO_SUFFIXES:
        return VideoRecording(path, config, calib, fps)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return FolderRecording(path, config, Layout('image', {0: path}, {}, None), calib, fps or 1)
    raise InputError(f'{path}: not {_KINDS}')


def _open_folder(
    path: Path, config: Config, calib: Path | None, fps: float | None, has_detections: bool
) -> Recording:
    layout = find_layout(path)
    videos = files_in(path, VIDEO_SUFFIXES)
    if len(videos) == 1 and (not layout.left or len(layout.left) == 1):  # at most a preview
        fps = fps or seqinfo_number(path, 'frameRate', FPS_LIMITS)
        return VideoRecording(videos[0], config, calib or find_calibration(path), fps)
    if not layout.left:
        if videos:
            raise InputError(f'{path}: give one of its videos: {", ".join(v.name for v in videos)}')
        if (path / 'metadata.yaml').exists():
            raise InputError(f"{path}: the bag's .mcap or .db3 files are missing")
        if not (calib or layout.calibration or layout.kind == 'MOT folder'):
            raise InputError(f'{path}: not {_KINDS}')
        if not has_detections:
            raise InputError(f'{path}: holds no images; give --detections to track without them')
    return FolderRecording(path, config, layout, calib, fps)
