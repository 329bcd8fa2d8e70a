"""The one reader of YAML. It measures a file before building it, as a few lines can fill memory."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.recordings.text import read_text

# Real files have about 2,000 bytes, 5 levels and 200 values.
MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 20_000
MAX_VALUE_LENGTH = 2_000  # Python takes quadratic time to convert a long number

_TOO_DEEP = f'nested beyond the limit of {MAX_DEPTH} levels'
_Loader = getattr(yaml, 'CSafeLoader', yaml.SafeLoader)


@dataclass
class _Size:
    """Of a value with everything in it, once its aliases are expanded."""

    values: int = 1
    characters: int = 0
    depth: int = 0


def read_yaml(path: str | Path) -> Any:
    """Return the plain data of a YAML file, or None if it is empty."""
    # OpenCV writes a directive and tags that are not YAML's.
    text = re.sub(r'^%YAML:.*|!!opencv-matrix', '', read_text(path, MAX_BYTES))
    try:
        _check_limits(text, path)
        # `ros2 topic echo` ends each message with the mark that begins a document.
        documents = [data for data in yaml.load_all(text, _Loader) if data is not None]
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, OverflowError) as error:
        # All but the first come from a value that does not fit its type, as in `!!bool 7`.
        mark = getattr(error, 'problem_mark', None)
        where = f', line {mark.line + 1}' if mark else ''
        cause = getattr(error, 'problem', None) or str(error).partition('\n')[0]
        # libyaml reads ahead, and may meet its own limit before we meet ours.
        fault = _TOO_DEEP if 'nesting depth' in cause else f'not valid YAML ({cause})'
        raise InputError(f'{path}{where}: {fault}') from None
    if len(documents) > 1:
        raise InputError(f'{path}: holds {len(documents)} YAML documents, parted by ---; keep one')
    return documents[0] if documents else None


def _check_limits(text: str, path: str | Path) -> None:
    anchored: dict[str | None, _Size] = {}
    unfinished: list[tuple[str | None, _Size]] = [(None, _Size())]
    values = characters = 0
    for event in yaml.parse(text, _Loader):
        anchor, size, fault = getattr(event, 'anchor', None), _Size(), ''
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, size = unfinished.pop()
        elif isinstance(event, yaml.NodeEvent):
            if isinstance(event, yaml.ScalarEvent):
                size.characters = len(event.value)
                if size.characters > MAX_VALUE_LENGTH:
                    fault = f'a value is beyond the limit of {MAX_VALUE_LENGTH:,} characters'
            elif isinstance(event, yaml.AliasEvent):
                size = anchored.get(anchor, size)
                if any(anchor == name for name, _ in unfinished):
                    fault = 'a YAML alias refers to itself'
            values, characters = values + size.values, characters + size.characters
        else:
            continue
        if len(unfinished) - 1 + size.depth > MAX_DEPTH:
            fault = _TOO_DEEP
        elif values > MAX_VALUES or characters > MAX_BYTES:
            limit = f'{MAX_VALUES:,} values' if values > MAX_VALUES else f'{MAX_BYTES:,} characters'
            fault = f'beyond the limit of {limit}, with any aliases expanded'
        if fault:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(f'{path}, line {line}: {fault}')
        if isinstance(event, yaml.CollectionStartEvent):
            unfinished.append((anchor, _Size(depth=1)))
        else:
            anchored[anchor], parent = size, unfinished[-1][1]
            parent.values += size.values
            parent.characters += size.characters
            parent.depth = max(parent.depth, size.depth + 1)
