import os
import subprocess
import sys
from pathlib import Path

import pytest

from pedtrack_ros.ros.processes import local_environment

pytest.importorskip('rclpy', reason='needs ROS 2')

INTERRUPTED_IN_A_KERNEL = """
import ctypes, signal, sys
import numba, numpy as np
from pedtrack_ros.ros.executable import run_node
from pedtrack_ros.ros.feature_node import FeatureNode

send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(('raise', ctypes.CDLL(None)))
kernel = numba.njit(lambda number: (send(number), np.zeros(1), np.zeros(1)))

class Node(FeatureNode):
    def _work(self):
        return self._survive(kernel, int(signal.SIGINT))

sys.exit(run_node(Node))
"""


def test_ctrl_c_during_a_kernel_ends_a_node_quietly(tmp_path, monkeypatch):
    monkeypatch.delenv('ROS_DOMAIN_ID', raising=False)
    done = subprocess.run(
        [sys.executable, '-c', INTERRUPTED_IN_A_KERNEL],
        env=os.environ | local_environment(tmp_path),
        cwd=Path(__file__).resolve().parents[2],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0 and 'node is active' in done.stderr
    assert 'skipped' not in done.stderr and 'Traceback' not in done.stderr
