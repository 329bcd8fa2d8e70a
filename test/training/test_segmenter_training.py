import cv2
import numpy as np
import pytest

from pedtrack_ros.appearance import ShapeModel
from pedtrack_ros.appearance.segmenter import INPUTS, Segmenter
from pedtrack_ros.cli.main import main
from pedtrack_ros.training.segmenter.examples import labelled_people, varied_example


@pytest.fixture
def folder(tmp_path):
    """Dark wedges, as no person is shaped."""
    rng = np.random.default_rng(0)
    for name in ('images', 'labels'):
        (tmp_path / name).mkdir()
    for index in range(16):
        wedge = np.array([[60, 20], [110, 20], [rng.integers(60, 110), 130]])
        image = cv2.fillPoly(np.full((150, 170, 3), 220, np.uint8), [wedge], (20, 20, 20))
        cv2.imwrite(str(tmp_path / 'images' / f'{index}.png'), image)
        row = ' '.join(map(str, [0, *((wedge + 0.5) / (170, 150)).ravel()]))
        (tmp_path / 'labels' / f'{index}.txt').write_text(row)
    return tmp_path


def test_the_truth_stays_on_the_person_through_every_variation(folder):
    crop, rng = next(labelled_people(folder))[1], np.random.default_rng(0)
    for _ in range(20):
        cells, truth = varied_example(crop, np.full_like(crop, 220), ShapeModel.load(), rng)
        seen = cells[..., 5] == 0
        assert np.corrcoef(cells[seen][:, 1], truth[seen])[0, 1] < -0.85


def test_boxes_alone_are_refused(folder, capsys):
    for path in (folder / 'labels').iterdir():
        path.write_text('0 0.5 0.5 0.3 0.7')
    assert main(['train', 'segmenter', str(folder), '--out', str(folder / 'model.npz')]) == 2
    assert '0 people at least 48 px tall have outlines' in capsys.readouterr().err


def test_the_exported_network_computes_what_torch_does():
    torch = pytest.importorskip('torch')
    from pedtrack_ros.training.segmenter.network import SegmenterNet

    net, cells = SegmenterNet(), torch.randn(4, 48, 36, INPUTS)
    net(3 * cells + 1)  # moves the normalisation from its start
    found = net.export().log_odds(cells[0].numpy())
    assert found == pytest.approx(net(cells)[0].detach().numpy(), abs=1e-4)


def test_a_trained_model_outlines_what_it_was_shown(folder):
    pytest.importorskip('torch')
    from pedtrack_ros.training.segmenter.network import mean_overlap

    out = folder / 'model.npz'
    assert main(['train', 'segmenter', str(folder), '--steps', '100', '--out', str(out)]) == 0
    assert mean_overlap(Segmenter.load(out), [crop for _, crop in labelled_people(folder)]) > 0.85
