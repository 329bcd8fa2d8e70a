"""Painted textures of the street, and its weather. All numbers here were chosen by eye."""

from dataclasses import replace

import cv2
import numpy as np

from pedtrack_ros.simulation.shading import Light
from pedtrack_ros.simulation.textures import Textures, noise, pick

WALLS = (0xD9C8A8, 0xC9A27C, 0xA85C45, 0x8F4F3C, 0xE3DDD0, 0xB9BDB8, 0xD8B56E, 0xA9B8BF, 0xCF9F8C)
SHOP_FRONTS = (0x24463A, 0x6B2226, 0x22324F, 0x303032, 0xD8D2C4, 0x7A5230, 0x2E6A78)
SHOP_NAMES = ('BAKERY', 'BOOKS', 'CAFE', 'MARKET', 'FLOWERS', 'HOTEL', 'CYCLES', 'DELI', 'MUSIC')
FACADE_TEXELS = 512
STOREY_TEXELS = 128


def weather(rng: np.random.Generator, textures: Textures, facing_rad: float | None) -> Light:
    """Choose a bright day with the sun at the back of `facing_rad`; for None, any daylight."""
    varied = facing_rad is None
    overcast = rng.uniform(0, 1) ** 1.5 if varied else rng.uniform(0.05, 0.3)
    elevation = np.radians(rng.uniform(22, 68) if varied else rng.uniform(42, 56))
    azimuth = (facing_rad or 0.0) + np.pi + rng.uniform(-1, 1) * (np.pi if varied else 0.55)
    exposure = rng.uniform(0.7, 1.3) if varied else 1.0
    warmth = np.array([-1.0, 0.0, 0.6]) * rng.uniform(0.06, 0.25 if varied else 0.14)
    cloud = noise(rng, (256, 256), [(64, 0.3), (32, 0.2), (16, 0.12), (8, 0.07), (4, 0.04)])
    cloud = np.clip(1.6 * (cloud - 1.1) + 1.6 * overcast, 0, 1)
    sky = np.array([228.0, 164, 108]) * (1 - cloud) + (246 - 30 * overcast) * cloud
    return Light(
        to_sun=np.append(
            np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)
        ),
        sun=exposure * 0.7 * (1 - overcast) * (1 + warmth),
        ambient=exposure * (0.66 + 0.36 * overcast) * (1 - 0.6 * warmth * (1 - overcast)),
        horizon=min(exposure, 1.0) * np.array([238.0, 226, 214]),
        sky_texture=textures.add(sky * min(exposure, 1.0)),
    )


def low_sun(rng: np.random.Generator, textures: Textures) -> Light:
    """Choose a clear evening whose sun throws people's shadows on the houses on the right."""
    elevation, azimuth = np.radians(rng.uniform((14, 35), (30, 145)))
    to_sun = np.append([np.cos(azimuth), np.sin(azimuth)], np.tan(elevation)) * np.cos(elevation)
    warmth = np.array([-1.0, 0.0, 0.6]) * rng.uniform(0.05, 0.2)
    sun, ambient = rng.uniform(0.7, 1.0) * (1 + warmth), rng.uniform(0.35, 0.6) * (1 - warmth)
    return replace(weather(rng, textures, 0.0), to_sun=to_sun, sun=sun, ambient=ambient)


def grain(rng: np.random.Generator) -> np.ndarray:
    """Paint a light, mottled surface to be tinted."""
    return noise(rng, (128, 128), [(32, 0.04), (8, 0.04), (2, 0.05)]) * np.full(3, 225.0)


def asphalt(rng: np.random.Generator) -> np.ndarray:
    """Paint a worn road, with repairs and cracks."""
    shape = (512, 1024)
    wear = np.full(shape, 128, np.uint8)
    for _ in range(4):
        x, y = rng.integers(0, 800), rng.integers(0, 420)
        wear[y : y + rng.integers(30, 90), x : x + rng.integers(60, 220)] = rng.integers(114, 138)
    for _ in range(10):
        crack = rng.uniform((0, 0), shape[::-1]) + rng.normal(
            rng.normal(0, 4, 2), 4, (24, 2)
        ).cumsum(0)
        cv2.polylines(wear, [crack.astype(np.int32)], False, (88,), 1, cv2.LINE_AA)
    rough = noise(rng, shape, [(64, 0.03), (16, 0.03), (4, 0.04), (1, 0.07)])
    return (
        wear[..., None] * rough * (pick(rng, (0x66676A, 0x727272, 0x5C5E62), 2) / 128).astype('f')
    )


