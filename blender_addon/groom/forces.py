"""The scene's gravity and Wind force fields, as accelerations of the fur's tips."""

from typing import Any

import numpy as np

from neuralpets_core.groom.style import Style

_WIND_ACCELERATION = 6.0  # for each unit of a field's strength


def _falloff(field: Any, offsets: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The field's Z direction, distance limits and power. Tube and cone falloffs count as spheres."""
    distances = np.abs(along) if field.shape == "PLANE" else np.linalg.norm(offsets, axis=1)
    nearest = field.distance_min if field.use_min_distance else 0.0
    share = (1 + np.maximum(distances - nearest, 0)) ** -field.falloff_power
    if field.use_max_distance:
        share *= distances <= field.distance_max
    if field.z_direction != "BOTH":
        share *= along >= 0 if field.z_direction == "POSITIVE" else along <= 0
    return share


def _wind(source: Any, points: np.ndarray, size: float, seconds: float) -> np.ndarray:
    field, world_from_field = source.field, np.array(source.matrix_world, np.float32)
    axes = world_from_field[:3, :3] / np.linalg.norm(world_from_field[:3, :3], axis=0).clip(1e-12)
    offsets = points - world_from_field[:3, 3]
    x, y, along = (offsets @ axes).T
    # Gusts are waves that run downwind, so they depend on the time alone and not on what came before.
    run = along / size - 0.9 * seconds + field.seed
    gust = np.sin(11 * run + 2 * np.sin(9 / size * y)) + 0.6 * np.sin(27 * run + 17 / size * x)
    flutter = np.sin(19 * run + 23 / size * (x + y))
    roughness = min(0.3 + 0.1 * field.noise, 1.0)
    strength = _WIND_ACCELERATION * field.strength * _falloff(field, offsets, along)
    local = np.stack([0.5 * roughness * flutter, 0.3 * roughness * gust * flutter, 1 + roughness * gust], 1)
    return (strength[:, None] * local) @ axes.T


def is_wind(source: Any) -> bool:
    field = getattr(source, "field", None)
    return bool(field and field.type == "WIND")


def acceleration_at(depsgraph: Any, style: Style, points: np.ndarray, size: float) -> np.ndarray:
    """The acceleration at world `points` on an animal `size` long, at the depsgraph's frame."""
    scene = depsgraph.scene_eval
    gravity = np.array(scene.gravity, np.float32) * (style.gravity * scene.use_gravity)
    total = np.tile(gravity, (len(points), 1))
    seconds = scene.frame_current * scene.render.fps_base / scene.render.fps
    for source in filter(is_wind, depsgraph.objects):
        total += style.wind * _wind(source, points, size, seconds)
    return total
