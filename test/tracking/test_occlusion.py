from types import SimpleNamespace

import numpy as np
import pytest

from pedtrack_ros.core.camera import Camera
from pedtrack_ros.tracking.occlusion import mark_occlusion

CAMERA = Camera(200, 200, 100.0, 100.0, 100.0, 100.0)


def person(u, bottom, range_m, ranged=True, shown=True):
    """The solid part of the box is 30 px wide and 100 px tall."""
    box = np.array([u - 20.0, bottom - 100, u + 20, bottom])
    pose = np.array([u, bottom - 100.0, bottom, range_m])
    return SimpleNamespace(box=box, pose=pose, ranged=ranged, shown=shown)


@pytest.mark.parametrize(('ranged', 'hidden'), [(True, [0, 0.45]), (False, [0.45, 0])])
def test_measured_range_says_who_is_in_front_and_else_the_lower_feet_do(ranged, hidden):
    people = [person(100, 150, 5, ranged), person(115, 160, 8, ranged)]
    mark_occlusion(people, CAMERA)
    assert [one.occlusion for one in people] == pytest.approx(hidden)
    assert [len(one.occluders) for one in people] == [share > 0 for share in hidden]


def test_the_border_hides_but_an_unshown_track_does_not():
    people = [person(5, 150, 8), person(10, 150, 5, shown=False)]
    mark_occlusion(people, CAMERA)
    assert (people[0].occlusion, people[0].outside) == pytest.approx((1 / 3, 1 / 3))