def paving(rng: np.random.Generator) -> np.ndarray:
    """Paint staggered slabs, each of its own shade."""
    slab = int(rng.choice([32, 64]))
    shades = rng.normal(1, 0.05, (512 // slab, 8)).astype(np.float32)
    slabs = np.kron(shades, np.ones((slab, 64), np.float32))
    slabs[::slab] = slabs[1::slab] = slabs[:, ::64] = slabs[:, 1::64] = 0.68
    for top in range(0, 512, 2 * slab):
        slabs[top : top + slab] = np.roll(slabs[top : top + slab], 32, 1)
    rough = noise(rng, (512, 512), [(64, 0.03), (8, 0.03), (2, 0.04)])
    return slabs[..., None] * rough * pick(rng, (0xA9A499, 0x9E9C98, 0xAB9C8C), 3).astype('f')


def facade(rng: np.random.Generator) -> np.ndarray:
    """Paint three storeys of windows over a row of shops."""
    side = FACADE_TEXELS
    wall = pick(rng, WALLS)
    image = np.full((side, side, 3), wall, np.float32)
    if wall[0] < 90:  # the dark walls are brick
        image *= np.kron(rng.normal(1, 0.08, (128, 64, 1)), np.ones((4, 8, 1)))
        image[::4] = 0.6 * wall + 60
    trim = pick(rng, (0xEEEAE0, 0xE0D8C8, 0xEEEAE0, 0x4A4540))
    shutter = pick(rng, SHOP_FRONTS) if rng.random() < 0.35 else None
    bays, half, tall = rng.integers(4, 6), rng.integers(19, 26), rng.integers(62, 80)
    for top in range(26, 3 * STOREY_TEXELS, STOREY_TEXELS):
        image[top + 96 : top + 100] = 0.5 * (trim + wall)
        image[top + 100 : top + 102] *= 0.7
        for x in ((np.arange(bays) + 0.5) * side / bays).astype(int):
            if shutter is not None:
                image[top : top + tall, x - half - 18 : x + half + 18] = shutter
            image[top - 5 : top + tall + 5, x - half - 4 : x + half + 4] = trim
            image[top + tall + 5 : top + tall + 8, x - half - 4 : x + half + 4] *= 0.55
            pane = image[top : top + tall, x - half : x + half]
            _glaze(rng, pane)
            if rng.random() < 0.5:
                pane[4 : rng.integers(12, 50)] = pick(rng, (0xB8B2A4, 0x9A968E))
            pane[:, half - 1 : half + 1] = pane[tall // 3 : tall // 3 + 2] = trim
    for left in (0, side // 2):
        _shop(rng, image[3 * STOREY_TEXELS + 2 :, left + 14 : left + side // 2 - 14])
    image[-5:] *= 0.6
    return image * noise(rng, (side, side), [(64, 0.025), (8, 0.025), (2, 0.035)])


def _glaze(rng: np.random.Generator, pane: np.ndarray) -> None:
    """Fill a pane with dark glass that mirrors some sky."""
    sheen = np.linspace(rng.uniform(1.1, 2.1), 0.7, len(pane))[:, None, None]
    pane[:] = sheen * pick(rng, (0x3A4652, 0x2E3840, 0x44505A))
    pane[:4] *= 0.5
    pane[:, :2] *= 0.5


def _shop(rng: np.random.Generator, front: np.ndarray) -> None:
    """Paint a shop with a sign, a door and goods in its window."""
    paint = pick(rng, SHOP_FRONTS)
    front[:] = paint
    name = SHOP_NAMES[rng.integers(len(SHOP_NAMES))]
    letters = np.zeros(front.shape[:2], np.uint8)
    origin = (front.shape[1] // 2 - 7 * len(name), 20)
    cv2.putText(letters, name, origin, cv2.FONT_HERSHEY_DUPLEX, 0.65, (255,), 1, cv2.LINE_AA)
    front += letters[..., None] / 255 * ((40 if paint.mean() > 140 else 235) - paint)
    door, window = front[32:-4, 10:50], front[32:-20, 60:-10]
    _glaze(rng, door)
    _glaze(rng, window)
    for _ in range(22):
        x, shelf = rng.integers(2, window.shape[1] - 12), rng.choice([44, 70])
        goods = window[shelf - rng.integers(6, 20) : shelf, x : x + rng.integers(4, 12)]
        goods[:] = 0.35 * goods + 0.55 * pick(rng, WALLS + SHOP_FRONTS, 40)
    window[:, 77:80] = door[55:60] = paint
