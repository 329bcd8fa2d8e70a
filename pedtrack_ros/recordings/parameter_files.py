"""Parameter files: ROS 2's or plain YAML, by path or by the name of a preset."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.text import read_yaml
from pedtrack_ros.settings import PARAMETERS

_ROS_KEY = 'ros__parameters'
_SECTIONS = {key.partition('.')[0] for key in PARAMETERS if '.' in key}
_OF_EVERY_NODE = ('use_sim_time', 'qos_overrides.', 'start_type_description_service')


def preset_folder() -> Path | None:
    """Return config/ of the checkout, or of the share folder that this package was installed to."""
    package = Path(__file__).resolve().parent.parent
    if (package.parent / 'package.xml').is_file():
        return package.parent / 'config'
    shared = (parent / 'share' / 'pedtrack_ros' / 'config' for parent in package.parents)
    return next((folder for folder in shared if folder.is_dir()), None)


def find_parameter_file(name: str | Path) -> Path:
    """Return a file's path, or that of the preset with this name."""
    path, folder = Path(name).expanduser(), preset_folder()
    if path.exists() and not path.is_dir():
        return path
    presets = {file.stem: file for file in sorted(folder.glob('*.yaml'))} if folder else {}
    if (preset := presets.get(str(name).removesuffix('.yaml'))) is None:
        known = ', '.join(presets) or 'not installed'
        raise InputError(f'{name}: no such file or preset; the presets are {known}')
    return preset


def read_parameter_file(path: str | Path) -> dict[str, Any]:
    """Return a file's values by dotted key. Those for a named node override those for `/**`."""
    path = find_parameter_file(path)
    data = read_yaml(path)
    if data is None:
        return {}
    if not isinstance(data, dict):
        raise InputError(f'{path}: must hold parameters, as in "tracker.particles: 128"')
    try:
        entries = [key.rpartition(f'{_ROS_KEY}.') + (value,) for key, value in _flatten(data)]
    except RecursionError:
        raise InputError(f'{path}: a YAML alias refers to itself') from None
    entries.sort(key=lambda entry: '*' not in entry[0])
    return {
        key: value
        for _, _, key, value in entries
        if not key.startswith(_OF_EVERY_NODE)
        and not key.endswith(_ROS_KEY)
        and not (key in _SECTIONS and value is None)  # all its entries are commented out
    }


def _flatten(data: dict, prefix: str = '') -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if isinstance(value, dict):
            yield from _flatten(value, f'{prefix}{key}.')
        else:
            yield f'{prefix}{key}', value
