import pytest

from pedtrack_ros.cli.main import main
from pedtrack_ros.recordings.yaml_files import read_yaml


def chain(first, link, count):
    """Anchors that each refer to the one before."""
    links = (f'a{i + 1}: &a{i + 1} ' + link.replace('*', f'*a{i}') for i in range(count))
    return '\n'.join([f'a0: &a0 {first}', *links])


BEYOND = {
    'lists': ('[' * 100_000 + ']' * 100_000, '32 levels'),
    'maps': ('{a: ' * 100_000 + '}' * 100_000, '32 levels'),
    'blocks': ('- ' * 100_000, '32 levels'),
    'deep aliases': (chain('1', '[*]', 40), '32 levels'),
    'multiplied lists': (chain('1', '[*, *, *, *, *, *, *, *]', 20), '20,000 values'),
    'multiplied maps': (chain('1', '{a: *, b: *, c: *, d: *}', 20), '20,000 values'),
    'merges': (chain('{a: 1}', '{<<: [*, *, *, *]}', 14), '20,000 values'),
    'multiplied text': (chain('x' * 1900, '[*, *, *]', 7), '1,000,000 characters'),
    'a loop': ('a: &a {b: [*a]}', 'refers to itself'),
    'many values': ('a: [' + '1,' * 400_000 + ']', '20,000 values'),
    'many documents': ('---\n' * 200_000, '20,000 values'),
    'a long number': ('seed: 1' + ':1' * 400_000, '2,000 characters'),
    'size': ('#' * 1_000_001, '1,000,000 bytes'),
    'a wrong tag': ('seed: !!bool 7', 'not valid YAML'),
    'code': ('seed: !!python/name:os.getcwd', 'not valid YAML'),
    'two documents': ('seed: 1\n---\nseed: 2', '2 YAML documents'),
}


@pytest.mark.parametrize('option', ['--config', '--calib'])
@pytest.mark.parametrize('name', BEYOND)
def test_a_file_beyond_a_limit_gets_one_line(name, option, sample_bag, tmp_path, capsys):
    text, cause = BEYOND[name]
    (tmp_path / 'a.yaml').write_text(text)
    assert main(['info', str(sample_bag), option, str(tmp_path / 'a.yaml')]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and 'a.yaml' in line


def test_aliases_merges_and_a_last_document_mark_are_read(tmp_path):
    (tmp_path / 'a.yaml').write_text('a: &a {x: &x [1]}\nb: {<<: *a, y: *x}\n---\n')
    assert read_yaml(tmp_path / 'a.yaml') == {'a': {'x': [1]}, 'b': {'x': [1], 'y': [1]}}
