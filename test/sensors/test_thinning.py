"""Which frames of a fast camera are kept."""

import numpy as np
import pytest

from pedtrack_ros.config import Config
from pedtrack_ros.sensors.assembler import Assembler
from pedtrack_ros.sensors.pairing import Source, Synchronizer
from pedtrack_ros.sensors.thinning import Thinning

EPOCH_NS = 1_700_000_000 * 10**9


def stamps(rate_hz, jitter_ms=0.0, seconds=10):
    times = np.arange(int(rate_hz * seconds)) / rate_hz
    times += np.random.default_rng(0).normal(0, jitter_ms / 1e3, len(times))
    return [EPOCH_NS + round(time * 1e9) for time in times]


def kept(stamps_ns, max_rate_hz=30):
    return list(filter(Thinning(max_rate_hz).keeps, stamps_ns))


@pytest.mark.parametrize(('rate_hz', 'jitter_ms'), [(30, 4), (29.97, 0), (31, 2), (10, 20)])
def test_a_camera_at_the_limit_loses_nothing_to_jitter(rate_hz, jitter_ms):
    assert kept(stamps(rate_hz, jitter_ms)) == stamps(rate_hz, jitter_ms)


def test_no_limit_and_stamps_that_stand_still_lose_nothing():
    assert kept(stamps(200), 0) == stamps(200) and len(kept([0] * 50)) == 50


@pytest.mark.parametrize(('rate_hz', 'every'), [(60, 2), (59.94, 2), (50, 2), (90, 3), (120, 4)])
def test_a_fast_camera_is_thinned_evenly(rate_hz, every):
    sent = stamps(rate_hz, 0.5)
    steps = np.diff(np.searchsorted(sent, kept(sent)))[10:]
    assert np.mean(steps == every) > 0.97 and steps.max() < 2 * every


def test_nodes_agree_though_they_start_apart_and_lose_other_frames():
    sent = stamps(60, 1)
    for start in range(1, 8):
        heard = [stamp for number, stamp in enumerate(sent[start:]) if number % 37 != 36]
        settled = set(heard) - set(sent[:60])
        assert set(kept(heard)) & settled == set(kept(sent)) & settled


def test_kept_frames_get_their_own_partners_and_none_counts_as_dropped():
    sync = Synchronizer(0.25, 4)
    sync.sources['right'] = Source('/right')
    assembler, pairs = Assembler(Config(), {}, sync, None), []
    for stamp in stamps(120, seconds=1):  # the neighbours are within input.sync_tolerance
        for side in ('left', 'right'):
            assembler.add(side, stamp, stamp, 0)
            if bundle := sync.pop(0):
                pairs.append((bundle.left, bundle.parts['right']))
    assert all(left == right for left, right in pairs)
    assert 30 <= len(pairs) <= 37 and sync.dropped == 0
