"""Keeps a killed subscriber from stopping the others, under Fast DDS's shared memory.

Each process listens on a port in /dev/shm, and holds that port's lock file. Fast DDS 2.14 fails in
two ways if the process is killed. Publishers can loop for ever on a port whose lock is free
(`recover_blocked_processing`). And if the restarted process takes the same port, they can go on
writing to the old one, or delete the new one, which leaves it deaf. While someone holds the lock,
the loop is skipped, and the restarted process takes another port.

A killed publisher can also make Fast DDS renew a living process's port, and delete the new one in
a race. Nothing prevents that, and only a restart cures it, so it is noticed here.
"""

import contextlib
import re
import sys
import time
from pathlib import Path
from typing import BinaryIO

LOOK_S = 0.4  # Fast DDS needs at least a second to give up on a port
KEEP_S = 60.0  # it then reopens the port for each message, until the owner's lease of 20 s ends
DEAF_LOOKS = 8  # a renewal that works takes up to 2 s
FIRST_DATA_PORT = 7400  # those below carry only the names of nodes
_MAPPED_PORT = re.compile(rb' (/dev/shm/fast(?:rtps|dds)_port\d+)\n')


class DeadPorts:
    """Holds the lock of each port that this process lately wrote to, but whose owner is dead."""

    def __init__(self) -> None:
        self.held: dict[bytes, BinaryIO] = {}
        self._mapped_s: dict[bytes, float] = {}
        self._looked_s = 0.0
        self._own = _listening_ports()
        self._looks_without_own = 0

    @property
    def deaf(self) -> bool:
        """Whether this process listens on a port that has been deleted."""
        return self._looks_without_own >= DEAF_LOOKS

    def look(self) -> None:
        """Take and release locks, if it is time to. Call this often."""
        if sys.platform != 'linux' or time.monotonic() - self._looked_s < LOOK_S:
            return
        import fcntl

        self._looked_s = now_s = time.monotonic()
        mapped = _MAPPED_PORT.findall(Path('/proc/self/maps').read_bytes())
        intact = self._own <= {port.rpartition(b'port')[2] for port in mapped}
        self._looks_without_own = 0 if intact else self._looks_without_own + 1
        self._mapped_s.update(dict.fromkeys(mapped, now_s))
        ports = {port for port, then_s in self._mapped_s.items() if now_s - then_s < KEEP_S}
        for port in self.held.keys() - ports:
            self.held.pop(port).close()
        for port in ports - self.held.keys():
            with contextlib.suppress(OSError), contextlib.ExitStack() as cleanup:
                lock = cleanup.enter_context(open(port + b'_el', 'rb'))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # fails while the owner lives
                self.held[port] = lock
                cleanup.pop_all()

    def close(self) -> None:
        """Release every lock."""
        while self.held:
            self.held.popitem()[1].close()


def _listening_ports() -> set[bytes]:
    """Return the numbers in the names of Fast DDS's threads. Humble's have no names."""
    numbers = set()
    for name in Path('/proc/self/task').glob('*/comm'):
        with contextlib.suppress(OSError):  # the thread has ended
            numbers.update(re.findall(rb'^dds\.shm\.(\d+)', name.read_bytes()))
    return {number for number in numbers if int(number) >= FIRST_DATA_PORT}
