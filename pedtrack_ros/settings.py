"""Checks values against the parameters in `config`, and makes a Config from them."""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import reduce
from typing import Any

from pedtrack_ros.config import CUES, Config
from pedtrack_ros.core.errors import InputError

MIN_PARTICLES = 8


@dataclass(frozen=True)
class Parameter:
    """The declaration of one parameter."""

    key: str
    default: Any
    meaning: str
    limits: tuple[float, float] | None
    unit: str
    choices: tuple[str, ...]
    live: bool

    def check(self, value: Any) -> Any:
        """Return the value in this parameter's type; text is parsed."""
        kind = type(self.default)
        if kind is bool:
            if str(value).lower() not in ('true', 'false'):
                raise InputError(f'{self.key} must be true or false, not {value!r}')
            return str(value).lower() == 'true'
        if kind is str:
            text = ','.join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            if self.choices and text not in self.choices:
                raise InputError(f'{self.key} must be one of {", ".join(self.choices)}: {value!r}')
            return '' if value is None else text
        try:
            number = float(str(value))
        except ValueError:
            raise InputError(f'{self.key} must be a number, not {value!r}') from None
        if self.limits and not self.limits[0] <= number <= self.limits[1]:
            low, high = self.limits
            raise InputError(f'{self.key} must be from {low} to {high}, not {value}')
        if kind is int and not number.is_integer():
            raise InputError(f'{self.key} must be a whole number, not {value}')
        return kind(number)


def _declared(section: Any, prefix: str = '') -> Iterator[Parameter]:
    for entry in fields(section):
        if is_dataclass(entry.default):
            yield from _declared(entry.default, f'{entry.name}.')
        else:
            yield Parameter(prefix + entry.name, entry.default, **entry.metadata)


PARAMETERS = {parameter.key: parameter for parameter in _declared(Config)}


def configure(values: Mapping[str, Any], base: Config | None = None) -> Config:
    """Return `base`, or the defaults, with the values of these dotted keys."""
    config = base or Config()
    for key, value in values.items():
        if key not in PARAMETERS:
            nearest = difflib.get_close_matches(key, PARAMETERS, n=1, cutoff=0)[0]
            raise InputError(f'unknown parameter {key}; the nearest is {nearest}')
        section, _, name = key.rpartition('.')
        change = {name: PARAMETERS[key].check(value)}
        if section:
            change = {section: replace(getattr(config, section), **change)}
        config = replace(config, **change)
    _check_together(config)
    return config


def values_of(config: Config) -> dict[str, Any]:
    """Return every parameter's value by its dotted key."""
    return {key: reduce(getattr, key.split('.'), config) for key in PARAMETERS}


def cues_of(config: Config) -> frozenset[str]:
    """Return the names in `tracker.cues`."""
    names = frozenset(name.strip() for name in config.tracker.cues.split(','))
    if names != {'none'} and not names <= set(CUES):
        raise InputError(
            f'tracker.cues must be a subset of {",".join(CUES)}, or none: {config.tracker.cues!r}'
        )
    return names - {'none'}


def _check_together(config: Config) -> None:
    tracker = config.tracker
    cues_of(config)
    if 0 < tracker.particles < MIN_PARTICLES:
        raise InputError(f'tracker.particles must be 0 (adaptive) or at least {MIN_PARTICLES}')
    if not tracker.show <= tracker.hide <= tracker.end:
        raise InputError('tracker.show, tracker.hide and tracker.end must rise in that order')
    if tracker.motion == 'location_prior' and not tracker.prior:
        raise InputError('location_prior needs tracker.prior, a file from `pedtrack train prior`')
    if config.warning.clear_below > config.warning.raise_above:
        raise InputError('warning.clear_below must not be above warning.raise_above')
