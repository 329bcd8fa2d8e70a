"""Keeps a killed subscriber from stopping the others, under Fast DDS's shared memory.

Each process listens on a port in /dev/shm, and holds that port's lock file. Fast DDS 2.14 fails in
two ways if the process is killed. Publishers can loop for ever on a port whose lock is free
(`recover_blocked_processing`). And if the restarted process takes the same port, they can go on
writing to the old one, or delete the new one, which leaves it deaf. While someone holds the lock,
the loop is skipped, and the restarted process takes another port.
"""

import contextlib
import re
import sys
import time
from pathlib import Path
from typing import BinaryIO

LOOK_S = 0.4  # Fast DDS needs at least a second to give up on a port
KEEP_S = 60.0  # it then reopens the port for each message, until the owner's lease of 20 s ends
_MAPPED_PORT = re.compile(rb' (/dev/shm/fast(?:rtps|dds)_port\d+)\n')


class DeadPorts:
    """Holds the lock of each port that this process lately wrote to, but whose owner is dead."""

    def __init__(self) -> None:
        self.held: dict[bytes, BinaryIO] = {}
        self._mapped_s: dict[bytes, float] = {}
        self._looked_s = 0.0

    def look(self) -> None:
        """Take and release locks, if it is time to. Call this often."""
        if sys.platform != 'linux' or time.monotonic() - self._looked_s < LOOK_S:
            return
        import fcntl

        self._looked_s = now_s = time.monotonic()
        mapped = _MAPPED_PORT.findall(Path('/proc/self/maps').read_bytes())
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
