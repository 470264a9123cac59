"""The light of a scene at one moment, in world space and linear colour."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .errors import PetError
from .geometry.vectors import scatter_sum, smoothstep, unit

MAX_LIGHTS = 8
SKY_SHAPE = (16, 32)
LIGHTING_CHOICES = ("scene", "captured")  # the scene's own light, or the one that the pet was made in
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])


@dataclass(frozen=True, eq=False)
class Light:
    """A sun gives the irradiance `colour`. A lamp gives `colour / distance ** 2` along its axis."""

    kind: Literal["sun", "point", "spot", "area"]
    colour: np.ndarray  # (3,)
    position: np.ndarray  # (3,); unused for a sun
    axis: np.ndarray  # (3,) unit vector along which it shines
    radius: float  # of a disc or ball as large as the lamp; for a sun, the tangent of its angular radius
    # The light fades to nothing by a smoothstep between these cosines of the angle from the axis: outer,
    # then inner. An area lamp falls off with the cosine as well.
    cone: tuple[float, float] = (-3.0, -2.0)
    casts_shadow: bool = True


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The objects that shade the animal and bounce light at it, as diffuse two-sided triangles."""

    triangles: np.ndarray = field(default_factory=lambda: np.empty((0, 3, 3), np.float32))  # (N, 3, 3)
    albedo: np.ndarray = field(default_factory=lambda: np.empty((0, 3), np.float32))  # (N, 3)
    emission: np.ndarray = field(default_factory=lambda: np.empty((0, 3), np.float32))  # (N, 3) radiance


NO_SURROUNDINGS = Surroundings()


@dataclass(frozen=True, eq=False)
class Lighting:
    """Renderers cache by identity, so keep the same `Lighting` and `Surroundings` while nothing changes."""

    lights: tuple[Light, ...]  # at most MAX_LIGHTS; the bright parts of the world are suns among them
    sky: np.ndarray  # (*SKY_SHAPE, 3) float32: the rest of the world's radiance, in `sky_directions`
    surroundings: Surroundings = NO_SURROUNDINGS


def sky_directions(rows: int = SKY_SHAPE[0], columns: int = SKY_SHAPE[1]) -> np.ndarray:
    """(rows, columns, 3) texel centres. All texels have one solid angle: z falls evenly from 1 to -1."""
    z = 1 - 2 * (np.arange(rows)[:, None] + 0.5) / rows
    azimuth = 2 * np.pi * (np.arange(columns) + 0.5) / columns - np.pi
    ring = np.sqrt(1 - z * z)
    return np.stack(np.broadcast_arrays(ring * np.cos(azimuth), ring * np.sin(azimuth), z), axis=2)


def uses_scene_light(choice: str) -> bool:
    if choice not in LIGHTING_CHOICES:
        raise PetError(f"There is no lighting {choice!r}. Choose {' or '.join(LIGHTING_CHOICES)}.")
    return choice == "scene"


def sun(colour: np.ndarray, axis: np.ndarray, radius: float, casts_shadow: bool = True) -> Light:
    return Light("sun", colour, np.zeros(3), axis, radius, casts_shadow=casts_shadow)


def as_sun(light: Light, point: np.ndarray) -> Light:
    """The sun that gives at `point` what `light` gives there, shadows aside."""
    if light.kind == "sun":
        return light
    offset = point - light.position
    squared = float(offset @ offset) + 1e-12
    axis = unit(offset) if offset.any() else light.axis
    facing = axis @ light.axis
    if light.kind == "area":  # exact on the axis of a disc
        falloff = max(facing, 0) / (squared + light.radius**2)
    else:
        falloff = 1 / max(squared, light.radius**2)
    colour = light.colour * falloff * smoothstep(*light.cone, facing)
    return sun(colour, axis, min(light.radius / squared**0.5, 1.0), light.casts_shadow)


def distant(lighting: Lighting, point: np.ndarray) -> Lighting:
    """The light at `point` as if it came from far away: lamps become suns, and there are no surroundings."""
    suns = (as_sun(light, point) for light in lighting.lights)
    return Lighting(tuple(light for light in suns if light.colour.any()), lighting.sky)


def splat_sky(directions: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """A sky from radiance times solid angle (N, 3) that arrives from unit `directions` (N, 3).

    The weights are bilinear, so the sky changes smoothly as the directions turn.
    """
    rows, columns = SKY_SHAPE
    y = np.clip((1 - directions[:, 2]) * rows / 2 - 0.5, 0, rows - 1)
    x = (np.arctan2(directions[:, 1], directions[:, 0]) + np.pi) * columns / (2 * np.pi) - 0.5
    sky = np.zeros((rows * columns, 3))
    for row in (np.floor(y), np.floor(y) + 1):
        for column in (np.floor(x), np.floor(x) + 1):
            weights = (1 - abs(y - row)) * (1 - abs(x - column))
            texels = (np.minimum(row, rows - 1) * columns + column % columns).astype(int)
            sky += scatter_sum(texels, energies * weights[:, None], len(sky))
    return (sky * len(sky) / (4 * np.pi)).reshape(rows, columns, 3).astype(np.float32)


def limit_lights(
    lights: Sequence[Light], sky: np.ndarray, point: np.ndarray
) -> tuple[tuple[Light, ...], np.ndarray]:
    """At most MAX_LIGHTS of the lights, and the sky with the energy of those weakest at `point` added."""
    if len(lights) <= MAX_LIGHTS:
        return tuple(lights), sky
    suns = [as_sun(light, point) for light in lights]
    colours, axes = np.array([light.colour for light in suns]), np.array([light.axis for light in suns])
    order = np.argsort(-colours @ LUMINANCE, kind="stable")
    kept, folded = np.sort(order[:MAX_LIGHTS]), order[MAX_LIGHTS:]
    return tuple(lights[index] for index in kept), sky + splat_sky(-axes[folded], colours[folded])


def same_lighting(first: Lighting, second: Lighting) -> bool:
    """Whether the lights and skies are equal, and the surroundings are one object."""
    return (
        first.surroundings is second.surroundings
        and len(first.lights) == len(second.lights)
        and np.array_equal(first.sky, second.sky)
        and all(
            np.array_equal(value, getattr(other, name))
            for light, other in zip(first.lights, second.lights, strict=True)
            for name, value in vars(light).items()
        )
    )


def studio_lighting() -> Lighting:
    """For a scene that has no light: an even white sky and one soft sun, which suit any size of animal."""
    key = sun(np.full(3, 2.0), -unit(np.array([0.35, -0.45, 0.82])), float(np.tan(np.radians(35 / 2))))
    return Lighting((key,), np.full((*SKY_SHAPE, 3), 0.5, np.float32))
