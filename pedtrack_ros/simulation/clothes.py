"""Painted textures of one person.

Each wraps a tube of the body: columns go round it with the front in the middle, and rows follow
its rings from the top down, evenly, so a row's place is set by the ring tables in `body`.
"""

from dataclasses import dataclass

import numpy as np

from pedtrack_ros.simulation.textures import noise, pick

SKINS = (0xE8BC9C, 0xDCA884, 0xC89068, 0xA06C48, 0x74492E, 0xE4B498)
HAIRS = (0x1C1816, 0x30221A, 0x1C1816, 0x54381F, 0x8C6A3C, 0xC4A468, 0xA8A4A0, 0x7C3C20)
TOPS = (
    *(0x24262A, 0x2A3450, 0x585C60, 0xE4E2DC, 0x4C5838, 0xB09870, 0x6A4630, 0x34363C),
    *(0xB83030, 0x3468B0, 0xDCB030, 0x2C8060, 0xD86C2C, 0x88B0D4, 0xD890A4, 0x70305C),
)
BOTTOMS = (0x2C3C5C, 0x44608C, 0x202226, 0x202226, 0x4C4E52, 0xA89470, 0x50422F, 0x7890B0, 0xCCC8BC)
SHOES = (0x1C1C1C, 0x1C1C1C, 0x48301E, 0xE0E0E0, 0x606468)
SIDE = 64
FRONT = SIDE // 2


@dataclass(frozen=True)
class Outfit:
    """The cut of what someone wears, and a (SIDE, SIDE, 3) picture for each part."""

    hem: float  # how far a coat or skirt hangs below the hips, in body heights; 0 for none
    long_hair: bool
    bag: str  # 'back', 'hand' or ''
    pictures: dict[str, np.ndarray]


def random_outfit(rng: np.random.Generator, feminine: bool) -> Outfit:
    """Dress someone."""
    skin, hair = pick(rng, SKINS, 3), pick(rng, HAIRS, 3)
    top, bottom = pick(rng, TOPS, 14), pick(rng, BOTTOMS)
    skirt = feminine and rng.random() < 0.35
    coat = not skirt and rng.random() < 0.25
    long_hair = rng.random() < (0.7 if feminine else 0.05)

    torso, arm, leg = _cloth(rng, top), _cloth(rng, top), _cloth(rng, bottom)
    style = rng.random()
    if style < 0.15:
        stripes = np.arange(SIDE) // rng.integers(2, 5) % 2 == 0
        torso[stripes] = arm[stripes] = 0.4 * top + 0.6 * pick(rng, TOPS)
    elif style < 0.55:  # an open jacket
        half = rng.integers(2, 6)
        torso[:, FRONT - half - 1 : FRONT + half + 1] *= 0.6
        torso[:, FRONT - half : FRONT + half] = pick(rng, TOPS)
    elif style < 0.7:
        torso[26:33, FRONT - 5 : FRONT + 5] = pick(rng, TOPS)
    elif style < 0.8:
        torso[:25] = _cloth(rng, pick(rng, TOPS))[:25]
    if not coat:
        waist = rng.integers(42, 52)
        torso[waist:] = leg[waist:]
        torso[waist : waist + 2] *= 0.55
    torso[:4, FRONT - 7 : FRONT + 7] = skin
    cuff = 22 if not coat and rng.random() < 0.3 else 44
    arm[cuff - 1 :] *= 0.7
    arm[cuff:] = skin
    if skirt or rng.random() < 0.1:
        leg[0 if skirt else 24 :] = skin if rng.random() < 0.7 else (40, 38, 38)
    shoe = _cloth(rng, pick(rng, SHOES))
    pictures = {
        'head': _head(rng, skin, hair),
        'torso': torso,
        'arm': arm,
        'leg': leg,
        'shoe': shoe,
        'hem': _cloth(rng, top if coat or rng.random() < 0.4 else bottom),
        'hair': _cloth(rng, hair),
        'bag': _cloth(rng, pick(rng, TOPS)),
    }
    hem = rng.uniform(0.1, 0.27) if coat else rng.uniform(0.16, 0.36) if skirt else 0.0
    return Outfit(hem, long_hair, rng.choice(['back', 'hand', ''], p=[0.2, 0.15, 0.65]), pictures)


def _cloth(rng: np.random.Generator, colour: np.ndarray) -> np.ndarray:
    """Paint folds, which show on dark cloth too and give stereo something to match."""
    folds = noise(rng, (SIDE, SIDE), [(16, 0.04), (4, 0.055), (2, 0.035)])
    return (colour + 25) * folds - 25


def _head(rng: np.random.Generator, skin: np.ndarray, hair: np.ndarray) -> np.ndarray:
    head = np.full((SIDE, SIDE, 3), skin)
    head[49:] *= 0.8  # the neck, in the shade of the chin
    if rng.random() < 0.12:
        head[37:50, FRONT - 13 : FRONT + 13] = 0.3 * skin + 0.7 * hair
    for eye in (FRONT - 7, FRONT + 3):
        head[25:27, eye - 1 : eye + 5] = 0.4 * skin + 0.5 * hair
        head[28:31, eye : eye + 4] = 0.42 * skin
    head[35:37, FRONT - 2 : FRONT + 2] *= 0.8
    head[40:42, FRONT - 4 : FRONT + 4] = skin * (0.55, 0.55, 0.75)
    round_from_front = np.abs(np.arange(SIDE) + 0.5 - FRONT)
    hairline = np.interp(round_from_front, [0, 9, 14, 22], [rng.uniform(17, 22), 21, 31, 43])
    covered = np.arange(SIDE)[:, None] < hairline
    head[covered] = _cloth(rng, hair)[covered]
    if rng.random() < 0.15:  # a cap
        head[:22] = pick(rng, TOPS)
    return head
