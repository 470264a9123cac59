"""A `Lighting` as named arrays, for files and messages. Every name starts with "light"."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from ..lighting import MAX_LIGHTS, NO_SURROUNDINGS, SKY_SHAPE, Light, Lighting, Surroundings
from .archives import checked, require

_KINDS: tuple[Literal["sun", "point", "spot", "area"], ...] = ("sun", "point", "spot", "area")
# The kernels square and add these in float32.
_MAX_STRENGTH, _MAX_DISTANCE = 1e24, 1e15


def lighting_arrays(lighting: Lighting) -> dict[str, np.ndarray]:
    """Empty surroundings are left out."""
    lights, surroundings = lighting.lights, lighting.surroundings
    arrays: dict[str, np.ndarray] = {
        "light_kinds": np.array([_KINDS.index(light.kind) for light in lights], np.int32),
        "light_colours": np.array([light.colour for light in lights], np.float64).reshape(-1, 3),
        "light_positions": np.array([light.position for light in lights], np.float64).reshape(-1, 3),
        "light_axes": np.array([light.axis for light in lights], np.float64).reshape(-1, 3),
        "light_radii": np.array([light.radius for light in lights], np.float64),
        "light_cones": np.array([light.cone for light in lights], np.float64).reshape(-1, 2),
        "light_shadows": np.array([light.casts_shadow for light in lights], np.int32),
        "light_sky": lighting.sky,
    }
    if len(surroundings.triangles):
        arrays |= {f"light_surroundings_{name}": array for name, array in vars(surroundings).items()}
    return arrays


def lighting_from(arrays: Mapping[str, np.ndarray]) -> Lighting:
    """Ignores other arrays. Raises one of `CORRUPTION_ERRORS` if these are missing or malformed."""
    kinds = checked(arrays, "light_kinds", np.int32, None)
    count = len(kinds)
    require(count <= MAX_LIGHTS, f"it has more than {MAX_LIGHTS} lights")
    require(((kinds >= 0) & (kinds < len(_KINDS))).all(), "a light is of an unknown kind")
    colours, positions, axes = (
        checked(arrays, f"light_{name}", np.float64, count, 3) for name in ("colours", "positions", "axes")
    )
    radii = checked(arrays, "light_radii", np.float64, count).tolist()
    cones = checked(arrays, "light_cones", np.float64, count, 2).tolist()
    shadows = checked(arrays, "light_shadows", np.int32, count)
    sky = checked(arrays, "light_sky", np.float32, *SKY_SHAPE, 3)
    require((colours >= 0).all() and (sky >= 0).all(), "a light is negative")
    require(max(colours.max(initial=0), sky.max()) < _MAX_STRENGTH, "a light is too strong")
    require(
        max([abs(positions).max(initial=0), *radii]) < _MAX_DISTANCE, "a light is too far away or too large"
    )
    require((abs(axes) < 2).all(), "a light's axis is not a unit vector")
    require(np.allclose(np.linalg.norm(axes, axis=1), 1, atol=1e-3), "a light's axis is not a unit vector")
    require(all(radius >= 0 for radius in radii), "a light's radius is negative")
    require(all(outer < inner for outer, inner in cones), "a light's cone is inside out")
    lights = (
        Light(_KINDS[kind], colours[i], positions[i], axes[i], radii[i], tuple(cones[i]), bool(shadows[i]))
        for i, kind in enumerate(kinds)
    )
    return Lighting(tuple(lights), sky, surroundings_from(arrays))


def checked_lighting(lighting: Lighting) -> Lighting:
    """The same object. Raises ValueError for a lighting that a file could not hold."""
    lighting_from(lighting_arrays(lighting))
    return lighting


def surroundings_from(arrays: Mapping[str, np.ndarray]) -> Surroundings:
    if "light_surroundings_triangles" not in arrays:
        return NO_SURROUNDINGS
    triangles = checked(arrays, "light_surroundings_triangles", np.float32, None, 3, 3)
    albedo = checked(arrays, "light_surroundings_albedo", np.float32, len(triangles), 3)
    emission = checked(arrays, "light_surroundings_emission", np.float32, len(triangles), 3)
    require(((albedo >= 0) & (albedo <= 1)).all(), "an albedo is out of range")
    require((emission >= 0).all(), "an emission is negative")
    require(emission.max(initial=0) < _MAX_STRENGTH, "an emission is too strong")
    return Surroundings(triangles, albedo, emission)
