"""The synchronizer, on a made-up clock."""

from pedtrack_ros.sensors.pairing import MAX_WAITING, PATIENCE, Source, Synchronizer

MS = 10**6


def synchronizer(tolerance_ms=0, queue=4, **options):
    sync = Synchronizer(0.25, queue, **options)
    sync.sources['other'] = Source('/other', tolerance_ms * MS)
    return sync


def drain(sync, now_s):
    return [(b.stamp_ns // MS, b.parts['other']) for b in iter(lambda: sync.pop(now_s), None)]


def test_the_nearest_message_is_paired_whichever_came_first():
    sync = synchronizer(tolerance_ms=10)
    sync.add('other', 92 * MS, b'far', 0)
    sync.add('other', 101 * MS, b'near', 0)
    sync.add_frame(100 * MS, b'', 0)
    sync.add_frame(200 * MS, b'', 0)
    assert drain(sync, 0) == [(100, b'near')]
    sync.add('other', 196 * MS, b'late', 0.1)
    assert drain(sync, 0.1) == [(200, b'late')]


def test_a_dead_input_delays_one_frame_and_is_waited_for_again_once_it_answers():
    sync = synchronizer()
    sync.add_frame(0, b'', 0)
    assert drain(sync, 0.24) == []
    assert drain(sync, 0.26) == [(0, None)]
    sync.add_frame(300 * MS, b'', 0.3)
    assert drain(sync, 0.3) == [(300, None)]
    sync.add('other', 300 * MS, b'too late', 0.32)
    sync.add_frame(400 * MS, b'', 0.4)
    assert drain(sync, 0.41) == []
    sync.add('other', 400 * MS, b'back', 0.42)
    assert drain(sync, 0.42) == [(400, b'back')]


def test_a_slow_input_that_keeps_answering_is_waited_for_but_not_for_ever():
    sync = synchronizer(queue=10)
    for stamp in range(10):
        sync.add_frame(stamp * MS, b'', 0)
    for stamp in range(4):
        now_s = 0.2 * (stamp + 1)
        assert drain(sync, now_s) == []
        sync.add('other', stamp * MS, b'slow', now_s)
        assert drain(sync, now_s) == [(stamp, b'slow')]
    assert drain(sync, PATIENCE * 0.25) == [(stamp, None) for stamp in range(4, 10)]


def test_frames_keep_their_order_when_stamps_jump_back_or_repeat():
    sync = synchronizer()
    stamps = [900, 0, 0, 100]
    for stamp in stamps:
        sync.add_frame(stamp * MS, b'', 0)
    for number, stamp in enumerate(stamps):
        sync.add('other', stamp * MS, bytes([number]), 0)
    assert drain(sync, 0) == [(stamp, bytes([number])) for number, stamp in enumerate(stamps)]


def test_under_overload_incomplete_frames_go_first_then_the_oldest():
    sync = synchronizer(queue=2)
    for stamp in range(5):
        sync.add_frame(stamp * MS, b'', 0)
        if stamp != 3:
            sync.add('other', stamp * MS, b'x', 0)
    assert drain(sync, 0) == [(2, b'x'), (4, b'x')]
    assert sync.dropped == 3


def test_an_incomplete_frame_can_give_way_to_a_complete_one():
    sync = synchronizer(skip_incomplete=True)
    sync.add_frame(0, b'', 0)
    sync.add_frame(MS, b'', 0)
    sync.add('other', MS, b'x', 0)
    assert drain(sync, 0) == [(1, b'x')]


def test_a_nearer_message_replaces_one_while_the_frame_waits():
    sync = synchronizer(tolerance_ms=10)
    sync.add_frame(100 * MS, b'', 0)
    for stamp, message in ((92, b'far'), (101, b'near'), (109, b'far')):
        sync.add('other', stamp * MS, message, 0)
    assert drain(sync, 0) == [(100, b'near')]


def test_waiting_frames_are_bounded():
    sync = synchronizer()
    for stamp in range(1000):
        sync.add_frame(stamp * MS, b'', 0)
    assert sync.dropped == 1000 - MAX_WAITING


def test_odometry_that_is_always_too_late_delays_only_the_first_frame():
    now_s, sync = 0.0, Synchronizer(0.25, 4)
    sync.sources['other'] = Source('/odom', covers=lambda stamp_ns: stamp_ns / 1e9 < now_s - 0.6)
    delays_s = []
    for tick in range(30):
        now_s = tick / 10
        sync.add_frame(tick * 100 * MS, b'', now_s)
        delays_s += [now_s - stamp / 1e3 for stamp, _ in drain(sync, now_s)]
    assert len(delays_s) == 30 and max(delays_s[3:]) < 1e-9


def test_odometry_that_is_barely_in_time_is_given_up_once_rather_than_again_and_again():
    now_s, sync, used = 0.0, Synchronizer(0.25, 4), []

    def covers(stamp_ns):
        return stamp_ns / 1e9 < now_s - (0.3 if stamp_ns % (1000 * MS) == 500 * MS else 0.19)

    sync.sources['odometry'] = Source('/odom', covers=covers)
    for tick in range(400):
        now_s = tick / 100
        if tick % 10 == 0:
            sync.add_frame(tick * 10 * MS, b'', now_s)
        while bundle := sync.pop(now_s):
            used.append(not bundle.missing)
    assert used[:5] == [True] * 5 and not any(used[10:])
