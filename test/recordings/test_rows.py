import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.tables import GIVEN_3D, UNLOCATED
from pedtrack_ros.recordings.rows import read_detections, read_kitti_rows, read_mot_rows, read_rows

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
MOT = '1,-1,10.5,20,30,60.25,0.9,-1,-1,-1\n3,-1,11,21,31,61,0.4,-1,-1,-1\n'
KITTI = (
    '0 -1 Pedestrian -1 -1 0.1 10 20 40 80 1.7 0.6 0.8 1.5 1.6 12 0.2 0.9\n'
    '0 -1 Car -1 -1 0.1 10 20 40 80 1.7 0.6 0.8 1.5 1.6 12 0.2 0.9\n'
    '2 -1 Cyclist -1 -1 -10 10 20 40 80 -1 -1 -1 -1000 -1000 -1000 -10 0.5\n'
)
HEADER = 'frame,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z\n'


@pytest.fixture(scope='module')
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp('rows') / 'rows.txt'

    def write(text, encoding='utf-8'):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return write


@seeded
@given(
    st.lists(st.tuples(st.integers(1, 50), *[st.floats(-1e4, 1e4)] * 5), min_size=1, max_size=5),
    st.sampled_from(['utf-8', 'utf-8-sig', 'utf-16', 'utf-16-le', 'utf-16-be', 'utf-32', 'cp1252']),
    st.sampled_from(['\n', '\r\n', '\r', '\n\n', ' \r\n']),
    st.sampled_from([(',', '.'), (', ', '.'), (';', '.'), (';', ','), ('\t', ','), (' ', '.')]),
    st.sampled_from([[], [HEADER.strip()], ['Détections', HEADER.strip()], ['# comment']]),
)
def test_rows_read_the_same_however_they_were_saved(save, rows, encoding, end, marks, above):
    lines = [*above, *(f'{frame},7,' + ','.join(map(repr, rest)) for frame, *rest in rows)]
    text = end.join(lines).translate({ord(','): marks[0], ord('.'): marks[1]})
    table = read_mot_rows(save(text, encoding))
    found = table[['frame', 'left', 'top', 'width', 'height', 'score']].tolist()
    assert found == sorted(rows, key=lambda row: row[0])


@seeded
@given(st.sampled_from([MOT, KITTI, HEADER + MOT]), st.integers(0, 120), st.binary(max_size=6))
def test_damaged_rows_give_a_table_or_a_message(save, text, at, noise):
    path = save(text.encode()[:at] + noise + text.encode()[at + 2 :])
    try:
        tables = read_detections(path, np.zeros(3))
    except InputError as error:
        assert str(error).startswith(str(path)) and '\n' not in str(error)
    else:
        assert all(index >= 0 and not (table['score'] > 1).any() for index, table in tables.items())


def test_columns_follow_their_header(save):
    (row,) = read_mot_rows(save('y,x,score,frame,w,h,left,top\n-1,-1,0.5,2,30,60,10,20\n'))
    assert row.tolist()[:7] == (2, -1, 10, 20, 30, 60, 0.5)


@pytest.mark.parametrize('names', ['x1,y1,x2,y2', 'x_center,y_center,w,h'])
def test_boxes_in_another_form_are_not_misread(save, names):
    with pytest.raises(InputError, match='not corners or centres'):
        read_mot_rows(save(f'frame,id,{names}\n1,1,10,20,30,60\n'))


def test_kitti_rows_read_the_same_from_a_spreadsheet(save):
    expected = read_kitti_rows(save(KITTI))
    assert (read_rows(save(KITTI.replace(' ', ';').replace('.', ','), 'utf-16')) == expected).all()


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        (MOT + '\n4,-1,ten,21,31,61,0.4,-1,-1,-1', "line 4: 'ten' is not a number"),
        (MOT + '4,-1,10,21', 'line 3: 4 columns'),
        (MOT + '4,-1,,21,31,61,0.4,-1,-1,-1', "line 3: '' is not a number"),
        ('0' + MOT[1:], 'line 1: a MOT frame must be a whole number from 1'),
        (KITTI + '3 -1 Pedestrian 0', 'line 4: 4 columns'),
        ('<html>Not found</html>', 'line 1: '),
        ('\n', 'line 1: no rows'),
    ],
)
def test_a_bad_row_is_refused_with_file_line_and_cause(save, text, cause):
    with pytest.raises(InputError, match=f'rows.txt, {cause}'):
        read_detections(save(text), np.zeros(3))


def test_a_header_alone_means_that_nobody_was_seen(save):
    assert read_detections(save(HEADER), np.zeros(3)) == {}


def test_kitti_people_are_moved_into_the_left_camera(save):
    tables = read_detections(save(KITTI), np.array([0.06, 0, 0]))
    (walker,), (rider,) = tables[0], tables[2]
    assert walker.tolist()[:8] == pytest.approx((1.56, 1.6, 12, 10, 20, 30, 60, 0.9))
    assert (walker['source'], rider['source'], rider['z']) == (GIVEN_3D, UNLOCATED, 0)


@pytest.mark.parametrize(('classes', 'kept'), [((1, 3, 7), [0, 2]), ((0, 1, 2), [0])])
def test_only_people_are_kept_in_mot_and_in_coco_numbering(save, classes, kept):
    text = ''.join(f'1,-1,{i},0,5,9,0.5,{kind},1\n' for i, kind in enumerate(classes))
    assert read_detections(save(text), np.zeros(3))[0]['left'].tolist() == kept


@pytest.mark.parametrize(
    ('scores', 'expected'),
    [
        ((0.2, 1), (0.2, 1)),
        ((-1, -1), (1, 1)),
        ((0, np.log(9)), (0.5, 0.9)),
        ((35, 120), (0.35, 1)),
    ],
)
def test_scores_become_probabilities(save, scores, expected):
    text = ''.join(f'1,-1,0,0,5,9,{score}\n' for score in scores)
    assert read_detections(save(text), np.zeros(3))[0]['score'] == pytest.approx(expected)
