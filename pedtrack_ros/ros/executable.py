"""A node as a process: start, signals and exit status."""

import contextlib
import ctypes
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable

import rclpy
from rclpy.signals import SignalHandlerOptions

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.ros.health import LogToHealth
from pedtrack_ros.ros.managed import SUCCESS, ManagedNode
from pedtrack_ros.ros.transport.dds_profile import profile_variable

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def _on_signal(stop: Callable[[], None]) -> None:
    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the terminal and launch each send one
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)


def _interrupt() -> None:
    raise KeyboardInterrupt


def keep_freed_memory() -> None:
    """glibc would give each image's memory back, and fault it in again: 4 ms a frame at 0.5 MP."""
    with contextlib.suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def run_node(kind: type[ManagedNode]) -> int:
    """Be the main function of a node's executable."""
    _on_signal(_interrupt)
    keep_freed_memory()
    os.environ.update(profile_variable(os.environ))
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as cleanup:
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
            cleanup.callback(rclpy.shutdown)
            node = kind()
        except (InputError, RuntimeError) as error:  # the latter: arguments that ROS cannot read
            print(f'{kind.NAME}: {" ".join(str(error).split())}', file=sys.stderr)
            return 2
        cleanup.callback(node.destroy_node)
        logging.getLogger('pedtrack_ros').addHandler(LogToHealth(node.health))
        _on_signal(node.stop)  # out of a kernel, an interrupt comes as an error that nodes survive
        if node.config.ros.autostart:
            for transition in (node.trigger_configure, node.trigger_activate):
                if transition() != SUCCESS:
                    return 2
        gc.freeze()  # or full collections, mid-frame and at exit, walk all of numba and scipy
        return node.run()
    return 0
