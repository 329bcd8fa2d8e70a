import pytest

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.presets import preset_folder
from pedtrack_ros.recordings.parameter_files import read_parameter_file


@pytest.mark.parametrize(
    'text',
    [
        'seed: 3\ntracker.particles: 64',
        'seed: 3\ntracker:\n  particles: 64',
        'seed: 3\ntracker.particles: 64\ndetector:\n  # kind: cascade',
        '/**:\n  ros__parameters:\n    use_sim_time: true\n'
        '    seed: 3\n    tracker: {particles: 64}',
        'robot:\n  tracker_node:\n    ros__parameters: {tracker.particles: 64}\n'
        '/**:\n  ros__parameters: {seed: 3, tracker.particles: 8}',
    ],
)
def test_plain_and_ros_files_give_the_same_dotted_keys(tmp_path, text):
    (tmp_path / 'p.yaml').write_text(text, 'utf-16')
    assert read_parameter_file(tmp_path / 'p.yaml') == {'seed': 3, 'tracker.particles': 64}


@pytest.mark.parametrize(
    ('text', 'cause'), [('a: 1\nb: [\n', 'line 3: not valid YAML'), ('- 1', 'must hold parameters')]
)
def test_a_bad_file_is_refused(tmp_path, text, cause):
    (tmp_path / 'p.yaml').write_text(text)
    with pytest.raises(InputError, match=cause):
        read_parameter_file(tmp_path / 'p.yaml')


@pytest.mark.parametrize('text', ['', '# seed: 3', '---\n', '{}', '/**:\n  ros__parameters:\n'])
def test_an_empty_file_warns(tmp_path, text, caplog):
    (tmp_path / 'p.yaml').write_text(text)
    assert read_parameter_file(tmp_path / 'p.yaml') == {}
    assert caplog.messages == [f'{tmp_path}/p.yaml sets no parameters']


def test_a_preset_is_found_by_name_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read_parameter_file('zed') == read_parameter_file(preset_folder() / 'zed.yaml') != {}
    with pytest.raises(InputError, match='the presets are .*zed'):
        read_parameter_file('zde')
