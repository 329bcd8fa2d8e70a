"""Reads a bag file from its start, without the index that a recorder writes when it closes."""

import bz2
import io
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC = b'\x89MCAP0\r\n', b'#ROSBAG V2.0\n', b'SQLite format 3\0'
ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
MAX_RECORD_BYTES = 1 << 30

_DECOMPRESSORS: dict[bytes, Any] = {
    b'zstd': zstd.ZstdDecompressor,
    b'lz4': lz4.frame.LZ4FrameDecompressor,
    b'bz2': bz2.BZ2Decompressor,
}


class Stored(NamedTuple):
    """A message as it lies in a bag."""

    topic: str
    kind: str  # such as sensor_msgs/msg/Image
    received_ns: int
    data: bytes


def salvage(path: Path) -> Iterator[Stored]:
    """Yield the whole messages of an MCAP, sqlite3 or ROS 1 file. Damage may raise anything."""
    with path.open('rb') as file:
        magic = file.read(len(SQLITE_MAGIC))
        if magic.startswith(MCAP_MAGIC):
            file.seek(len(MCAP_MAGIC))
            yield from _mcap(file, {}, {})
        elif magic.startswith(ROS1_MAGIC):
            file.seek(len(ROS1_MAGIC))
            yield from _ros1(file, {})
        elif magic == SQLITE_MAGIC:
            yield from _sqlite(path)
        else:
            raise ValueError('not an MCAP, sqlite3 or ROS 1 file')


def unpack_zstd(source: Path, target: Path) -> bool:
    """Decompress as much of a file as there is, and tell whether that was all of it."""
    with zstd.open(source) as packed, target.open('wb') as file:
        try:
            while block := packed.read1():
                file.write(block)
        except (EOFError, zstd.ZstdError):
            return False
    return True


def unpack_message(data: bytes) -> bytes:
    """Return a ROS 2 message's bytes, whether or not the recorder compressed it."""
    return zstd.decompress(data) if data[:4] == ZSTD_MAGIC else data


def _chunk(data: bytes, compression: bytes) -> BinaryIO:
    """Return a chunk's records; of a cut chunk, as many as there are."""
    if compression not in (b'', b'none'):
        data = _DECOMPRESSORS[compression]().decompress(data, MAX_RECORD_BYTES)
    return io.BytesIO(data)


def _sized(file: BinaryIO, size_bytes: int = 4) -> tuple[bytes, bool]:
    """Return the bytes that follow their own length, and whether all were there."""
    head = file.read(size_bytes)
    size = int.from_bytes(head, 'little')
    data = file.read(min(size, MAX_RECORD_BYTES))
    return data, len(head) == size_bytes and len(data) == size


def _mcap(
    file: BinaryIO, schemas: dict[int, str], channels: dict[int, tuple[str, str]]
) -> Iterator[Stored]:
    schema, channel, message, chunk, data_end = b'\x03', b'\x04', b'\x05', b'\x06', b'\x0f'
    while (operation := file.read(1)) not in (b'', b'\0', data_end):
        data, whole = _sized(file, 8)
        record = io.BytesIO(data)
        if operation == chunk:
            record.seek(28)  # past times, size and checksum
            compression = _sized(record)[0]
            yield from _mcap(_chunk(record.read()[8:], compression), schemas, channels)
        elif not whole:
            return
        elif operation == schema:
            (key,) = struct.unpack('<H', record.read(2))
            schemas[key] = _sized(record)[0].decode()
        elif operation == channel:
            key, schema_key = struct.unpack('<HH', record.read(4))
            channels[key] = _sized(record)[0].decode(), schemas.get(schema_key, '')
        elif operation == message:
            key, _, received_ns, _ = struct.unpack('<HIQQ', record.read(22))
            yield Stored(*channels[key], received_ns, record.read())


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(data), {}
    while entry := _sized(file)[0]:
        name, _, value = entry.partition(b'=')
        fields[name] = value
    return fields


def _ros1(file: BinaryIO, connections: dict[bytes, tuple[str, str]]) -> Iterator[Stored]:
    message, chunk, connection = b'\x02', b'\x05', b'\x07'
    while header := _ros1_fields(_sized(file)[0]):
        data, whole = _sized(file)
        if header[b'op'] == chunk:
            data = data or file.read(MAX_RECORD_BYTES)  # a chunk that is still open has no size
            yield from _ros1(_chunk(data, header[b'compression']), connections)
        elif not whole:
            return
        elif header[b'op'] == connection:
            kind = _ros1_fields(data)[b'type'].decode().replace('/', '/msg/')
            connections[header[b'conn']] = header[b'topic'].decode(), kind
        elif header[b'op'] == message:
            seconds, nanoseconds = struct.unpack('<II', header[b'time'])
            yield Stored(*connections[header[b'conn']], seconds * 10**9 + nanoseconds, data)


def _sqlite(path: Path) -> Iterator[Stored]:
    with TemporaryDirectory() as folder:
        address = f'{path.resolve().as_uri()}?immutable=1'
        if Path(f'{path}-wal').exists():  # SQLite merges its log by writing, so work on a copy
            for ending in ('', '-wal'):
                shutil.copyfile(f'{path}{ending}', Path(folder, f'copy{ending}'))
            address = Path(folder, 'copy').as_uri()
        with closing(sqlite3.connect(address, uri=True)) as database:
            database.execute('PRAGMA writable_schema=ON')  # lets it open a file that is too short
            rows = database.execute('SELECT id, name, type FROM topics')
            topics = {key: (name, kind) for key, name, kind in rows}
            # A row at a time: a cursor reads ahead, and would lose the last whole one.
            query = 'SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? LIMIT 1'
            key = -1
            while row := database.execute(query, (key,)).fetchone():
                key = row[0]
                yield Stored(*topics[row[1]], row[2], row[3])
