import pytest

from pedtrack_ros.config import Config
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.settings import configure, cues_of, values_of


def test_every_default_passes_its_own_check():
    assert configure(values_of(Config())) == Config()


def test_values_are_taken_as_people_type_them():
    config = configure({'warning.width': 10, 'seed': '3', 'tracker.cues': ['shape', 'depth']})
    assert (repr(config.warning.width), config.seed) == ('10.0', 3)
    assert cues_of(config) == {'shape', 'depth'}
    assert not cues_of(configure({'tracker.cues': 'none'}))


@pytest.mark.parametrize(
    ('key', 'value', 'message'),
    [
        ('tracker.particels', 64, 'nearest is tracker.particles'),
        ('tracker.particles', -1, 'from 0 to 65536'),
        ('tracker.particles', 2, 'at least 8'),
        ('tracker.particles', 64.5, 'whole number'),
        ('warning.width', 'nan', 'from 0.1 to 20'),
        ('warning.width', 'wide', 'must be a number'),
        ('detector.prune', 'perhaps', 'true or false'),
        ('tracker.sampler', 'sobel', 'one of sobol'),
        ('tracker.cues', 'shape,smell', 'subset'),
        ('tracker.hide', 0.95, 'in that order'),
        ('tracker.motion', 'location_prior', 'needs tracker.prior'),
    ],
)
def test_a_bad_value_is_refused_with_the_cure(key, value, message):
    with pytest.raises(InputError, match=message):
        configure({key: value})
