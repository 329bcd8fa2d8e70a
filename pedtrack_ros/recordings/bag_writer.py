"""Writes frames as a ROS 2 bag, on the topics that the nodes listen to."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import Writer

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.records import Frame
from pedtrack_ros.recordings.driver import STORE, Driver

_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    _UNSET,
    _UNSET,
    QosLiveliness.AUTOMATIC,
    _UNSET,
    False,
)


def write_bag(path: str | Path, frames: Iterable[Frame], jpeg_quality: int | None = None) -> int:
    """Write a new bag folder, and return the number of frames in it.

    With a quality, pictures go to <topic>/compressed as JPEG. What was written before an
    interruption is a valid bag.
    """
    path = Path(path)
    if path.exists():
        raise InputError(f'{path} exists already; choose another name')
    if set(str(path)) & set('?#%'):  # rosbags hands it to SQLite as a URL
        raise InputError(f"{path}: a new bag's path cannot hold ?, # or %; choose another name")
    # Humble has no MCAP by default, and cannot parse the QoS of later metadata versions.
    writer = Writer(path, version=8)
    writer.set_custom_data('written_by', 'pedtrack_ros')
    driver, count = Driver(jpeg_quality), 0
    connections: dict[str, Connection] = {}
    try:
        writer.open()
        try:
            for frame in frames:
                for topic, msg in driver.messages(frame):
                    if topic not in connections:
                        qos = [_LATCHED] if topic == 'tf_static' else []
                        connections[topic] = writer.add_connection(
                            f'/{topic}', msg.__msgtype__, typestore=STORE, offered_qos_profiles=qos
                        )
                    data = STORE.serialize_cdr(msg, msg.__msgtype__)
                    writer.write(connections[topic], frame.stamp_ns, data)
                count += 1
        finally:
            writer.close()
    except (OSError, sqlite3.Error) as error:
        raise InputError(f'{path}: cannot write the bag ({error})') from None
    return count
