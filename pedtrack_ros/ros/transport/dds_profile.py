"""Chooses a Fast DDS profile whose shared-memory segment holds whole images."""

import importlib.metadata
import os
from collections.abc import Mapping

from pedtrack_ros.core.presets import preset_folder

_KILTED_RCLPY = 9  # from here on, Fast DDS 3 calls itself FASTDDS where it said FASTRTPS


def profile_variable(environment: Mapping[str, str], name: str = '') -> dict[str, str]:
    """Return the variable to add to an environment; none if the user has chosen the transports."""
    # Kilted still reads the old variable, with a warning. Humble and Jazzy ignore the new one.
    library = _library(environment)
    variable = f'{library}_DEFAULT_PROFILES_FILE'
    theirs = variable, 'FASTRTPS_DEFAULT_PROFILES_FILE', 'FASTDDS_BUILTIN_TRANSPORTS'
    in_folder = os.path.exists(f'DEFAULT_{library}_PROFILES.xml')
    in_folder &= environment.get('SKIP_DEFAULT_XML_FILE') != '1'
    folder = preset_folder()
    if any(map(environment.get, theirs)) or in_folder or folder is None:
        return {}
    # ROS adds a transport of its own for loopback. Ours would reach other computers.
    local = environment.get('ROS_LOCALHOST_ONLY') == '1'
    local |= environment.get('ROS_AUTOMATIC_DISCOVERY_RANGE') == 'LOCALHOST'
    return {variable: str(folder / (name or ('fastdds_local.xml' if local else 'fastdds.xml')))}


def _library(environment: Mapping[str, str]) -> str:
    try:
        new = int(importlib.metadata.version('rclpy').partition('.')[0]) >= _KILTED_RCLPY
    except importlib.metadata.PackageNotFoundError:
        new = environment.get('ROS_DISTRO', '') >= 'kilted'  # the names go by the alphabet
    return 'FASTDDS' if new else 'FASTRTPS'
