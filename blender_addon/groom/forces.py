"""The scene's gravity and Wind force fields, as accelerations of the fur's tips."""

import math

import bpy
import numpy as np

from neuralpets_core.groom.style import Style
from neuralpets_core.groom.wind import WindField

from ..scene.access import present


def _read_wind(source: bpy.types.Object) -> WindField:
    field = present(source.field)
    return WindField(
        world_from_field=np.array(source.matrix_world, np.float32),
        strength=field.strength,
        noise=field.noise,
        seed=field.seed,
        planar=field.shape == "PLANE",
        min_distance=field.distance_min if field.use_min_distance else 0.0,
        max_distance=field.distance_max if field.use_max_distance else math.inf,
        falloff_power=field.falloff_power,
        z_direction=field.z_direction,
    )


def is_wind(source: bpy.types.ID) -> bool:
    field = getattr(source, "field", None)
    return bool(field and field.type == "WIND")


def acceleration_at(
    depsgraph: bpy.types.Depsgraph, style: Style, points: np.ndarray, size: float
) -> np.ndarray:
    """The acceleration at world `points` on an animal `size` long, at the depsgraph's frame."""
    scene = present(depsgraph.scene_eval)
    gravity = np.array(scene.gravity, np.float32) * (style.gravity * scene.use_gravity)
    total = np.tile(gravity, (len(points), 1))
    seconds = scene.frame_current * scene.render.fps_base / scene.render.fps
    for source in filter(is_wind, depsgraph.objects):
        total += style.wind * _read_wind(source).acceleration_at(points, size, seconds)
    return total
