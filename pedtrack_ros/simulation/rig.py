"""Several cameras on one vehicle, which see one world and share its odometry frame."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.pose import mounting
from pedtrack_ros.simulation.scene import MAX_FPS, Scene


@dataclass(frozen=True)
class RigCamera:
    """A level camera's place on the base, its rate, and the time of its first frame."""

    name: str
    x_m: float
    y_m: float
    z_m: float
    yaw_deg: float
    fps: float | None = None  # the scene's by default
    phase_s: float = 0.0

    @classmethod
    def parse(cls, text: str) -> 'RigCamera':
        """Read NAME:X,Y,Z,YAW[,HZ[,PHASE]]."""
        name, _, rest = text.partition(':')
        try:
            numbers = [float(word) for word in rest.split(',')]
            if re.fullmatch(r'\w+', name) and all(map(math.isfinite, numbers)):
                return cls(name, *numbers)
        except (ValueError, TypeError):
            pass
        raise InputError(f'{text!r} is not a camera such as left:0,0.3,1.2,60 or rear:0,0,1,180,15')


def mount_rig(scene: Scene, cameras: Sequence[RigCamera]) -> dict[str, Scene]:
    """Give a scene for each camera, by name. People have the same ids in all of them."""
    duration_s, scenes = len(scene) / scene.fps, {}
    for camera in cameras:
        fps = scene.fps if camera.fps is None else camera.fps
        if camera.name in scenes:
            raise InputError(f'two cameras are named {camera.name}')
        if not (0 < fps <= MAX_FPS and 0 <= camera.phase_s < duration_s and camera.z_m > 0):
            raise InputError(
                f'camera {camera.name} needs a height above 0, a rate above 0 and at most '
                f'{MAX_FPS} Hz, and a phase from 0 to under {duration_s:g} s'
            )
        mount = mounting((camera.x_m, camera.y_m, camera.z_m), (0.0, 0.0, camera.yaw_deg))
        world = replace(scene.world, base_from_camera=mount)
        frames = math.ceil(round((duration_s - camera.phase_s) * fps, 6))
        scenes[camera.name] = Scene(
            world, scene.camera, fps, frames, scene.with_depth, camera.phase_s
        )
    return scenes
