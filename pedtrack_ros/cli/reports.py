"""Reports in JSON. A command replaces an earlier one of its own, and nothing else unless forced."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pedtrack_ros.cli.train_options import check_output
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.text import read_text

VERSION = 1
MAX_BYTES = 10_000_000


def check_report(path: Path, own_key: str, force: bool, inputs: Iterable[Path]) -> None:
    """Refuse a path before the work begins. Only this command's reports hold `own_key`."""
    path = path.expanduser()
    if not path.exists() or path.is_dir():
        check_output(path, force=True)
    elif path.is_file() and path.stat().st_size:  # a pipe or an empty file has nothing to lose
        if any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(f'{path} is an input, and would be replaced; give another file')
        if not (force or _is_report(path, own_key)):
            raise InputError(
                f'{path} exists, and is not a report of this command; give another file, or --force'
            )


def write_report(path: Path, values: Mapping[str, Any]) -> None:
    """Write the values, with the format's version."""
    path = path.expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({'version': VERSION, **values}, indent=2) + '\n')


def _is_report(path: Path, own_key: str) -> bool:
    try:
        report = json.loads(read_text(path, MAX_BYTES))
    except (InputError, ValueError, RecursionError):
        return False
    return isinstance(report, dict) and report.get('version') == VERSION and own_key in report
