import json
import subprocess
import sys

import pytest

from pedtrack_ros.cli.main import main


@pytest.fixture(params=['eval', 'train prior'])
def report_to(request, sample_bag, tmp_path):
    """Runs a command with a report at some path, and returns the exit code."""
    rows = tmp_path / 'rows.txt'
    rows.write_text(''.join((sample_bag / 'gt/gt.txt').read_text().splitlines(True)[:200]))
    if request.param == 'eval':
        pytest.importorskip('trackeval')

    def run(path, *more):
        prior = tmp_path / f'prior{len(list(tmp_path.iterdir()))}.npz'
        words = ['--labels', rows, '--json'] if request.param == 'eval' else ['--out', prior]
        words += ['--report'] * (request.param != 'eval')
        return main([*request.param.split(), *map(str, [rows, *words, path, *more])])

    return run


def test_a_command_replaces_its_own_report_and_anything_else_only_by_force(report_to, tmp_path):
    path = tmp_path / 'report.json'
    for other in b'notes', b'\x89PNG\0\1', b'{"version": 1, "frames": 3}', b'[' * 100_000:
        path.write_bytes(other)
        assert report_to(path) == 2 and path.read_bytes() == other
    assert report_to(path, '--force') == 0
    path.write_text(json.dumps(json.loads(path.read_text()) | {'old': 1}))
    assert report_to(path) == 0 and 'old' not in json.loads(path.read_text())


def test_even_force_replaces_no_input(report_to, tmp_path):
    before = (tmp_path / 'rows.txt').read_text()
    assert report_to(tmp_path / 'rows.txt', '--force') == 2
    assert (tmp_path / 'rows.txt').read_text() == before


def test_a_warning_is_printed_once(tmp_path, sample_bag):
    empty = tmp_path / 'empty.yaml'
    empty.touch()
    command = [sys.executable, '-m', 'pedtrack_ros', 'convert', 'absent', '--out', tmp_path / 'bag']
    command += ['--config', empty] * 2
    done = subprocess.run(command, cwd=sample_bag.parents[1], capture_output=True, text=True)
    assert done.stderr.splitlines()[:-1] == [f'warning: {empty} sets no parameters']
