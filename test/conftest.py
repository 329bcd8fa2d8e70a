import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope='session')
def data():
    """Real recordings, which may not be redistributed and so lie outside the project."""
    folder = Path(os.environ.get('PEDTRACK_DATA', ROOT.parent / 'shared' / 'data'))
    if not folder.is_dir():
        pytest.skip('needs the real recordings; set PEDTRACK_DATA to their folder')
    return folder


@pytest.fixture(scope='session')
def sample_bag():
    return ROOT / 'rosbag_samples' / 'street'
