"""Varied single views for training a detector, and silhouettes for training a shape model."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pedtrack_ros.core.pose import mounting
from pedtrack_ros.core.records import Frame
from pedtrack_ros.simulation import surfaces
from pedtrack_ros.simulation.body import Body
from pedtrack_ros.simulation.routes import Route, Walker
from pedtrack_ros.simulation.scenarios import base_pose
from pedtrack_ros.simulation.scene import Scene, centred_camera, check_request, projection
from pedtrack_ros.simulation.street import LEFT_KERB_M, PAVEMENT_M, RIGHT_KERB_M, Street
from pedtrack_ros.simulation.textures import Textures
from pedtrack_ros.simulation.truth import Truth, outline_box, silhouette
from pedtrack_ros.simulation.world import World

# Training data has random streams of its own, so it shares no street or person with a scenario.
STILLS_STREAM, SILHOUETTES_STREAM = 1, 2
VIEWS_PER_STREET = 8
SMALLEST_PX = 25
WALKABLE_Y_M = (RIGHT_KERB_M - PAVEMENT_M + 0.5, LEFT_KERB_M + PAVEMENT_M - 0.5)


def stills(
    count: int, seed: int = 0, size: tuple[int, int] = (640, 360)
) -> Iterator[tuple[Frame, Truth]]:
    """Yield left views that differ in street, weather, lens, camera pose and people."""
    check_request(seed, size, count)
    rng = np.random.default_rng([seed, STILLS_STREAM])
    for index in range(count):
        if index % VIEWS_PER_STREET == 0:
            textures = Textures()
            street = Street(rng, textures, (-72, 72), rng.uniform(-30, 30, 2).tolist())
        scene = _still(rng, textures, street, size)
        yield scene.frame(0, stereo=False), scene.truth(0)


def _still(
    rng: np.random.Generator, textures: Textures, street: Street, size: tuple[int, int]
) -> Scene:
    camera = centred_camera(size, rng.uniform(0.8, 1.5) * np.sqrt(size[0] * size[1]))
    height_m = rng.uniform(0.6, 2.0) if rng.random() < 0.8 else rng.uniform(2.0, 5.5)
    pitch_deg = 5 * max(height_m - 1.4, 0) + rng.normal(1, 2)
    yaw_deg = rng.choice([0, 180]) + rng.normal(0, 10 if rng.random() < 0.65 else 60)
    y_m = rng.uniform(-1.5, 3.0) if rng.random() < 0.8 else rng.choice([-4.8, 8.0])
    base = base_pose(rng.uniform(-15, 15), y_m, yaw_deg)
    mount = mounting((0.0, 0.0, height_m), (rng.normal(0, 1), pitch_deg, 0.0))
    world = World(textures, surfaces.weather(rng, textures, None), street, lambda _: base, mount)

    def someone(range_m: float) -> list[Route]:
        aside_m = rng.uniform(-0.52, 0.52) * camera.width / camera.fx * range_m
        place = (base @ (range_m, aside_m, 0, 1))[:2]
        place[1] = np.clip(place[1], *WALKABLE_Y_M)
        heading = rng.uniform(0, 2 * np.pi)
        speed_mps = rng.uniform(0.7, 1.8) if rng.random() < 0.8 else 0.0
        step = speed_mps * np.array([np.cos(heading), np.sin(heading)])
        return [Route([-1, 1], [place - step, place + step], heading)]

    for _ in range(rng.integers(0, 15)):
        tall_px = np.exp(rng.uniform(np.log(SMALLEST_PX), np.log(camera.height)))
        world.add_if_clear(rng, partial(someone, 1.72 * camera.fy / tall_px))
    return Scene(world, camera, 1.0, 1)


def silhouette_tracks(
    count: int, frames: int = 30, fps: float = 10.0, height_px: int = 128, seed: int = 0
) -> Iterator[list[np.ndarray]]:
    """Yield, for each of `count` people, `frames` whole boolean masks about `height_px` tall.

    Each is seen from a direction and a camera height of their own, and turns slowly. One in
    six stands still. Masks are cut close, with a margin of a pixel or two.
    """
    rng = np.random.default_rng([seed, SILHOUETTES_STREAM])
    times_s = np.arange(-2, frames / fps + 2, 0.5)
    for _ in range(count):
        heading = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.15) * times_s
        speed_mps = rng.uniform(0.8, 1.7) if rng.random() < 5 / 6 else 0.0
        places = 0.5 * speed_mps * np.stack([np.cos(heading), np.sin(heading)], 1).cumsum(0)
        walker = Walker(Body(rng, Textures()), Route(times_s, places, heading[0]))
        range_m = rng.uniform(6, 20)
        camera = centred_camera((1, 1), height_px * range_m / walker.body.height_m)
        mount = mounting((-range_m, 0.0, rng.triangular(0.7, 1.5, 3.5)), (0.0, 0.0, 0.0))
        masks = []
        for time_s in np.arange(frames) / fps:
            x_m, y_m = walker.route.position_m(time_s)
            mesh, view = walker.mesh(time_s), projection(camera, base_pose(x_m, y_m, 0) @ mount)
            box = outline_box(mesh, view)
            assert box is not None  # the camera keeps its distance
            masks.append(silhouette(mesh, view, box))
        yield masks
