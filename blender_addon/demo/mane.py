"""A mane for the fox: long strands that grow from its neck and hang to both sides."""

import bpy
import numpy as np

from neuralpets_core.geometry.vectors import smoothstep, wavy_noise

from ..groom import hair
from ..scene.access import curves_of, present, typed
from ..scene.geometry import read_array, read_positions

_LENGTH, _KEYS = 0.16, 7
_ROOT_COLOUR, _TIP_COLOUR = np.array([0.45, 0.2, 0.06]), np.array([0.95, 0.85, 0.62])


def add_mane(skin: bpy.types.Object, count: int = 4000) -> bpy.types.Object:
    """It grows where the coat's own strands do, and is bound to the skin as they are."""
    coat, random = curves_of(present(hair.strands_of(skin))), np.random.default_rng(0)
    roots = read_positions(coat)[read_array(coat.curve_offset_data, "value", dtype=np.int32)[:-1]]
    x, y, z = roots.T
    crest = (np.abs(x) < 0.036) & (y > -0.272) & (y < -0.1) & (z > np.interp(y, (-0.27, -0.1), (0.49, 0.35)))
    chosen = random.choice(np.flatnonzero(crest), count)
    roots, locks = roots[chosen], wavy_noise(roots[chosen] / 0.03, 1)[:, None]
    side = np.sign(roots[:, :1]) * (0.45 + 0.55 * smoothstep(0, 0.02, np.abs(roots[:, :1])))
    t, ones = np.linspace(0, 1, _KEYS - 1)[:, None, None], np.ones_like(side)
    directions = (1 - t) ** 2 * np.hstack([1.0 * side, 0.3 * ones, 0.9 * ones]) + t * np.hstack(
        [0.55 * side, 0.22 + 0.15 * locks, -ones]
    )
    directions += random.normal(0, 0.06, directions.shape[1:])
    lengths = _LENGTH * (0.9 + 0.12 * locks + random.uniform(-0.15, 0.1, side.shape))
    steps = directions / np.linalg.norm(directions, axis=2, keepdims=True) * lengths / (_KEYS - 1)
    points = np.concatenate([roots[None], roots + steps.cumsum(axis=0)]).swapaxes(0, 1)
    uvs = typed(coat.attributes["surface_uv_coordinate"], bpy.types.Float2Attribute)
    curves = hair.bound_curves(skin, points, read_array(uvs.data, "vector", (2,))[chosen])
    streaks = (0.7 + 0.22 * wavy_noise(roots / 0.018, 2)[:, None] + random.normal(0, 0.08, side.shape)).clip(
        0, 1
    )
    colours = np.insert(_ROOT_COLOUR + streaks**2 * (_TIP_COLOUR - _ROOT_COLOUR), 3, 1, axis=1)
    hair.set_attribute(
        curves, "radius", "FLOAT", "POINT", np.tile(np.linspace(6e-4, 1.5e-4, _KEYS), len(roots))
    )
    hair.set_attribute(curves, "fur_colour", "FLOAT_COLOR", "CURVE", colours)
    hair.set_attribute(curves, "fur_roughness", "FLOAT", "CURVE", np.full(len(roots), 0.45))
    curves.materials.append(coat.materials[0])
    curves.name = "Mane"
    return hair.new_fur_object(skin, curves)
