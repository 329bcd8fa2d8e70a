import pytest
from scipy.spatial.transform import Rotation

from pedtrack_ros.core.pose import BODY_FROM_OPTICAL, invert, mounting


def test_a_mounting_turns_about_fixed_axes_as_a_urdf_joint_does():
    base_from_body = mounting((1, 2, 3), (20, -35, 110)) @ invert(BODY_FROM_OPTICAL)
    expected = Rotation.from_euler('xyz', (20, -35, 110), degrees=True).as_matrix()
    assert base_from_body[:3, :3] == pytest.approx(expected)
    assert base_from_body[:3, 3] == pytest.approx([1, 2, 3])
