"""Chooses a Fast DDS profile whose shared-memory segment holds whole images."""

import os
from collections.abc import Mapping

from pedtrack_ros.recordings.parameter_files import preset_folder

_VARIABLES = ('FASTRTPS_DEFAULT_PROFILES_FILE', 'FASTDDS_DEFAULT_PROFILES_FILE')


def profile_variable(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the variable to add to an environment; none if the user has a profile."""
    theirs = any(map(environment.get, _VARIABLES)) or os.path.exists(
        'DEFAULT_FASTRTPS_PROFILES.xml'
    )
    folder = preset_folder()
    if theirs or folder is None:
        return {}
    # ROS adds a transport of its own for loopback. Ours would reach other computers.
    local = environment.get('ROS_LOCALHOST_ONLY') == '1'
    local |= environment.get('ROS_AUTOMATIC_DISCOVERY_RANGE') == 'LOCALHOST'
    return {_VARIABLES[0]: str(folder / ('fastdds_local.xml' if local else 'fastdds.xml'))}
