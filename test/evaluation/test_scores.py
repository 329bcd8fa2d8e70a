import json

import numpy as np
import pytest

from pedtrack_ros.cli.main import main
from pedtrack_ros.evaluation import munder
from pedtrack_ros.recordings.rows import KITTI_ROW


def kitti(*rows):
    table = np.zeros(len(rows), KITTI_ROW)
    table['type'] = 'Pedestrian'
    table['frame'], table['id'], table['x'], table['z'] = np.transpose(rows)
    return table


def scores(tmp_path, labels, tracks):
    pytest.importorskip('trackeval')
    paths = [tmp_path / name for name in ('labels.txt', 'tracks.txt', 'new/scores.json')]
    paths[0].write_text('\n'.join(labels))
    paths[1].write_text('\n'.join(tracks))
    assert main(['eval', str(paths[1]), '--labels', str(tmp_path), '--json', str(paths[2])]) == 0
    return json.loads(paths[2].read_text())


def test_an_id_switch_halfway_scores_as_the_definitions_say(tmp_path):
    labels = [f'{k},1,10,10,20,50,1,-1,-1,-1' for k in range(1, 11)]
    tracks = [f'{k},{1 + (k > 5)},10,10,20,50,1,-1,-1,-1' for k in range(1, 11)]
    result = scores(tmp_path, labels, tracks)['all']
    assert (result['HOTA'], result['MOTA'], result['IDF1']) == pytest.approx((50 * 2**0.5, 90, 50))


def test_a_track_on_a_mot_distractor_is_not_false(tmp_path):
    labels = ['1,1,10,10,20,50,1,1,1', '1,2,100,10,20,50,0,8,1']
    tracks = ['1,1,10,10,20,50,1', '1,2,100,10,20,50,1', '1,3,200,10,20,50,1']
    assert scores(tmp_path, labels, tracks)['all']['false'] == 1


def test_a_track_in_a_kitti_dontcare_region_is_not_false(tmp_path):
    person = '0 {} Pedestrian 0 0 0 {} 10 {} 90 1.7 0.6 0.6 0 1.6 15 0'.format
    labels = [person(1, 10, 40), '0 -1 DontCare -1 -1 -10 90 0 200 100 -1 -1 -1 0 0 0 0']
    result = scores(tmp_path, labels, [person(1, 10, 40), person(2, 100, 130), person(3, 300, 330)])
    assert (result['all']['false'], result['munder']['detection_rate']) == (1, 100)


def test_rates_over_nobody_are_said_to_mean_nothing(tmp_path, capsys):
    for range_m, said in ((15, False), (40, True)):
        rows = [f'0 1 Pedestrian 0 0 0 10 10 40 90 1.7 0.6 0.6 0 1.6 {range_m} 0']
        scores(tmp_path, rows, rows)
        assert ('No pedestrian is labelled' in capsys.readouterr().out) == said


def test_munders_rates_count_the_area_the_tolerances_and_the_classes():
    frames = range(10)
    labels = kitti(
        *[(k, i, x, z) for k in frames for i, x, z in [(1, 0, 20), (2, 3, 10), (3, 0, 40)]]
    )
    tracks = kitti(
        *[(k, 1, 1.9, 24.9) for k in range(2, 10)],  # within 10% and 30%
        *[(k, 2, 3 if k == 5 else 1.9, 10) for k in range(5, 10)],  # right only once
        *[(k, 3, -3.9, 12) for k in range(3)],  # nobody there
        *[(k, 4, 9, 12) for k in frames],  # outside the area
    )
    assert munder.score([(labels, tracks, None)], fps=10) == pytest.approx({
        'detection_rate': 45, 'detection_rate_a': 50, 'detection_rate_b': 100,
        'tracking_rate': 100 * 9 / 13, 'tracking_rate_a': 50, 'tracking_rate_b': 100,
        'false_per_1000_frames': 700, 'false_a_per_minute': 120, 'false_b_per_minute': 60,
    })  # fmt: skip


def test_missing_labels_get_one_clear_line(tmp_path, capsys):
    assert main(['eval', str(tmp_path), '--labels', str(tmp_path)]) != 0
    assert 'holds no labels' in capsys.readouterr().err


@pytest.mark.parametrize(
    ('row', 'cause'),
    [
        ('1,-1,10,10,20,50,1', 'negative ids'),
        ('1,1,nan,10,20,50,1', 'not finite'),
        ('0 1 Pedestrian' + ' 1' * 14, 'holds KITTI rows'),
    ],
)
def test_rows_that_are_not_tracks_get_one_clear_line(tmp_path, capsys, row, cause):
    pytest.importorskip('trackeval')
    (tmp_path / 'gt.txt').write_text('1,1,10,10,20,50,1')
    (tmp_path / 'mot.txt').write_text(row)
    assert main(['eval', str(tmp_path), '--labels', str(tmp_path)]) != 0
    assert cause in capsys.readouterr().err
