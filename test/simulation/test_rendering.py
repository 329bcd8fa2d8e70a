import cv2
import numpy as np
import pytest

from pedtrack_ros.core.pose import mounting
from pedtrack_ros.simulation.mesh import lathe, merge, panel
from pedtrack_ros.simulation.raster import rasterise
from pedtrack_ros.simulation.scene import centred_camera, projection
from pedtrack_ros.simulation.shading import Light, Shader, vertex_normals
from pedtrack_ros.simulation.textures import Textures, noise, sample


def cast_rays(triangles, rays):
    """Depth of each of (M, 3, 3) triangles along (..., 3) rays from the origin, or infinity."""
    depths = []
    for a, b, c in triangles:
        system = np.stack(np.broadcast_arrays(rays, a - b, a - c), -1)
        depth, s, t = np.moveaxis(np.linalg.inv(system) @ a, -1, 0)
        depths.append(np.where((depth > 0) & (s >= 0) & (t >= 0) & (s + t <= 1), depth, np.inf))
    return np.array(depths)


def test_rasteriser_agrees_with_ray_casting_even_for_triangles_that_pass_the_camera():
    rng = np.random.default_rng(0)
    triangles = rng.normal((0, 0, 3), 3, (12, 3, 3))
    assert (triangles[..., 2].min(1) < 0).sum() >= 3
    lens = np.array([[20.0, 0, 31.5], [0, 20, 23.5], [0, 0, 1]])
    v, u = np.mgrid[:48, :64]
    depths = cast_rays(triangles, np.stack([u, v, np.ones_like(u)], -1) @ np.linalg.inv(lens).T)
    faces = np.arange(36, dtype=np.int32).reshape(-1, 3)
    raster = rasterise(triangles.reshape(-1, 3), faces, lens @ np.eye(3, 4), (64, 48))
    assert np.array_equal(raster.face, np.where(np.isinf(depths.min(0)), -1, depths.argmin(0)))
    np.testing.assert_allclose(raster.nearness, 1 / depths.min(0), rtol=1e-5)


def test_normals_of_a_cylinder_point_along_its_radius():
    cylinder = lathe([(1, 0), (1, 1), (1, 2)], 0, sides=12)
    middle = slice(14, 25)
    normals = vertex_normals(cylinder.points, cylinder.faces)[middle]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    np.testing.assert_allclose(normals, cylinder.points[middle] * (1, 1, 0), atol=1e-9)


def sampled(image, u, v, footprint):
    textures = Textures()
    texture = np.full(len(u), textures.add(image))
    where = np.vstack([u, v, np.outer(footprint, np.ones(len(u)))]).astype(np.float32)
    colour = np.empty((3, len(u)), np.float32)
    sample(*textures.packed(), texture, where, colour)
    return colour.T


def test_a_magnified_texture_is_interpolated_and_repeats_as_in_opencv():
    rng = np.random.default_rng(0)
    image = rng.integers(0, 256, (8, 16, 3)).astype(np.float32)
    u, v = rng.integers(-256, 512, (2, 200)).astype(np.float32) / 256
    x, y = u[None] * 16 - 0.5, v[None] * 8 - 0.5
    expected = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)[0]
    np.testing.assert_allclose(sampled(image, u, v, (0, 0, 0, 0)), expected, atol=0.01)


def test_a_distant_texture_is_averaged_rather_than_aliased():
    chequer = np.indices((64, 64, 3))[:2].sum(0) % 2 * 200
    u, v = np.random.default_rng(0).random((2, 50))
    np.testing.assert_allclose(sampled(chequer, u, v, (0.1, 0, 0, 0.3)), 100, atol=1)


def test_noise_tiles_without_a_seam():
    pattern = noise(np.random.default_rng(0), (64, 64), [(16, 0.3)])
    assert np.abs(pattern[:, 0] - pattern[:, -1]).max() <= np.abs(np.diff(pattern, axis=1)).max()


@pytest.fixture(scope='module')
def roof_from_above():
    """A black roof 2 m up over white ground, seen from 10 m, with the sun at 45 degrees."""
    textures = Textures()
    white = textures.add(np.full((2, 2, 3), 200))
    ground = panel((-9, -9, 0), (18, 0, 0), (0, 18, 0), white)
    roof = panel((0, -1, 2), (1.62, 0, 0), (0, 2, 0), white, (0, 0, 0))
    to_sun = np.array([1, 0, 1]) / np.sqrt(2)
    light = Light(to_sun, np.full(3, 0.7), np.full(3, 0.4), np.zeros(3), white)
    pose = mounting((0, 0, 10), (0, 90, 0))
    view = projection(centred_camera((101, 101), 100), pose)
    shader = Shader(merge([ground, roof]), textures, light, pose)
    return shader.view(view, (101, 101), np.random.default_rng(0))[:, 45:56].mean((1, 2))


def test_a_shadow_falls_where_the_sun_casts_it(roof_from_above):
    # Row 50 - 10 x shows the ground at x, and the shadow spans x from -2 to -0.38.
    lit, shaded = roof_from_above[73:90], roof_from_above[56:69]
    np.testing.assert_allclose(lit - shaded.mean(), 200 * 0.7 / np.sqrt(2), rtol=0.05)
    assert np.ptp(shaded) < 3


def test_an_edge_through_the_middle_of_a_pixel_is_half_dark():
    textures = Textures()
    grey = textures.add(np.full((2, 2, 3), 200))
    light = Light(np.array([0.0, 0, 1]), np.zeros(3), np.ones(3), np.full(3, 200.0), grey)
    wall = panel((1, 0, -9), (0, 9, 0), (0, 0, 18), grey, (0, 0, 0))
    pose = mounting((0, 0, 1), (0, 0, 0))
    view = projection(centred_camera((33, 33), 40), pose)
    image = Shader(wall, textures, light, pose).view(view, (33, 33), np.random.default_rng(0))
    np.testing.assert_allclose(image.mean((0, 2))[15:18], (0, 100, 200), atol=2)
