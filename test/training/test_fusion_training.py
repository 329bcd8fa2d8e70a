import numpy as np

from pedtrack_ros.appearance.fusion import CHAMFER, CLASSIFIER, SUPPORT, FusionModel
from pedtrack_ros.cli.main import main


def test_a_model_learned_on_the_sample_tells_its_people_from_its_street(sample_bag, tmp_path):
    out = tmp_path / 'fusion.npz'
    command = ['train', 'fusion', str(sample_bag), '--out', str(out), '--set', 'input.mode=mono']
    assert main(command) == 0
    model, bundled = FusionModel.load(out), FusionModel.load()
    background, people = model.means
    assert people[CHAMFER] < background[CHAMFER] and people[CLASSIFIER] > background[CLASSIFIER]
    assert model.log_ratios(people) > 2 > -2 > model.log_ratios(background)
    assert np.array_equal(model.means[:, SUPPORT], bundled.means[:, SUPPORT])  # it saw no depth
    assert model.score_log_odds(0.9) > model.score_log_odds(0.2)

    before = out.read_bytes()
    assert main(command) != 0
    assert out.read_bytes() == before
