"""The light of a scene at one moment, in world space and linear colour."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

MAX_LIGHTS = 8
SKY_SHAPE = (16, 32)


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
