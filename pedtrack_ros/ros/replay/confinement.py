"""Keeps a replay's made-up odometry on this computer, whatever the shell says."""

import os
import random
from pathlib import Path

from pedtrack_ros.ros.transport.dds_profile import profile_variable

# The one middleware that is known to obey: Zenoh, for one, passes everything to its router.
MIDDLEWARE = 'rmw_fastrtps_cpp'
# Beginnings of the names of variables that give peers, servers, transports or profiles.
_OPENINGS = (
    *('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER', 'ROS_SUPER_CLIENT', 'ROS2_EASY_MODE'),
    *('FASTRTPS_', 'FASTDDS_', 'RMW_', 'CYCLONEDDS_', 'ZENOH_', 'NDDS_'),
)


def local_environment(folder: Path) -> dict[str, str]:
    """Return this process's variables, changed so that ROS traffic stays on this computer."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_OPENINGS)}
    defaults = {
        'ROS_DOMAIN_ID': str(random.SystemRandom().randint(1, 101)),
        'ROS_LOG_DIR': str(folder),
        'OMP_NUM_THREADS': '1',
        'OPENBLAS_NUM_THREADS': '1',
    }
    kept |= {name: kept.get(name) or value for name, value in defaults.items()}
    kept |= {
        'RMW_IMPLEMENTATION': MIDDLEWARE,
        'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST',
        'SKIP_DEFAULT_XML_FILE': '1',  # a profile in the working folder
    }
    if 'ROS_LOCALHOST_ONLY' in kept or kept.get('ROS_DISTRO') == 'humble':
        kept['ROS_LOCALHOST_ONLY'] = '1'  # only then, as later distributions warn of it
    return kept | profile_variable(kept, 'fastdds_replay.xml')
