"""On a first start, a second process compiles the texture cue while the first does the shape cue.

They meet only in numba's cache, where each waits for a kernel that the other has begun.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from pedtrack_ros.config import Config, TrackerConfig
from pedtrack_ros.core import jit
from pedtrack_ros.core.compiling import on_compile
from pedtrack_ros.tracking.manager import TrackerManager


@contextlib.contextmanager
def second_core() -> Iterator[None]:
    """Be the context of a tracker's warm-up. With a full cache, nothing is started."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == 'linux' else 1
    wanted = cores > 1 and not jit.uncached
    with contextlib.ExitStack() as cleanup:

        def start(_: str) -> None:
            nonlocal wanted
            if wanted:
                wanted = False
                with contextlib.suppress(OSError):  # the caller then compiles alone
                    cleanup.callback(cleanup.enter_context(_process()).kill)

        with on_compile(start):
            yield


def _process() -> subprocess.Popen:
    paths = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    return subprocess.Popen(
        [sys.executable, '-m', __name__],
        env=os.environ | {'PYTHONPATH': paths},
        stdin=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,  # whatever goes wrong here, the caller will meet and report
    )


if __name__ == '__main__':
    tracker = Config(tracker=TrackerConfig(cues='texture,depth', contour='likeliest'))
    TrackerManager(tracker).warm_up()
